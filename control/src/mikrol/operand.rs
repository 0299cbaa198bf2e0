//! Constants and variables, each read as its Structured Text.

use tagway_lnet::{Kind, Variable};

use super::clock::{Clock, HUNDREDTHS, SECOND, SECONDS, TENTHS, clock};
use super::cursor::{Cursor, Outcome};
use super::variables::Order;

const ON: [&str; 4] = ["ВКЛ", "УВІМК", "ВВІМК", "В"];
const OFF: [&str; 4] = ["ОТКЛ", "ВИМК", "ВИКЛ", "О"];

/// В or О.
pub(super) fn switch(cursor: &mut Cursor) -> Option<bool> {
    if cursor.keyword(&OFF) { Some(false) } else { cursor.keyword(&ON).then_some(true) }
}

/// A variable for which `fits` holds.
pub(super) fn variable(
    cursor: &mut Cursor,
    what: &str,
    fits: impl Fn(Variable) -> bool,
) -> Outcome<Variable> {
    if !cursor.is_at_variable() || !fits(cursor.clone().variable()?) {
        return cursor.expected(what, "see which kind of variable belongs here");
    }
    cursor.variable()
}

/// Refuses an input.
pub(super) fn assignable(cursor: &mut Cursor) -> Outcome<()> {
    match cursor.clone().variable()? {
        input if matches!(input.kind(), Kind::AnalogInput | Kind::DiscreteInput) => cursor
            .fail(format!("{input} is an input, which a program does not assign"), "outputs are ДВ and АВ"),
        _ => Ok(()),
    }
}

fn is_number(variable: Variable) -> bool {
    variable.kind().is_analog() || variable.kind() == Kind::PulseOutput
}

/// The state of a variable that is on or off.
pub(super) fn switched(cursor: &mut Cursor, order: &mut Order) -> Outcome<String> {
    let variable =
        order.add(variable(cursor, "ВД, ДВ, КБ, КС or a timer", |variable| !is_number(variable))?);
    Ok(format!("{variable}{}", if clock(variable).is_some() { "_on" } else { "" }))
}

/// В, О, or a variable that is one or the other.
pub(super) fn state(cursor: &mut Cursor, order: &mut Order) -> Outcome<String> {
    match switch(cursor) {
        Some(on) => Ok(on.to_string()),
        None => switched(cursor, order),
    }
}

/// An analog constant or variable, with its sign.
pub(super) fn analog(cursor: &mut Cursor, order: &mut Order) -> Outcome<String> {
    let sign = if cursor.sign() { "-" } else { "" };
    if cursor.is_at_variable() {
        return Ok(format!("{sign}{}", order.add(variable(cursor, "ВА, АВ or ИВ", is_number)?)));
    }
    let (mut start, fields) = (cursor.clone(), cursor.fields());
    cursor.take("%");
    match fields.as_slice() {
        [digits] => match digits.parse::<u16>() {
            Ok(number @ 0..=1000) => Ok(format!("{sign}{number}")),
            _ => start.fail("an analog constant is from -1000 to +1000", "correct it"),
        },
        _ => start.expected("an analog variable or a whole number", "write one such as ВА000 or +0100"),
    }
}

/// Analog terms that are added and subtracted.
pub(super) fn sum(cursor: &mut Cursor, order: &mut Order) -> Outcome<String> {
    let mut sum = analog(cursor, order)?;
    while let Some(sign) = ["+", "-"].into_iter().find(|sign| cursor.take(sign)) {
        sum += &format!(" {sign} ({})", analog(cursor, order)?);
    }
    if cursor.clone().keyword(&["*", "/", "×"]) {
        return cursor.fail("Mikrol only adds and subtracts", "multiply and divide with АЛГ 031");
    }
    Ok(sum)
}

/// A time in microseconds, and which timers write it so. Plain seconds are a ТМГ's way only with two decimals.
fn constant_time(fields: &[String]) -> Option<(i64, Option<Clock>)> {
    let numbers: Vec<i64> =
        fields.iter().map(|field| field.parse().ok().filter(|&n| n < 86_400)).collect::<Option<_>>()?;
    match (&numbers[..], fields.last()?.len()) {
        (&[hours @ 0..24, minutes @ 0..60, seconds @ 0..60], 2) => {
            Some(((hours * 3600 + minutes * 60 + seconds) * SECOND, Some(SECONDS)))
        }
        (&[minutes @ 0..60, seconds @ 0..60, tenths], 1) => {
            Some(((minutes * 60 + seconds) * SECOND + tenths * TENTHS.step, Some(TENTHS)))
        }
        (&[seconds, part], places @ 1..=3) => Some((
            seconds * SECOND + part * SECOND / 10i64.pow(places as u32),
            (places == 2).then_some(HUNDREDTHS),
        )),
        (&[seconds], _) => Some((seconds * SECOND, None)),
        _ => None,
    }
}

pub(super) fn microseconds(cursor: &mut Cursor, timer: Option<Variable>) -> Outcome<i64> {
    let (mut start, wanted) = (cursor.clone(), timer.and_then(clock));
    let fits = |&(time, written): &(i64, _)| {
        wanted.is_none_or(|wanted| time == 0 || written == Some(wanted) && time <= wanted.most)
    };
    match (constant_time(&cursor.fields()).filter(fits), timer.zip(wanted)) {
        (Some((time, _)), _) => Ok(time),
        (None, Some((timer, Clock { example, .. }))) => start.expected(
            &format!("a time for {timer}"),
            &format!("write it as in {example}, which is its highest"),
        ),
        (None, None) => start
            .expected("a time", "write 00.01.30 for hours, minutes and seconds, 01.30.0 with tenths, or 90"),
    }
}

/// A timer or a time. Beside `timer`, it must count in the same steps.
pub(super) fn time(
    cursor: &mut Cursor,
    order: &mut Order,
    timer: Option<Variable>,
) -> Outcome<(Option<Variable>, String)> {
    if !cursor.is_at_variable() {
        return Ok((None, format!("T#{}us", microseconds(cursor, timer)?)));
    }
    let fits = |other| clock(other).is_some() && timer.is_none_or(|timer| clock(timer) == clock(other));
    let other = order.add(variable(
        cursor,
        if timer.is_some() { "a timer with the same step" } else { "a timer" },
        fits,
    )?);
    Ok((Some(other), other.to_string()))
}

pub(super) fn coefficient(cursor: &mut Cursor) -> Outcome<f64> {
    let (mut start, is_negative) = (cursor.clone(), cursor.sign());
    match cursor.fields().join(".").parse::<f64>() {
        Ok(number) if number <= 1000.0 => Ok(if is_negative { -number } else { number }),
        _ => start.expected("a coefficient from -1000 to +1000", "write one such as +1.5"),
    }
}
