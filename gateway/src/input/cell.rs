//! One value of a TOML table or a CSV row, and the Rust types that it can be read as.

use std::time::Duration;

use tagway_bus::Value;
use toml::de::DeValue;

use super::Mistake;
use super::spelling::{DURATION_HELP, Separator, duration, flag, integer, number};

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
