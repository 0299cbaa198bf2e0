//! The text of ТС. A variable's full name in it is shown with its value.

use tagway_lnet::{Kind, Variable};

use super::clock::clock;
use super::cursor::{Cursor, Outcome, Piece};
use super::fragment;
use super::variables::Order;
use crate::st::quoted;

const LONGEST: usize = 64;

fn value(variable: Variable) -> String {
    let part = |unit: u32, wrap: u32, digits: u8| {
        format!("__Digits(TO_LINT({variable}) / {unit} MOD {wrap}, {digits})")
    };
    match (variable.kind(), clock(variable).map(|clock| clock.step / 1000)) {
        (_, Some(1000)) => [part(3_600_000, 24, 2), part(60_000, 60, 2), part(1000, 60, 2)].join(", '.', "),
        (_, Some(100)) => [part(60_000, 60, 2), part(1000, 60, 2), part(100, 10, 1)].join(", '.', "),
        (_, Some(_)) => [part(1000, 60, 2), part(10, 100, 2)].join(", '.', "),
        (Kind::AnalogInput | Kind::AnalogOutput, _) => format!("__Signed({variable}, 4)"),
        (Kind::PulseOutput, _) => format!("__Signed({variable}, 3)"),
        _ => format!("SEL({variable}, 'О', 'В')"),
    }
}

/// `head` is the fragment that the lines follow.
pub(super) fn translate(head: &mut Cursor, lines: &[Piece<'_>], order: &mut Order) -> Outcome<String> {
    if let Some(&line) = lines.iter().find(|&&line| fragment::is_one(line)) {
        return Cursor::new(&[line]).fail(
            "this reads as a fragment, but stands as a message's text",
            "give the message its text, and the fragment its number",
        );
    }
    let text = lines.iter().flat_map(|(_, line)| line.split_whitespace()).collect::<Vec<_>>().join(" ");
    if !(1..=LONGEST).contains(&text.chars().count()) {
        return head
            .fail(format!("a message has 1 to {LONGEST} characters"), "write its text on the next line");
    }
    let (mut parts, mut plain) = (Vec::new(), String::new());
    for piece in text.split_inclusive(|c: char| !c.is_alphanumeric()) {
        let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric());
        // A short name such as ДВ0 is a synonym, and stays text.
        match word
            .parse::<Variable>()
            .ok()
            .filter(|variable| variable.to_string().chars().count() == word.chars().count())
        {
            Some(variable) => {
                parts.extend([quoted(&format!("{plain}{}=", order.add(variable))), value(variable)]);
                plain = piece[word.len()..].into();
            }
            None => plain += piece,
        }
    }
    Ok(match parts.is_empty() {
        true => format!("MESSAGE({});", quoted(&plain)),
        false => format!("MESSAGE(CONCAT({}, {}));", parts.join(", "), quoted(&plain)),
    })
}
