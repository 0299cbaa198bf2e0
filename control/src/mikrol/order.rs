//! The line that orders variables.

use tagway_lnet::{Kind, Variable};

use super::cursor::{Cursor, Outcome};
use super::listing::ORDER;
use super::operand;
use super::variables::Order;

/// Reads `ЗАКАЗ ВА017 ДВ037 ИВ00 = АВ003 ТМГ0 = АВ004 +0200`.
pub(super) fn read(cursor: &mut Cursor, order: &mut Order) -> Outcome<()> {
    cursor.keyword(&ORDER);
    while cursor.keyword(&[",", ";", ":"]) || !cursor.is_done() {
        let variable = cursor.variable()?;
        let count =
            [Kind::PulseOutput, Kind::TimerGenerator].iter().position(|&kind| kind == variable.kind());
        match count.filter(|_| cursor.take("=")) {
            Some(count) => {
                let sources = (0..=count).map(|_| operand::analog(cursor, order)).collect::<Outcome<_>>()?;
                order.add(variable);
                order.sources.insert(variable, sources);
            }
            None => (0..=variable.number())
                .filter_map(|number| Variable::new(variable.kind(), number))
                .for_each(|each| _ = order.add(each)),
        }
        if order.sources.contains_key(&variable) && variable.kind() == Kind::TimerGenerator {
            Variable::new(Kind::DiscreteOutput, variable.number()).map(|output| order.add(output));
        }
    }
    Ok(())
}
