//! How a value is laid out in registers. Decoding and encoding are inverses.

use std::fmt;
use std::str::FromStr;

/// The order in which a device sends the bytes of a value, `A` being the most significant.
///
/// Swapped bytes apply to every type. Swapped words reverse all the registers of a number, and
/// leave a string's registers in place.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Order {
    /// Big-endian.
    #[default]
    Abcd,
    /// Low word first.
    Cdab,
    /// Bytes swapped within each word.
    Badc,
    /// Little-endian.
    Dcba,
}

impl FromStr for Order {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match text.to_ascii_uppercase().as_str() {
            "ABCD" => Ok(Self::Abcd),
            "CDAB" => Ok(Self::Cdab),
            "BADC" => Ok(Self::Badc),
            "DCBA" => Ok(Self::Dcba),
            _ => Err(FormatError::UnknownOrder),
        }
    }
}

/// What registers hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the numbers are named as Rust names them")]
pub enum DataType {
    /// A coil, an input, or a whole register that is true unless it is zero.
    Bool,
    /// One bit of a register, 0 to 15.
    Bit(u8),
    I16,
    U16,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
    /// Four decimal digits, one in each half byte.
    Bcd16,
    /// Eight decimal digits.
    Bcd32,
    /// Text of this many bytes, padded with zeros or spaces.
    String(u8),
}

/// A decoded value.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "each variant is its Rust type")]
pub enum Value {
    Bool(bool),
    Int(i64),
    Uint(u64),
    F32(f32),
    F64(f64),
    String(String),
}

/// Why a value and a format do not go together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// Not one of the four orders.
    #[error("it is not a byte order")]
    UnknownOrder,
    /// Too few or too many registers were given.
    #[error("the value takes {0} registers")]
    Registers(u16),
    /// A half byte above 9.
    #[error("0x{0:04X} is not a BCD number")]
    NotBcd(u64),
    /// The value is of another kind, or outside the type's range.
    #[error("the value does not fit {0}")]
    DoesNotFit(DataType),
}

/// A type and a byte order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    /// What the registers hold.
    pub data_type: DataType,
    /// In which order.
    pub order: Order,
}

impl Format {
    /// How many registers the value takes. A coil or an input counts as one that holds 0 or 1.
    #[inline]
    pub fn registers(self) -> u16 {
        use DataType::*;
        match self.data_type {
            Bool | Bit(_) | I16 | U16 | Bcd16 => 1,
            I32 | U32 | F32 | Bcd32 => 2,
            I64 | U64 | F64 => 4,
            String(bytes) => u16::from(bytes).div_ceil(2),
        }
    }

    /// The raw bits of a number, put in big-endian order. `None` for a string.
    #[inline]
    pub fn bits(self, registers: &[u16]) -> Option<u64> {
        let append = |bits: u64, &word: &u16| bits << 16 | u64::from(self.swapped(word));
        match (self.data_type, self.order) {
            (DataType::String(_), _) => None,
            (_, Order::Abcd | Order::Badc) => Some(registers.iter().fold(0, append)),
            (_, Order::Cdab | Order::Dcba) => Some(registers.iter().rev().fold(0, append)),
        }
    }

    /// The value in exactly [`registers`](Self::registers) registers.
    ///
    /// A string ends at its first zero byte and loses trailing spaces. What is not UTF-8 in it
    /// becomes U+FFFD.
    #[inline]
    pub fn decode(self, registers: &[u16]) -> Result<Value, FormatError> {
        if registers.len() != usize::from(self.registers()) {
            return Err(FormatError::Registers(self.registers()));
        }
        let bits = self.bits(registers).unwrap_or_default();
        Ok(match self.data_type {
            DataType::Bool => Value::Bool(bits != 0),
            DataType::Bit(bit) => Value::Bool(bits >> (bit % 16) & 1 == 1),
            DataType::I16 => Value::Int((bits as i16).into()),
            DataType::I32 => Value::Int((bits as i32).into()),
            DataType::I64 => Value::Int(bits as i64),
            DataType::U16 | DataType::U32 | DataType::U64 => Value::Uint(bits),
            DataType::F32 => Value::F32(f32::from_bits(bits as u32)),
            DataType::F64 => Value::F64(f64::from_bits(bits)),
            DataType::Bcd16 | DataType::Bcd32 => Value::Uint(from_bcd(bits)?),
            DataType::String(length) => Value::String(self.text(registers, length)),
        })
    }

