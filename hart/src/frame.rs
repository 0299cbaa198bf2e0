//! A frame from its delimiter to its check byte. The preambles before it belong to the line.

use std::fmt;

use crate::Command;

const LONG: u8 = 0x80;
const PRIMARY: u8 = 0x80;
const BURSTING: u8 = 0x40;

/// Which device a frame is for, or from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Address {
    /// 0 to 15 in HART 5, and to 63 since.
    Poll(u8),
    /// 38 bits, from the device's [identity](crate::Identity::address). All zeros is the broadcast.
    Long([u8; 5]),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Poll(number) => write!(f, "poll address {number}"),
            Self::Long([a, b, c, d, e]) => write!(f, "{a:02X}{b:02X}-{c:02X}{d:02X}{e:02X}"),
        }
    }
}

/// Who sends a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A device, unasked (BACK).
    Burst = 1,
    /// A master (STX).
    Request = 2,
    /// A device, asked (ACK).
    Reply = 6,
}

/// One frame.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Frame {
    pub kind: Kind,
    pub address: Address,
    /// Whether it is from or for the primary master, and not the secondary.
    pub primary: bool,
    /// Whether the device is in burst mode.
    pub bursting: bool,
    /// Up to three bytes.
    pub expansion: Vec<u8>,
    pub command: u8,
    /// Up to 255 bytes. A device's begin with its response code and its status.
    pub data: Vec<u8>,
}

/// Bytes that are not one sound frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum FrameError {
    #[error("{0:02X} is not a delimiter, such as 02, 82, 06 or 86")]
    Delimiter(u8),
    #[error("there are {found} bytes, and the frame takes {expected}")]
    Length { found: usize, expected: usize },
    #[error("the check byte is {found:02X}, and the bytes before it give {expected:02X}")]
    Check { found: u8, expected: u8 },
}

impl Frame {
    /// A master's request.
    pub fn request(address: Address, primary: bool, command: &Command) -> Self {
        let (command, data) = command.encode();
        Self { kind: Kind::Request, address, primary, bursting: false, expansion: Vec::new(), command, data }
    }

    /// Whether this is the reply to `request`, and not a burst frame or another master's reply.
    pub(crate) fn answers(&self, request: &Self) -> bool {
        let same_device = self.address == request.address || request.address == Address::Long([0; 5]);
        self.kind == Kind::Reply
            && same_device
            && (self.primary, self.command) == (request.primary, request.command)
    }

    /// What is beyond a field's limit is left out.
    pub fn encode(&self) -> Vec<u8> {
        let (expansion, data) =
            (&self.expansion[..self.expansion.len().min(3)], &self.data[..self.data.len().min(255)]);
        let mut bytes = vec![self.kind as u8 | (expansion.len() as u8) << 5];
        match self.address {
            Address::Poll(number) => bytes.push(number),
            Address::Long(address) => {
                bytes[0] |= LONG;
                bytes.extend(address);
            }
        }
        bytes[1] = bytes[1] & 0x3F
            | if self.primary { PRIMARY } else { 0 }
            | if self.bursting { BURSTING } else { 0 };
        bytes.extend(expansion.iter().chain(&[self.command, data.len() as u8]).chain(data));
        bytes.push(check(&bytes));
        bytes
    }

    /// Reads exactly one frame.
    pub fn decode(bytes: &[u8]) -> Result<Self, FrameError> {
        let frame = Self::decode_unchecked(bytes)?;
        match (bytes[bytes.len() - 1], check(bytes)) {
            (_, 0) => Ok(frame),
            (found, difference) => Err(FrameError::Check { found, expected: found ^ difference }),
        }
    }

    pub(crate) fn decode_unchecked(bytes: &[u8]) -> Result<Self, FrameError> {
        let (kind, header, expected) = shape(bytes)?;
        if bytes.len() != expected {
            return Err(FrameError::Length { found: bytes.len(), expected });
        }
        let (address, after) = match *bytes {
            [delimiter, a, b, c, d, e, ..] if delimiter & LONG != 0 => {
                (Address::Long([a & 0x3F, b, c, d, e]), 6)
            }
            _ => (Address::Poll(bytes[1] & 0x3F), 2),
        };
        Ok(Self {
            kind,
            address,
            primary: bytes[1] & PRIMARY != 0,
            bursting: bytes[1] & BURSTING != 0,
            expansion: bytes[after..header - 2].to_vec(),
            command: bytes[header - 2],
            data: bytes[header..expected - 1].to_vec(),
        })
    }
}

/// The kind of the frame that `bytes` begin, the size of its header, and its whole size. While the
/// header is incomplete, that is the least possible.
pub(crate) fn shape(bytes: &[u8]) -> Result<(Kind, usize, usize), FrameError> {
    let &delimiter = bytes.first().ok_or(FrameError::Length { found: 0, expected: 5 })?;
    let kind =
        [Kind::Burst, Kind::Request, Kind::Reply].into_iter().find(|&kind| delimiter & 0x1F == kind as u8);
    let header = if delimiter & LONG == 0 { 4 } else { 8 } + usize::from(delimiter >> 5 & 3);
    Ok((
        kind.ok_or(FrameError::Delimiter(delimiter))?,
        header,
        header + bytes.get(header - 1).map_or(0, |&count| usize::from(count)) + 1,
    ))
}

fn check(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |check, byte| check ^ byte)
}
