//! What a tag can hold.

use std::cmp::Ordering;
use std::fmt;

use arcstr::ArcStr;

/// The five kinds of [`Value`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is the variant of `Value` of the same name")]
pub enum Kind {
    Bool,
    Int,
    Uint,
    Double,
    String,
}

impl Kind {
    /// Whether values of this kind are numbers.
    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Int | Self::Uint | Self::Double)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "bool",
            Self::Int => "int",
            Self::Uint => "uint",
            Self::Double => "double",
            Self::String => "string",
        })
    }
}

/// A tag's value. Cloning one never allocates.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each variant is its Rust type")]
// With a one-byte tag, every copy of a sample has unaligned parts.
#[repr(u64)]
pub enum Value {
    Bool(bool),
    Int(i64),
    Uint(u64),
    Double(f64),
    String(ArcStr),
}

impl Value {
    /// The double that prints as `single` does: 229.8, and not 229.8000030517578.
    pub fn from_f32(single: f32) -> Self {
        Self::Double(ryu::Buffer::new().format(single).parse().unwrap_or(single.into()))
    }

    /// Which variant this is.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Bool(_) => Kind::Bool,
            Self::Int(_) => Kind::Int,
            Self::Uint(_) => Kind::Uint,
            Self::Double(_) => Kind::Double,
            Self::String(_) => Kind::String,
        }
    }

    /// A number, rounded to the nearest double.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Int(n) => Some(n as f64),
            Self::Uint(n) => Some(n as f64),
            Self::Double(x) => Some(x),
            Self::Bool(_) | Self::String(_) => None,
        }
    }

    /// A number that is exactly an integer.
    pub fn as_integer(&self) -> Option<i128> {
        match *self {
            Self::Int(n) => Some(n.into()),
            Self::Uint(n) => Some(n.into()),
            Self::Double(x) if x.fract() == 0.0 && x.abs() < 1e38 => Some(x as i128),
            _ => None,
        }
    }

    /// The same value as another kind, if that kind holds it exactly. Only numbers convert.
    pub(crate) fn exactly(&self, kind: Kind) -> Option<Self> {
        match kind {
            _ if kind == self.kind() => Some(self.clone()),
            Kind::Int => self.as_integer()?.try_into().ok().map(Self::Int),
            Kind::Uint => self.as_integer()?.try_into().ok().map(Self::Uint),
            Kind::Double => {
                self.as_integer().filter(|&n| n as f64 as i128 == n).map(|n| Self::Double(n as f64))
            }
            Kind::Bool | Kind::String => None,
        }
    }

    /// The nearest value of another kind: numbers are rounded, a bool is 0 or 1, and a number is
    /// true unless it is zero. Nothing is clamped.
    pub fn nearest(&self, kind: Kind) -> Option<Self> {
        match (self, kind) {
            _ if kind == self.kind() => Some(self.clone()),
            (&Self::Bool(on), _) => Self::Uint(on.into()).exactly(kind),
            (_, Kind::Bool) => self.as_f64().map(|number| Self::Bool(number != 0.0)),
            (_, Kind::Double) => self.as_f64().map(Self::Double),
            (Self::Double(x), _) => Self::Double(x.round()).exactly(kind),
            _ => self.exactly(kind),
        }
    }

    /// The order of two numbers of any kinds. Integers above 2^53 are compared exactly.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Double(a), Self::Double(b)) => a.partial_cmp(b),
            _ => match (self.as_integer(), other.as_integer()) {
                (Some(a), Some(b)) => Some(a.cmp(&b)),
                _ => self.as_f64()?.partial_cmp(&other.as_f64()?),
            },
        }
    }
}

/// Text is quoted and escaped, so that it is safe in a log or on a terminal.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(on) => write!(f, "{on}"),
            Self::Int(n) => write!(f, "{n}"),
            Self::Uint(n) => write!(f, "{n}"),
            Self::Double(x) if *x != 0.0 && !(1e-7..1e21).contains(&x.abs()) => write!(f, "{x:e}"),
            Self::Double(x) => write!(f, "{x}"),
            Self::String(text) => write!(f, "{:?}", text.as_str()),
        }
    }
}
