//! One fragment: a part of a condition, or an action.

use tagway_lnet::{Kind, Variable};

use super::clock::clock;
use super::cursor::{Cursor, Outcome, Piece};
use super::operand::{self, switch};
use super::variables::Order;

// Of words that begin alike, the longest comes first.
const IF: [&str; 3] = ["ЕСЛИ", "ЯКЩО", "Е"];
const THEN: [&str; 3] = ["ТОГДА", "ТОДІ", "Т"];
const ELSE: [&str; 3] = ["ИНАЧЕ", "ІНАКШЕ", "И"];
const OR: [&str; 2] = ["ИЛИ", "АБО"];
const MESSAGE: &str = "ТС";

pub(super) enum Step {
    Condition(Vec<Term>),
    Act(Branch, Action),
}

/// Each is its Structured Text.
pub(super) enum Term {
    Test(String),
    Joint(&'static str),
    Open,
    Close,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Branch {
    Always,
    Then,
    Else,
}

pub(super) enum Action {
    Statement(String),
    /// Its text follows the fragment.
    Message,
    /// The cursor stands after АЛГ.
    Call,
}

/// Whether this line looks like a fragment, even one with a fault in it or in its number.
pub(super) fn is_one(line: Piece<'_>) -> bool {
    let unnumbered =
        line.1.trim_start().trim_start_matches(|c: char| c.is_ascii_digit() || "OОoо".contains(c));
    [line.1, unnumbered].into_iter().any(|text| {
        let mut cursor = Cursor::new(&[(0, text)]);
        let is_sound = step(&mut cursor.clone(), &mut Order::default()).is_ok();
        branch(&mut cursor);
        is_sound || cursor.variable().is_ok() && cursor.take("=")
    })
}

/// A line that starts a message, cut after its channels.
pub(super) fn split_message((offset, line): Piece<'_>) -> Option<(Piece<'_>, Piece<'_>)> {
    let mut cursor = Cursor::new(&[(0, line)]);
    branch(&mut cursor);
    cursor.take(MESSAGE).then(|| cursor.fields())?;
    let (code, text) = line.split_at(cursor.offset());
    Some(((offset, code), (offset + code.len(), text)))
}

fn branch(cursor: &mut Cursor) -> Branch {
    match () {
        () if cursor.clone().take(MESSAGE) => Branch::Always,
        () if cursor.keyword(&THEN) => Branch::Then,
        () if cursor.keyword(&ELSE) => Branch::Else,
        () => Branch::Always,
    }
}

pub(super) fn step(cursor: &mut Cursor, order: &mut Order) -> Outcome<Step> {
    // И is "else" before an action, and "and" anywhere else.
    let mut ahead = cursor.clone();
    let is_condition = ahead.keyword(&OR)
        || ahead.keyword(&IF)
        || ahead.keyword(&["(", ")"])
        || ahead.keyword(&["И"]) && (ahead.is_done() || ahead.keyword(&IF) || ahead.take("("));
    if is_condition {
        return condition(cursor, order).map(Step::Condition);
    }
    let (branch, action) = (branch(cursor), action(cursor, order)?);
    if !matches!(action, Action::Call) && !cursor.is_done() {
        return cursor
            .expected("the end of the fragment", "give each action a fragment and a number of its own");
    }
    Ok(Step::Act(branch, action))
}

fn condition(cursor: &mut Cursor, order: &mut Order) -> Outcome<Vec<Term>> {
    let mut terms = Vec::new();
    while !cursor.is_done() {
        terms.push(match () {
            () if cursor.keyword(&OR) => Term::Joint("OR"),
            () if cursor.keyword(&["И"]) => Term::Joint("AND"),
            () if cursor.keyword(&IF) && !cursor.is_done() => continue,
            () if cursor.take("(") => Term::Open,
            () if cursor.take(")") => Term::Close,
            () if matches!(terms.last(), Some(Term::Test(_))) => {
                return cursor.expected(
                    "the end of the condition",
                    "give what follows a fragment and a number of its own",
                );
            }
            () => Term::Test(test(cursor, order)?),
        });
    }
    Ok(terms)
}

fn test(cursor: &mut Cursor, order: &mut Order) -> Outcome<String> {
    if let Some(on) = switch(cursor) {
        return Ok(format!("{}{}", if on { "" } else { "NOT " }, operand::switched(cursor, order)?));
    }
    let timer = cursor.clone().variable().ok().filter(|&variable| clock(variable).is_some());
    let left = match timer {
        Some(_) => order.add(cursor.variable()?).to_string(),
        None => operand::sum(cursor, order)?,
    };
    let signs = [
        ("<=", "<="),
        (">=", ">="),
        ("<>", "<>"),
        ("≤", "<="),
        ("≥", ">="),
        ("≠", "<>"),
        ("<", "<"),
        (">", ">"),
        ("=", "="),
    ];
    let Some((_, sign)) = signs.into_iter().find(|(typed, _)| cursor.take(typed)) else {
        return cursor.expected("<, > or =", "compare it with a constant or a variable");
    };
    let Some(timer) = timer else { return Ok(format!("{left} {sign} {}", operand::sum(cursor, order)?)) };
    // Equality looks at the steps that a timer shows, and the others at its exact time.
    let (other, right) = operand::time(cursor, order, Some(timer))?;
    let exact = |timer: Option<Variable>| {
        timer.filter(|_| !matches!(sign, "=" | "<>")).map_or(String::new(), |timer| format!(" + __{timer}"))
    };
    Ok(format!("{left}{} {sign} {right}{}", exact(Some(timer)), exact(other)))
}

fn action(cursor: &mut Cursor, order: &mut Order) -> Outcome<Action> {
    if cursor.keyword(&["ВСК"]) {
        return Ok(Action::Statement("EXIT;".into()));
    }
    if cursor.keyword(&["АЛГ"]) {
        return Ok(Action::Call);
    }
    if cursor.keyword(&[MESSAGE]) {
        let (mut start, channels) = (cursor.clone(), cursor.fields());
        return match channels.len() == 3 && channels.concat().contains(|digit| digit != '0') {
            true => Ok(Action::Message),
            false => start.fail("a message needs three channels, of which one is not 0", "write ТС 1.0.0"),
        };
    }
    let on = switch(cursor);
    if on.is_none() && !cursor.is_at_variable() {
        return cursor
            .expected("В, О, ВСК, ТС, АЛГ or an assignment", "write one such as Т В ДВ000 or АВ000 = +0100");
    }
    operand::assignable(cursor)?;
    if let Some(on) = on {
        return Ok(Action::Statement(format!("{} := {on};", operand::switched(cursor, order)?)));
    }
    let target = order.add(cursor.variable()?);
    if !cursor.take("=") && !cursor.take(":=") {
        return cursor.expected("=", "write an assignment such as АВ000 = +0100");
    }
    Ok(Action::Statement(match target.kind() {
        Kind::AnalogOutput | Kind::PulseOutput => {
            let (most, sum) = (*target.kind().range().end(), operand::sum(cursor, order)?);
            match sum.parse::<i16>() {
                Ok(constant) => format!("{target} := {};", constant.clamp(-most, most)),
                Err(_) => format!("{target} := LIMIT(-{most}, {sum}, {most});"),
            }
        }
        Kind::Timer | Kind::TimerGenerator => match operand::time(cursor, order, Some(target))? {
            (Some(other), _) => format!("{target} := {other}; __{target} := __{other};"),
            (None, time) => format!("{target} := {time}; __{target} := T#0s;"),
        },
        _ => format!("{target} := {};", operand::state(cursor, order)?),
    }))
}
