//! One value of a TOML table or a CSV row, and the Rust types that it can be read as.

use std::time::Duration;

use tagway_bus::Value;
use toml::de::DeValue;

use super::Mistake;

/// What a point means in a number that a person typed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separator {
    /// Always a decimal point.
    Point,
    /// The file is from a locale that may group thousands with it.
    PointMayGroup,
}

/// A value as it stands in a file.
#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Toml(&'a DeValue<'a>),
    /// From a spreadsheet, where everything is text. It is trimmed and not empty.
    Text(&'a str, Separator),
    /// Worked out from other cells.
    Number(f64),
}

/// A type that a [`Cell`] can be read as.
pub(crate) trait FromCell<'a>: Sized {
    fn from_cell(cell: Cell<'a>) -> Result<Self, Mistake>;
}

impl Cell<'_> {
    fn is_not(self, expected: &str, help: &str) -> Mistake {
        let found = match self {
            Cell::Toml(DeValue::String(text)) => format!("the text {text:?}"),
            Cell::Toml(DeValue::Integer(number)) => number.to_string(),
            Cell::Toml(DeValue::Float(number)) => number.to_string(),
            Cell::Toml(DeValue::Boolean(flag)) => flag.to_string(),
            Cell::Toml(DeValue::Array(_)) => "a list".to_owned(),
            Cell::Toml(other) => format!("a {}", other.type_str()),
            Cell::Text(text, _) => format!("{text:?}"),
            Cell::Number(number) => number.to_string(),
        };
        Mistake::new(format!("expected {expected}, found {found}"), help)
    }
}

impl<'a> FromCell<'a> for Cell<'a> {
    fn from_cell(cell: Cell<'a>) -> Result<Self, Mistake> {
        Ok(cell)
    }
}

impl<'a> FromCell<'a> for &'a str {
    fn from_cell(cell: Cell<'a>) -> Result<Self, Mistake> {
        match cell {
            Cell::Toml(DeValue::String(text)) => Ok(text),
            Cell::Text(text, _) => Ok(text),
            _ => Err(cell.is_not("text", "put it in double quotes")),
        }
    }
}

impl FromCell<'_> for bool {
    fn from_cell(cell: Cell<'_>) -> Result<Self, Mistake> {
        match cell {
            Cell::Toml(&DeValue::Boolean(flag)) => Ok(flag),
            Cell::Text(text, _) => flag(text),
            _ => Err(cell.is_not("true or false", "write it without quotes")),
        }
    }
}

/// A number, exact if it is an integer.
impl FromCell<'_> for Value {
    fn from_cell(cell: Cell<'_>) -> Result<Self, Mistake> {
        let value = match cell {
            Cell::Toml(DeValue::Integer(number)) => {
                i128::from_str_radix(number.as_str(), number.radix()).ok().and_then(integer)
            }
            Cell::Toml(DeValue::Float(number)) => {
                number.as_str().parse().ok().filter(|x: &f64| x.is_finite()).map(Value::Double)
            }
            Cell::Text(text, separator) => return number(text, separator),
            Cell::Number(number) => Some(Value::Double(number)).filter(|_| number.is_finite()),
            Cell::Toml(_) => {
                return Err(cell.is_not("a number", "write it without quotes, with a decimal point"));
            }
        };
        value.ok_or_else(|| cell.is_not("a finite number of at most 64 bits", "write a smaller one"))
    }
}

impl FromCell<'_> for f64 {
    fn from_cell(cell: Cell<'_>) -> Result<Self, Mistake> {
        Ok(Value::from_cell(cell)?.as_f64().unwrap_or_default())
    }
}

impl FromCell<'_> for Duration {
    fn from_cell(cell: Cell<'_>) -> Result<Self, Mistake> {
        duration(<&str>::from_cell(cell).map_err(|_| cell.is_not("a duration", DURATION_HELP))?)
    }
}

/// A TOML list or a single value; in a spreadsheet, values separated by spaces, `;` or `|`.
impl<'a, T: FromCell<'a>> FromCell<'a> for Vec<T> {
    fn from_cell(cell: Cell<'a>) -> Result<Self, Mistake> {
        match cell {
            Cell::Toml(DeValue::Array(items)) => {
                items.iter().map(|item| T::from_cell(Cell::Toml(item.get_ref()))).collect()
            }
            Cell::Text(text, separator) => text
                .split([' ', ';', '|', '[', ']'])
                .map(|item| item.trim_end_matches(','))
                .filter(|item| !item.is_empty())
                .map(|item| T::from_cell(Cell::Text(item, separator)))
                .collect(),
            _ => Ok(vec![T::from_cell(cell)?]),
        }
    }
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

fn integer(number: i128) -> Option<Value> {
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

const DURATION_HELP: &str = "write a number and a unit, such as \"250ms\", \"2s\", \"30m\" or \"1h\"";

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
