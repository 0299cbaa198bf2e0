//! Whether conditions can hold at the same time, found by trying the values that matter.
//!
//! A comparison with a number is tried below, at and above each number that its variable is compared
//! with. Any other term counts as free to be true or false, so a doubt is an overlap.

use std::collections::BTreeMap;

use crate::st::ast::{Expr, ExprKind, Literal, Operator};

const MOST_TRIED: usize = 1 << 18;

enum Logic {
    Constant(bool),
    /// An unknown's index, and how it is compared with a number.
    Test(usize, Operator, f64),
    Not(Box<Logic>),
    Joined(Operator, Box<Logic>, Box<Logic>),
}

pub(super) struct Unknowns<'a> {
    text: &'a str,
    /// By their text: the index, and the values to try.
    values: BTreeMap<String, (usize, Vec<f64>)>,
}

impl<'a> Unknowns<'a> {
    /// Whether each condition can have the value beside it at once. `None` if there are too many cases.
    pub(super) fn can_hold(text: &'a str, conditions: &[(&Expr, bool)]) -> Option<bool> {
        let mut unknowns = Self { text, values: BTreeMap::new() };
        let wanted: Vec<_> = conditions.iter().map(|&(expr, value)| (unknowns.logic(expr), value)).collect();
        let cases = unknowns.values.values().try_fold(1usize, |cases, (_, values)| {
            Some(cases * values.len()).filter(|&cases| cases <= MOST_TRIED)
        })?;
        let mut case = vec![0.0; unknowns.values.len()];
        Some((0..cases).any(|mut number| {
            for (index, values) in unknowns.values.values() {
                (case[*index], number) = (values[number % values.len()], number / values.len());
            }
            wanted.iter().all(|(logic, value)| logic.holds(&case) == *value)
        }))
    }

    /// Without the brackets at its ends, which may be around it.
    fn spelling(&self, expr: &Expr) -> String {
        let text = self.text.get(expr.at.offset..expr.end).unwrap_or_default();
        text.replace(char::is_whitespace, "").trim_matches(['(', ')']).to_uppercase()
    }

    fn test(&mut self, unknown: String, operator: Operator, number: f64, tried: &[f64]) -> Logic {
        let count = self.values.len();
        let (index, values) = self.values.entry(unknown).or_insert((count, Vec::new()));
        values.extend(tried);
        values.sort_by(f64::total_cmp);
        values.dedup();
        Logic::Test(*index, operator, number)
    }

    fn logic(&mut self, expr: &Expr) -> Logic {
        use Operator::*;
        let number = |expr: &Expr| match expr.kind {
            ExprKind::Literal(Literal::Int(number)) => Some(number as f64),
            ExprKind::Literal(Literal::Real(number)) => Some(number),
            ExprKind::Literal(Literal::Bool(on)) => Some(f64::from(u8::from(on))),
            ExprKind::Literal(Literal::Time(_, time)) => Some(time as f64),
            _ => None,
        };
        let (operator, left, right) = match &expr.kind {
            ExprKind::Literal(Literal::Bool(on)) => return Logic::Constant(*on),
            ExprKind::Not(inner) => return Logic::Not(self.logic(inner).into()),
            ExprKind::Binary(operator @ (And | Or | Xor), left, right) => {
                return Logic::Joined(*operator, self.logic(left).into(), self.logic(right).into());
            }
            ExprKind::Binary(
                operator @ (Equal | Unequal | Less | AtMost | Greater | AtLeast),
                left,
                right,
            ) => (*operator, left, right),
            _ => return self.test(self.spelling(expr), Unequal, 0.0, &[0.0, 1.0]),
        };
        let mirrored = [(Less, Greater), (Greater, Less), (AtMost, AtLeast), (AtLeast, AtMost)]
            .into_iter()
            .find(|(own, _)| *own == operator)
            .map_or(operator, |(_, mirrored)| mirrored);
        let is_bool = |expr: &Expr| matches!(expr.kind, ExprKind::Literal(Literal::Bool(_)));
        let (a, b) = (self.spelling(left), self.spelling(right));
        let (unknown, operator, number) = match (number(left), number(right)) {
            (_, Some(number)) => (a, operator, number),
            (Some(number), _) => (b, mirrored, number),
            // Two variables are compared as their difference with zero.
            _ if a <= b => (format!("{a} {b}"), operator, 0.0),
            _ => (format!("{b} {a}"), mirrored, 0.0),
        };
        let around = [number.next_down(), number, number.next_up()];
        self.test(
            unknown,
            operator,
            number,
            if is_bool(left) || is_bool(right) { &[0.0, 1.0] } else { &around },
        )
    }
}

impl Logic {
    fn holds(&self, case: &[f64]) -> bool {
        match *self {
            Self::Constant(on) => on,
            Self::Not(ref inner) => !inner.holds(case),
            Self::Joined(Operator::And, ref a, ref b) => a.holds(case) && b.holds(case),
            Self::Joined(Operator::Or, ref a, ref b) => a.holds(case) || b.holds(case),
            Self::Joined(_, ref a, ref b) => a.holds(case) != b.holds(case),
            Self::Test(index, operator, number) => match operator {
                Operator::Equal => case[index] == number,
                Operator::Less => case[index] < number,
                Operator::AtMost => case[index] <= number,
                Operator::Greater => case[index] > number,
                Operator::AtLeast => case[index] >= number,
                _ => case[index] != number,
            },
        }
    }
}
