//! Identifiers and frames, and the text that can-utils gives them: `123#DEADBEEF`.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

/// The data lengths of CAN FD, by length code.
pub(crate) const LENGTHS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

/// An 11-bit or a 29-bit identifier. The lesser one wins arbitration.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id {
    number: u32,
    extended: bool,
}

impl Id {
    /// `None` if `number` is too large for its format.
    pub fn new(number: u32, extended: bool) -> Option<Self> {
        (number >> if extended { 29 } else { 11 } == 0).then_some(Self { number, extended })
    }

    /// Its number.
    pub fn number(self) -> u32 {
        self.number
    }

    /// Whether it has 29 bits.
    pub fn is_extended(self) -> bool {
        self.extended
    }

    /// Its J1939 parameter group: without the priority, the source, and any destination.
    pub fn pgn(self) -> Option<u32> {
        let group = self.number >> 8 & 0x3FFFF;
        self.extended.then_some(if group & 0xFF00 < 0xF000 { group & !0xFF } else { group })
    }

    /// Its J1939 source address.
    pub fn source(self) -> u8 {
        self.number as u8
    }

    /// Three hexadecimal digits at most are a standard identifier, and more an extended one.
    pub(crate) fn parse(digits: &str) -> Result<Self, FrameError> {
        hex(digits.as_bytes()).and_then(|number| Self::new(number, digits.len() > 3)).ok_or(FrameError::Id)
    }
}

impl Ord for Id {
    fn cmp(&self, other: &Self) -> Ordering {
        let on_wire = |id: &Self| if id.extended { (id.number >> 18, 1 + id.number) } else { (id.number, 0) };
        on_wire(self).cmp(&on_wire(other))
    }
}

impl PartialOrd for Id {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:0digits$X}", self.number, digits = if self.extended { 8 } else { 3 })
    }
}

/// What a frame is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Up to 8 bytes.
    Data,
    /// A request for a data frame. It has a length and no data.
    Remote,
    /// CAN FD: up to 64 bytes.
    Fd {
        /// Whether the data go at the higher bit rate.
        switched: bool,
    },
}

/// A data or remote frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Frame {
    id: Id,
    kind: Kind,
    length: u8,
    bytes: [u8; 64],
}

/// What is not a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum FrameError {
    #[error("a frame is written 123#DEADBEEF, 123#R, or for CAN FD 123##1DEADBEEF")]
    Form,
    #[error("the identifier is not up to 7FF in three hexadecimal digits, or up to 1FFFFFFF in eight")]
    Id,
    #[error("the data are not whole bytes in hexadecimal")]
    Data,
    #[error("the frame does not hold as many bytes as its length says")]
    Count,
    #[error("{0} bytes do not fit: a frame has up to 8, or with CAN FD 12, 16, 20, 24, 32, 48 or 64")]
    Length(usize),
}

impl Frame {
    /// Of a remote frame's `data`, only the length counts.
    pub fn new(id: Id, kind: Kind, data: &[u8]) -> Result<Self, FrameError> {
        let lengths = if matches!(kind, Kind::Fd { .. }) { &LENGTHS[..] } else { &LENGTHS[..=8] };
        let length = lengths.iter().find(|&&length| usize::from(length) == data.len());
        let mut frame =
            Self { id, kind, length: *length.ok_or(FrameError::Length(data.len()))?, bytes: [0; 64] };
        if kind != Kind::Remote {
            frame.data_mut().copy_from_slice(data);
        }
        Ok(frame)
    }

    pub(crate) fn remote(id: Id, length: usize) -> Result<Self, FrameError> {
        Self::new(id, Kind::Remote, [0; 8].get(..length).ok_or(FrameError::Length(length))?)
    }

    /// From data bytes as pairs of hexadecimal digits.
    pub(crate) fn from_hex<'a>(
        id: Id,
        kind: Kind,
        pairs: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Self, FrameError> {
        let (mut bytes, mut length) = ([0; 64], 0);
        for pair in pairs {
            let byte = hex(pair).filter(|_| pair.len() == 2).ok_or(FrameError::Data)?;
            *bytes.get_mut(length).ok_or(FrameError::Length(length + 1))? = byte as u8;
            length += 1;
        }
        Self::new(id, kind, &bytes[..length])
    }

    /// Its identifier.
    pub fn id(&self) -> Id {
        self.id
    }

    /// What it is.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// How many bytes it holds, or asks for.
    pub fn length(&self) -> usize {
        self.length.into()
    }

    /// Empty for a remote frame.
    pub fn data(&self) -> &[u8] {
        if self.kind == Kind::Remote { &[] } else { &self.bytes[..self.length()] }
    }

    /// Empty for a remote frame.
    pub(crate) fn data_mut(&mut self) -> &mut [u8] {
        let length = self.data().len();
        &mut self.bytes[..length]
    }

    /// The lesser wins arbitration.
    pub(crate) fn priority(&self) -> (Id, bool) {
        (self.id, self.kind == Kind::Remote)
    }
}

/// One to eight hexadecimal digits.
pub(crate) fn hex(digits: &[u8]) -> Option<u32> {
    let number =
        digits.iter().try_fold(0, |number: u32, &digit| Some(number << 4 | char::from(digit).to_digit(16)?));
    number.filter(|_| (1..=8).contains(&digits.len()))
}

impl FromStr for Frame {
    type Err = FrameError;

    fn from_str(text: &str) -> Result<Self, FrameError> {
        let (id, rest) = text.trim().split_once('#').ok_or(FrameError::Form)?;
        // `_E` after eight bytes is a length code above 8, which means the same.
        let (id, rest) = (Id::parse(id)?, rest.split('_').next().unwrap_or_default());
        let (kind, data) = match rest.as_bytes() {
            [b'R' | b'r'] => return Self::remote(id, 0),
            [b'R' | b'r', length @ ..] => {
                return Self::remote(id, hex(length).ok_or(FrameError::Form)? as usize);
            }
            [b'#', flags, data @ ..] => {
                (Kind::Fd { switched: hex(&[*flags]).ok_or(FrameError::Form)? & 1 == 1 }, data)
            }
            data => (Kind::Data, data),
        };
        Self::from_hex(id, kind, data.split(|&byte| byte == b'.').flat_map(|group| group.chunks(2)))
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Data => write!(f, "{}#", self.id),
            Kind::Remote if self.length == 0 => write!(f, "{}#R", self.id),
            Kind::Remote => write!(f, "{}#R{}", self.id, self.length),
            Kind::Fd { switched } => write!(f, "{}##{}", self.id, u8::from(switched)),
        }?;
        self.data().iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
