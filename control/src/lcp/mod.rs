//! The language of cyclic processes (ЯЦП): one operator acts at a time, and switches on the next.

mod formula;
mod overlap;
mod rules;

use self::formula::{Operator, Transition};
use crate::At;
use crate::diagnostic::Errors;
use crate::st::Translation;
use crate::st::ast::Expr;
use crate::stage::{Extras, Stage};

pub(crate) fn translate(file: usize, text: &str, extras: &mut Extras, errors: &mut Errors) -> Translation {
    let (before, formula, mut out) =
        (errors.0.len(), formula::parse(file, text, errors), Translation::new(file));
    for (name, section, ty) in &formula.signals {
        out.at(name.at.offset, format!("{section} {} : {ty}; END_VAR", name.text));
    }
    // The rules would only repeat a syntax error in other words.
    if errors.0.len() == before {
        rules::check(&formula, file, text, errors);
    }
    let prefix = formula.process.as_ref().map_or(String::new(), |process| format!("{}_", process.text));
    let active = if prefix.is_empty() { "_stage".into() } else { format!("{prefix}operator") };
    if prefix.is_empty() {
        let stage = |operator: &Operator| Stage {
            number: operator.number,
            name: operator.title.clone().unwrap_or(operator.name.text.clone()),
            ..Stage::default()
        };
        extras.claim_stages(formula.operators.iter().map(stage).collect(), At { file, offset: 0 }, errors);
    }
    let condition = |out: &mut Translation, expr: Option<&Expr>| match expr {
        Some(expr) => {
            _ = out.at(expr.at.offset, "(").copy(expr.at.offset, &text[expr.at.offset..expr.end]).add(")")
        }
        None => _ = out.add("TRUE"),
    };
    let (time, go, held) = (format!("__{prefix}time"), format!("__{prefix}go"), format!("__{prefix}held"));
    let switch = |number: i16| format!("{active} := {number}; {time} := T#0s;");
    out.at(0, format!("VAR {active} : INT; {prefix}commissioning, {prefix}step, {go}, {held} : BOOL; {time} : TIME; END_VAR"));
    // `step` falls by itself, so that a person's write is one press. A button's counts once however long it is held.
    out.add(format!("{go} := NOT {prefix}commissioning OR {prefix}step AND NOT {held}; {held} := {prefix}step; {prefix}step := FALSE;"));
    out.add(format!("{time} := {time} + CYCLE_TIME(); IF FALSE THEN"));
    for (number, when) in
        formula.operators.iter().filter_map(|operator| Some((operator.number, operator.emergency.as_ref()?)))
    {
        condition(out.add("ELSIF"), Some(when));
        out.add(format!("THEN IF {active} <> {number} THEN {} END_IF;", switch(number)));
    }

    // After an end, the lines that begin with A0 start the next cycle.
    let ends: String = formula
        .operators
        .iter()
        .filter(|operator| operator.is_end)
        .map(|operator| format!(" OR {active} = {}", operator.number))
        .collect();
    let mut transitions: Vec<(i16, &Transition)> = formula
        .operators
        .iter()
        .flat_map(|operator| operator.transitions.iter().map(|transition| (operator.number, transition)))
        .collect();
    transitions.sort_by_key(|(_, transition)| transition.when.is_none());
    out.add(format!("ELSIF NOT {go} THEN"));
    for (from, Transition { at, after, when, to }) in transitions {
        condition(
            out.at(
                at.offset,
                format!(
                    "ELSIF ({active} = {from}{}) AND {time} >= T#{after}us AND",
                    if from == 0 { &ends } else { "" }
                ),
            ),
            when.as_ref(),
        );
        out.add(format!("THEN {}", switch(to.1)));
    }
    out.add("END_IF;");
    for (operator, action) in formula
        .operators
        .iter()
        .flat_map(|operator| operator.actions.iter().map(move |action| (operator, action)))
    {
        condition(
            out.at(action.signal.at.offset, format!("IF {active} = {} AND", operator.number)),
            action.condition.as_ref(),
        );
        out.at(action.signal.at.offset, format!("THEN {} := {}; END_IF;", action.signal.text, action.on));
    }
    out
}