    fn text(self, registers: &[u16], length: u8) -> String {
        let bytes = registers.iter().flat_map(|&word| self.swapped(word).to_be_bytes());
        let bytes: Vec<u8> = bytes.take(length.into()).take_while(|&b| b != 0).collect();
        String::from_utf8_lossy(&bytes).trim_end_matches(' ').to_owned()
    }

    /// Writes the value over exactly [`registers`](Self::registers) registers. A bit leaves the
    /// register's other bits as they are. Nothing is clamped or cut short.
    #[inline]
    pub fn encode(self, value: &Value, registers: &mut [u16]) -> Result<(), FormatError> {
        use DataType::*;
        if registers.len() != usize::from(self.registers()) {
            return Err(FormatError::Registers(self.registers()));
        }
        let bits = match (self.data_type, value) {
            (Bool, &Value::Bool(on)) => Some(on.into()),
            (Bit(bit), &Value::Bool(on)) => {
                let bit = bit % 16;
                self.bits(registers).map(|old| old & !(1 << bit) | u64::from(on) << bit)
            }
            (I16, &Value::Int(n)) => i16::try_from(n).ok().map(|n| n as u64),
            (I32, &Value::Int(n)) => i32::try_from(n).ok().map(|n| n as u64),
            (I64, &Value::Int(n)) => Some(n as u64),
            (U16, &Value::Uint(n)) => u16::try_from(n).ok().map(u64::from),
            (U32, &Value::Uint(n)) => u32::try_from(n).ok().map(u64::from),
            (U64, &Value::Uint(n)) => Some(n),
            (F32, &Value::F32(x)) => Some(x.to_bits().into()),
            (F64, &Value::F64(x)) => Some(x.to_bits()),
            (Bcd16, &Value::Uint(n @ ..=9999)) | (Bcd32, &Value::Uint(n @ ..=9999_9999)) => Some(to_bcd(n)),
            (String(length), Value::String(text)) if text.len() <= length.into() && !text.contains('\0') => {
                let byte = |at: usize| text.as_bytes().get(at).copied().unwrap_or(0);
                for (at, word) in registers.iter_mut().enumerate() {
                    *word = self.swapped(u16::from_be_bytes([byte(2 * at), byte(2 * at + 1)]));
                }
                return Ok(());
            }
            _ => None,
        };
        let bits = bits.ok_or(FormatError::DoesNotFit(self.data_type))?;
        for (place, word) in registers.iter_mut().enumerate() {
            *word = self.swapped((bits >> (16 * place)) as u16);
        }
        if matches!(self.order, Order::Abcd | Order::Badc) {
            registers.reverse();
        }
        Ok(())
    }

    fn swapped(self, word: u16) -> u16 {
        match self.order {
            Order::Abcd | Order::Cdab => word,
            Order::Badc | Order::Dcba => word.swap_bytes(),
        }
    }
}

fn from_bcd(bits: u64) -> Result<u64, FormatError> {
    (0..8).rev().map(|place| bits >> (4 * place) & 0xF).try_fold(0, |number, digit| match digit {
        0..=9 => Ok(number * 10 + digit),
        _ => Err(FormatError::NotBcd(bits)),
    })
}

fn to_bcd(number: u64) -> u64 {
    (0..8).map(|place| (number / 10u64.pow(place) % 10) << (4 * place)).sum()
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bit(_) => f.write_str("a bit"),
            Self::String(length) => write!(f, "a string of {length} bytes with no zero byte"),
            number => f.write_str(&format!("{number:?}").to_lowercase()),
        }
    }
}
