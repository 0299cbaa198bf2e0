//! Types, their sizes in slots, and their default values.

use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use crate::code::{Cut, Slot};
use crate::st::ast::{Clock, Name, Section};
use crate::variable::{Enumeration, Integer};

#[derive(Debug, Clone)]
pub(super) enum Type {
    /// The result of what has none.
    Void,
    Bool,
    Int(Integer),
    /// An integer literal, which takes the type of what it meets.
    AnyInt,
    Real,
    Lreal,
    AnyReal,
    Time(Clock),
    /// With its capacity.
    String(u32),
    Enum(Arc<Enumeration>),
    Array(Rc<Array>),
    Record(Rc<Record>),
}

#[derive(Debug)]
pub(super) struct Array {
    pub(super) low: i64,
    pub(super) length: u32,
    pub(super) element: Type,
}

/// A structure, a function block's instance, or a function's frame.
#[derive(Debug)]
pub(super) struct Record {
    pub(super) name: String,
    pub(super) fields: Vec<Field>,
    pub(super) defaults: Vec<u64>,
    /// The index of its routine in the unit.
    pub(super) routine: Option<usize>,
}

#[derive(Debug)]
pub(super) struct Field {
    pub(super) name: Name,
    pub(super) key: String,
    pub(super) ty: Type,
    /// An in-out parameter takes one slot, and a constant is read from the defaults.
    pub(super) section: Section,
    pub(super) retain: bool,
    pub(super) offset: Slot,
}

const INTEGERS: [(&str, u8, bool); 12] = [
    ("SINT", 8, true),
    ("INT", 16, true),
    ("DINT", 32, true),
    ("LINT", 64, true),
    ("USINT", 8, false),
    ("UINT", 16, false),
    ("UDINT", 32, false),
    ("ULINT", 64, false),
    ("BYTE", 8, false),
    ("WORD", 16, false),
    ("DWORD", 32, false),
    ("LWORD", 64, false),
];
pub(super) const COMMON_NAMES: [&str; 15] = [
    "BOOL", "SINT", "INT", "DINT", "LINT", "UINT", "UDINT", "BYTE", "WORD", "DWORD", "REAL", "LREAL", "TIME",
    "STRING", "ARRAY",
];

impl Type {
    pub(super) const LINT: Self = Self::Int(Integer { bits: 64, signed: true });
    pub(super) const TIME: Self = Self::Time(Clock::Duration);

    pub(super) fn elementary(key: &str) -> Option<Self> {
        Some(match key {
            "BOOL" => Self::Bool,
            "REAL" => Self::Real,
            "LREAL" => Self::Lreal,
            "TIME" | "LTIME" => Self::TIME,
            "DATE" => Self::Time(Clock::Date),
            "TOD" | "TIME_OF_DAY" => Self::Time(Clock::TimeOfDay),
            "DT" | "DATE_AND_TIME" | "DTL" => Self::Time(Clock::DateAndTime),
            "STRING" | "WSTRING" => Self::String(80),
            "CHAR" | "WCHAR" => Self::String(1),
            _ => {
                return INTEGERS
                    .iter()
                    .find(|(name, ..)| *name == key)
                    .map(|&(_, bits, signed)| Self::Int(Integer { bits, signed }));
            }
        })
    }

    pub(super) fn size(&self) -> u32 {
        match self {
            Self::String(capacity) => 1 + capacity,
            Self::Array(array) => array.length * array.element.size(),
            Self::Record(record) => record.defaults.len() as u32,
            _ => 1,
        }
    }

    pub(super) fn defaults(&self) -> Vec<u64> {
        match self {
            Self::Enum(enumeration) => vec![enumeration.values[0].1 as u64],
            Self::Array(array) => array.element.defaults().repeat(array.length as usize),
            Self::Record(record) => record.defaults.clone(),
            _ => vec![0; self.size() as usize],
        }
    }

    pub(super) fn is_integer(&self) -> bool {
        matches!(self, Self::Int(_) | Self::AnyInt)
    }

    pub(super) fn is_real(&self) -> bool {
        matches!(self, Self::Real | Self::Lreal | Self::AnyReal)
    }

    pub(super) fn is_scalar(&self) -> bool {
        !matches!(self, Self::Void | Self::String(_) | Self::Array(_) | Self::Record(_))
    }

    /// Whether its values need all 64 bits and no sign.
    pub(super) fn is_wide_unsigned(&self) -> bool {
        matches!(self, Self::Int(Integer { bits: 64, signed: false }))
    }

    pub(super) fn cut(&self) -> Cut {
        match *self {
            Self::Int(Integer { bits, signed }) => Cut { spare: 64 - bits, signed },
            Self::Real => Cut { spare: 32, signed: true },
            _ => Cut { spare: 0, signed: true },
        }
    }
}

/// Arrays are the same if their shapes are.
impl PartialEq for Type {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a == b,
            (Self::Time(a), Self::Time(b)) => a == b,
            (Self::String(a), Self::String(b)) => a == b,
            (Self::Enum(a), Self::Enum(b)) => a.values == b.values,
            (Self::Array(a), Self::Array(b)) => a.length == b.length && a.element == b.element,
            (Self::Record(a), Self::Record(b)) => Rc::ptr_eq(a, b),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Void => "nothing",
            Self::Bool => "BOOL",
            Self::Int(own) => INTEGERS
                .iter()
                .find(|&&(_, bits, signed)| *own == Integer { bits, signed })
                .map_or("", |(name, ..)| name),
            Self::AnyInt => "INT",
            Self::Real | Self::AnyReal => "REAL",
            Self::Lreal => "LREAL",
            Self::Time(clock) => ["TIME", "DATE", "TOD", "DT"][*clock as usize],
            Self::String(_) => "STRING",
            Self::Enum(enumeration) => &enumeration.name,
            Self::Array(array) => {
                return write!(
                    f,
                    "ARRAY [{}..{}] OF {}",
                    array.low,
                    array.low + i64::from(array.length) - 1,
                    array.element
                );
            }
            Self::Record(record) => &record.name,
        })
    }
}
