//! Flags, numbers, durations and times, as people spell them.

use std::time::Duration;

use tagway_bus::Value;

use super::Mistake;

/// What a point means in a number that a person typed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separator {
    /// Always a decimal point.
    Point,
    /// The file is from a locale that may group thousands with it.
    PointMayGroup,
}

/// Yes or no, as people and their spreadsheets spell them.
pub(crate) fn flag(text: &str) -> Result<bool, Mistake> {
    const YES: &[&str] = &[
        "true",
        "1",
        "yes",
        "y",
        "on",
        "x",
        "rw",
        "r/w",
        "wahr",
        "ja",
        "vrai",
        "истина",
        "да",
        "істина",
        "так",
    ];
    const NO: &[&str] = &[
        "false",
        "0",
        "no",
        "n",
        "off",
        "-",
        "r",
        "ro",
        "falsch",
        "nein",
        "faux",
        "ложь",
        "нет",
        "хибність",
        "ні",
    ];
    match text.trim().to_lowercase().as_str() {
        word if YES.contains(&word) => Ok(true),
        word if NO.contains(&word) => Ok(false),
        _ => {
            Err(Mistake::new(format!("{text:?} is neither true nor false"), "write true or false, or 1 or 0"))
        }
    }
}

pub(super) fn integer(number: i128) -> Option<Value> {
    number.try_into().map(Value::Int).or_else(|_| number.try_into().map(Value::Uint)).ok()
}

/// A number with a decimal point or comma, or in hexadecimal. One that could be read in two ways is
/// refused.
pub(crate) fn number(text: &str, separator: Separator) -> Result<Value, Mistake> {
    let malformed = || {
        Mistake::new(
            format!("{text:?} is not a number"),
            "write one such as 12, -0.5 or 0x8000, with no unit or grouping",
        )
    };
    let plain = text.trim().replace('−', "-");
    let unsigned = plain.strip_prefix(['-', '+']).unwrap_or(&plain);
    let all_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    if let Some(hex) = plain.strip_prefix("0x").or_else(|| plain.strip_prefix("0X")) {
        return u64::from_str_radix(hex, 16)
            .ok()
            .and_then(|number| integer(number.into()))
            .ok_or_else(malformed);
    }
    if all_digits(unsigned) {
        return plain.parse().ok().and_then(integer).ok_or_else(malformed);
    }
    let marks: &[char] = if separator == Separator::Point { &[','] } else { &[',', '.'] };
    if let Some((whole, fraction)) = unsigned.split_once(marks)
        && (all_digits(whole) && whole.len() <= 3 && !whole.starts_with('0'))
        && (all_digits(fraction) && fraction.len() == 3)
    {
        let cause = format!(
            "{text} could be {whole}{fraction} or a number below {whole}.999, depending on the locale"
        );
        return Err(Mistake::new(cause, format!("write {whole}{fraction}, or add a zero: {}0", text.trim())));
    }
    plain
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|x: &f64| x.is_finite())
        .map(Value::Double)
        .ok_or_else(malformed)
}

pub(super) const DURATION_HELP: &str =
    "write a number and a unit, such as \"250ms\", \"2s\", \"30m\" or \"1h\"";

/// `250ms`, `1.5s`, `1h30m`. At most ten years, so that adding one to the time cannot overflow.
pub(crate) fn duration(text: &str) -> Result<Duration, Mistake> {
    let malformed = || Mistake::new(format!("{text:?} is not a duration"), DURATION_HELP);
    let lower = text.to_lowercase();
    let (mut rest, mut seconds) = (lower.trim(), None);
    while !rest.is_empty() {
        let (amount, after) = rest.split_at(rest.find(char::is_alphabetic).ok_or_else(malformed)?);
        let (unit, after) = after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let unit = match unit {
            "us" | "µs" | "μs" => 1e-6,
            "ms" => 1e-3,
            "s" | "sec" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            "d" => 86400.0,
            _ => return Err(malformed()),
        };
        let amount = number(amount, Separator::Point).ok().and_then(|amount| amount.as_f64());
        *seconds.get_or_insert(0.0) += unit * amount.filter(|&amount| amount >= 0.0).ok_or_else(malformed)?;
        rest = after;
    }
    let seconds: f64 = seconds.filter(|&seconds| seconds <= 3650.0 * 86400.0).ok_or_else(malformed)?;
    Ok(Duration::from_micros((seconds * 1e6).round() as u64))
}

/// A time as in `2026-12-21T10:00:00Z`, or as how long ago it was.
pub(crate) fn moment(text: &str) -> Result<prost_types::Timestamp, Mistake> {
    let ago = || jiff::Timestamp::now().checked_sub(duration(text).ok()?).ok();
    let time: jiff::Timestamp = text.trim().parse().ok().or_else(ago).ok_or_else(|| {
        Mistake::new(
            format!("{text:?} is not a time"),
            "write how long ago, as in 1h, or a time with its zone, as in 2026-12-21T10:00:00Z",
        )
    })?;
    Ok(prost_types::Timestamp { seconds: time.as_second(), nanos: time.subsec_nanosecond() }.normalized())
}

/// What a person has typed for a tag of this kind: "1" is text, a number or true, depending.
pub(crate) fn value(text: &str, kind: tagway_bus::Kind) -> Result<Value, Mistake> {
    match kind {
        tagway_bus::Kind::Bool => flag(text).map(Value::Bool),
        tagway_bus::Kind::String => Ok(Value::String(text.into())),
        _ => number(text, Separator::Point),
    }
}
