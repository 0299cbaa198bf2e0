//! A program's variables, as the world outside sees them.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::code::Slot;
use crate::execute::read_text;

/// A variable's value. A time is in seconds, and a date in seconds since 1970. An enumeration is its value's name.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each variant is its Rust type")]
pub enum Value {
    Bool(bool),
    Int(i128),
    Real(f64),
    Text(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(on) => on.fmt(f),
            Self::Int(number) => number.fmt(f),
            Self::Real(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// Which values a variable takes.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each is the variant of `Value` of the same name")]
pub enum Kind {
    Bool,
    Int(RangeInclusive<i128>),
    Real,
    /// A real, in seconds.
    Time,
    Text,
}

/// What a variable is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Programs only read it.
    Input,
    /// It is declared as an output.
    Output,
    /// Any other of the user's.
    Memory,
    /// One of ours, such as `_stage`.
    System,
    /// The inside of a standard block or of a translation. It is state, but not for people.
    Hidden,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Integer {
    pub(crate) bits: u8,
    pub(crate) signed: bool,
}

impl Integer {
    pub(crate) fn range(self) -> RangeInclusive<i128> {
        if self.signed {
            -(1 << (self.bits - 1))..=(1 << (self.bits - 1)) - 1
        } else {
            0..=(1 << self.bits) - 1
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) struct Enumeration {
    pub(crate) name: String,
    pub(crate) values: Vec<(String, i64)>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Shape {
    Bool,
    Int(Integer),
    /// An integer that saturates at plus and minus this.
    Within(i16),
    Real,
    Lreal,
    Time,
    Text(u32),
    Enum(Arc<Enumeration>),
}

/// One value of the state. Members and elements are variables of their own: `tank.level`, `counts.3`.
#[derive(Debug, Clone, PartialEq)]
pub struct Variable {
    /// As it was first declared.
    pub name: String,
    /// What it is for.
    pub role: Role,
    /// Whether it outlives a restart.
    pub retain: bool,
    /// Whether it is a running time, which changes in every scan.
    pub is_restless: bool,
    pub(crate) slot: Slot,
    pub(crate) shape: Shape,
}

impl Variable {
    /// Which values it takes.
    pub fn kind(&self) -> Kind {
        match self.shape {
            Shape::Bool => Kind::Bool,
            Shape::Int(integer) => Kind::Int(integer.range()),
            Shape::Within(most) => Kind::Int(-i128::from(most)..=most.into()),
            Shape::Real | Shape::Lreal => Kind::Real,
            Shape::Time => Kind::Time,
            Shape::Text(_) | Shape::Enum(_) => Kind::Text,
        }
    }

    /// Where it is in the [state](crate::Machine::state).
    pub fn slots(&self) -> std::ops::Range<usize> {
        self.slot as usize
            ..self.slot as usize
                + 1
                + if let Shape::Text(capacity) = self.shape { capacity as usize } else { 0 }
    }

    pub(crate) fn read(&self, slots: &[u64]) -> Value {
        let bits = slots[self.slot as usize];
        match &self.shape {
            Shape::Bool => Value::Bool(bits != 0),
            Shape::Int(Integer { signed: false, .. }) => Value::Int(bits.into()),
            Shape::Int(_) | Shape::Within(_) => Value::Int((bits as i64).into()),
            // The double that prints as the single does.
            Shape::Real => Value::Real((f64::from_bits(bits) as f32).to_string().parse().unwrap_or(f64::NAN)),
            Shape::Lreal => Value::Real(f64::from_bits(bits)),
            Shape::Time => Value::Real(bits as i64 as f64 / 1e6),
            Shape::Text(_) => Value::Text(read_text(slots, self.slot)),
            Shape::Enum(enumeration) => Value::Text(
                enumeration
                    .values
                    .iter()
                    .find(|value| value.1 == bits as i64)
                    .map_or_else(|| bits.to_string(), |value| value.0.clone()),
            ),
        }
    }

    /// The first of its slots for `value`, or why it cannot hold that. Nothing is rounded to an integer.
    pub(crate) fn encode(&self, value: &Value) -> Result<Vec<u64>, String> {
        let (whole, real) = match *value {
            Value::Int(number) => (Some(number), Some(number as f64)),
            Value::Real(number) => ((number.fract() == 0.0).then_some(number as i128), Some(number)),
            Value::Bool(_) | Value::Text(_) => (None, None),
        };
        let bits = match (&self.shape, self.kind(), value) {
            (Shape::Bool, _, &Value::Bool(on)) => Some(on.into()),
            (Shape::Bool, ..) => whole.filter(|number| (0..=1).contains(number)).map(|number| number as u64),
            (&Shape::Within(most), ..) => {
                whole.map(|number| number.clamp(-i128::from(most), most.into()) as u64)
            }
            (_, Kind::Int(range), _) => {
                whole.filter(|number| range.contains(number)).map(|number| number as u64)
            }
            (Shape::Real, ..) => real
                .map(|number| f64::from(number as f32))
                .filter(|number| number.is_finite())
                .map(f64::to_bits),
            (Shape::Lreal, ..) => real.filter(|number| number.is_finite()).map(f64::to_bits),
            (Shape::Time, _, Value::Text(text)) => {
                crate::st::duration(text.rsplit('#').next().unwrap_or_default()).map(|time| time as u64)
            }
            (Shape::Time, ..) => real
                .filter(|seconds| seconds.abs() < 9e9)
                .map(|seconds| (seconds * 1e6).round() as i64 as u64),
            (&Shape::Text(capacity), _, Value::Text(text)) if text.chars().count() <= capacity as usize => {
                return Ok([text.chars().count() as u64]
                    .into_iter()
                    .chain(text.chars().map(u64::from))
                    .collect());
            }
            (Shape::Enum(enumeration), ..) => {
                let is_it = |(name, number): &&(String, i64)| {
                    name.to_uppercase() == value.to_string().to_uppercase() || whole == Some((*number).into())
                };
                enumeration.values.iter().find(is_it).map(|&(_, number)| number as u64)
            }
            _ => None,
        };
        bits.map(|bits| vec![bits]).ok_or_else(|| {
            let takes = match (&self.shape, self.kind()) {
                (Shape::Enum(enumeration), _) => {
                    enumeration.values.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ")
                }
                (Shape::Text(capacity), _) => format!("up to {capacity} characters"),
                (_, Kind::Int(range)) => format!("whole numbers from {} to {}", range.start(), range.end()),
                (_, Kind::Bool) => "true or false".into(),
                (_, Kind::Time) => "seconds".into(),
                _ => "finite numbers of its size".into(),
            };
            format!("{:?} does not fit {}, which takes {takes}", value.to_string(), self.name)
        })
    }

    /// Whether it could hold `value`, or else why not.
    pub fn check(&self, value: &Value) -> Result<(), String> {
        self.encode(value).map(drop)
    }
}
