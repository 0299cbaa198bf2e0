//! A Lomikont's variables: their kinds, their octal numbers, and their names as people type them.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// The kinds of variable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// ВА, in Latin `VA`.
    AnalogInput,
    /// АВ, `AV`.
    AnalogOutput,
    /// ВД, `VD`.
    DiscreteInput,
    /// ДВ, `DV`.
    DiscreteOutput,
    /// ИВ, `IV`.
    PulseOutput,
    /// КБ, `KB`: whether a block of the program runs.
    BlockKey,
    /// КС, `KS`: whether a section runs. The first digit is its block.
    SectionKey,
    /// ТМ, `TM`.
    Timer,
    /// ТМГ, `TMG`.
    TimerGenerator,
}

impl Kind {
    /// Every kind.
    pub(crate) const ALL: [Self; 9] = [
        Self::AnalogInput,
        Self::AnalogOutput,
        Self::DiscreteInput,
        Self::DiscreteOutput,
        Self::PulseOutput,
        Self::BlockKey,
        Self::SectionKey,
        Self::Timer,
        Self::TimerGenerator,
    ];

    /// The Cyrillic name, and the highest number.
    fn passport(self) -> (&'static str, u16) {
        match self {
            Self::AnalogInput => ("ВА", 0o177),
            Self::AnalogOutput => ("АВ", 0o177),
            Self::DiscreteInput => ("ВД", 0o777),
            Self::DiscreteOutput => ("ДВ", 0o777),
            Self::PulseOutput => ("ИВ", 0o37),
            Self::BlockKey => ("КБ", 0o7),
            Self::SectionKey => ("КС", 0o737),
            Self::Timer => ("ТМ", 0o77),
            Self::TimerGenerator => ("ТМГ", 0o7),
        }
    }

    /// The variable of this kind with the highest number.
    pub fn last(self) -> Variable {
        Variable { kind: self, number: self.passport().1 }
    }

    /// The values that it holds. Off is 0 and on is 1; a pulse output is in per cent.
    pub fn range(self) -> RangeInclusive<i16> {
        match self {
            Self::AnalogInput | Self::AnalogOutput => -1000..=1000,
            Self::PulseOutput => -100..=100,
            _ => 0..=1,
        }
    }

    /// Whether it is ВА or АВ.
    pub fn is_analog(self) -> bool {
        matches!(self, Self::AnalogInput | Self::AnalogOutput)
    }

    /// Whether it is ВД or ДВ.
    pub fn is_discrete(self) -> bool {
        matches!(self, Self::DiscreteInput | Self::DiscreteOutput)
    }

    fn is_spelled(self, letters: &[char]) -> bool {
        let name = self.passport().0;
        name.chars().count() == letters.len()
            && name.chars().zip(letters).all(|(own, &typed)| own == typed || stand_ins(own).contains(typed))
    }
}

/// A Cyrillic letter's Latin transliteration, and the letters that look like it.
fn stand_ins(letter: char) -> &'static str {
    match letter {
        'А' => "A",
        'Б' => "B",
        'В' => "VB",
        'Г' => "G",
        'Д' => "D",
        'И' => "IІ",
        'К' => "K",
        'М' => "M",
        'С' => "SC",
        'Т' => "T",
        _ => "",
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.passport().0)
    }
}

/// One variable, such as ВА017. It prints in Cyrillic, and parses from Cyrillic or Latin in either
/// letter case, with look-alikes mixed in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Variable {
    kind: Kind,
    number: u16,
}

impl Variable {
    /// `None` if a Lomikont has no such variable. Write `number` in octal, as in `0o17`.
    pub fn new(kind: Kind, number: u16) -> Option<Self> {
        let in_block = kind != Kind::SectionKey || number & 0o77 <= 0o37;
        (number <= kind.last().number && in_block).then_some(Self { kind, number })
    }

    /// Its kind.
    pub fn kind(self) -> Kind {
        self.kind
    }

    /// Its place among its kind, from 0.
    pub fn number(self) -> u16 {
        self.number
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = self.kind.last().number.ilog(8) as usize + 1;
        write!(f, "{}{:0digits$o}", self.kind, self.number)
    }
}

/// Text that names no variable.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VariableError {
    /// It is not a kind followed by digits.
    #[error("a variable is ВА, АВ, ВД, ДВ, ИВ, КБ, КС, ТМ or ТМГ and a number, as in ВА000 or VA000")]
    Malformed,
    /// The number has an 8 or a 9.
    #[error(
        "variables are numbered in octal, which has no digit {0}: after 007 comes 010, and after 077, 100"
    )]
    NotOctal(char),
    /// The number is too high.
    #[error("the last {} is {last}", last.kind)]
    PastTheLast {
        /// The highest of that kind, or of that block.
        last: Variable,
    },
}

impl FromStr for Variable {
    type Err = VariableError;

    fn from_str(text: &str) -> Result<Self, VariableError> {
        // No kind has an O in its name, so it can only be a zero.
        let typed: Vec<char> = text
            .trim()
            .chars()
            .flat_map(char::to_uppercase)
            .map(|c| if matches!(c, 'O' | 'О') { '0' } else { c })
            .collect();
        let (letters, rest) = typed.split_at(typed.iter().take_while(|c| c.is_alphabetic()).count());
        let digits = &rest[rest.iter().take_while(|c| c.is_whitespace()).count()..];
        let kind = Kind::ALL.into_iter().find(|kind| kind.is_spelled(letters));
        let kind = kind
            .filter(|_| !digits.is_empty() && digits.iter().all(char::is_ascii_digit))
            .ok_or(VariableError::Malformed)?;
        let number = digits.iter().try_fold(0u16, |number, &digit| {
            let digit = digit.to_digit(8).ok_or(VariableError::NotOctal(digit))?;
            Ok(number.saturating_mul(8).saturating_add(digit as u16))
        })?;
        Self::new(kind, number).ok_or_else(|| {
            let in_block = Self::new(kind, number & !0o77 | 0o37).filter(|_| kind == Kind::SectionKey);
            VariableError::PastTheLast { last: in_block.unwrap_or(kind.last()) }
        })
    }
}
