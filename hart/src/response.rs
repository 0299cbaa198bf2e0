//! The two bytes that begin every reply: a response code or communication errors, and the device's status.

use std::fmt;

use crate::{Answer, Frame, Kind};

/// A device's verdict on a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ResponseCode(pub u8);

#[allow(missing_docs, reason = "the constants are the protocol's own names")]
impl ResponseCode {
    pub(crate) const SUCCESS: Self = Self(0);
    pub const INVALID_SELECTION: Self = Self(2);
    pub(crate) const TOO_LARGE: Self = Self(3);
    pub const TOO_SMALL: Self = Self(4);
    pub(crate) const TOO_FEW_DATA: Self = Self(5);
    pub const DEVICE_SPECIFIC: Self = Self(6);
    pub const WRITE_PROTECTED: Self = Self(7);
    pub const BUSY: Self = Self(32);
    pub(crate) const DELAYED: Self = Self(33);
    pub(crate) const STILL_DELAYED: Self = Self(34);
    pub(crate) const DELAYED_CONFLICT: Self = Self(36);
    pub const NOT_IMPLEMENTED: Self = Self(64);

    /// Whether the command was carried out, and the reply has its data, although something deviates.
    pub fn is_warning(self) -> bool {
        matches!(self.0, 8 | 14 | 24..=27 | 30 | 31 | 96..=127)
    }
}

impl fmt::Display for ResponseCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match self.0 {
            0 => "success",
            2 => "invalid selection",
            3 => "value too large",
            4 => "value too small",
            5 => "too few data bytes",
            6 => "device-specific error",
            7 => "write-protected",
            16 => "access restricted",
            32 => "busy",
            33 | 34 => "the response is delayed",
            35 => "the delayed response has failed",
            36 => "another delayed response is under way",
            64 => "command not implemented",
            _ if self.is_warning() => "a warning of this command",
            _ => "an error of this command",
        };
        write!(f, "response code {} ({meaning})", self.0)
    }
}

/// What was wrong with the request as the device received it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CommunicationErrors(pub u8);

impl fmt::Display for CommunicationErrors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = [
            "reserved",
            "buffer overflow",
            "communication failure",
            "check byte",
            "framing",
            "overrun",
            "parity",
        ];
        write!(f, "communication error {:02X} ({})", self.0, flags(self.0, &names))
    }
}

/// A device's state, as in each of its replies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Status(pub u8);

#[allow(missing_docs, reason = "the constants are the protocol's own names")]
impl Status {
    pub const PV_OUT_OF_LIMITS: Self = Self(0x01);
    pub const OTHER_OUT_OF_LIMITS: Self = Self(0x02);
    pub const CURRENT_SATURATED: Self = Self(0x04);
    pub const CURRENT_FIXED: Self = Self(0x08);
    pub const COLD_START: Self = Self(0x20);
    pub const CONFIGURATION_CHANGED: Self = Self(0x40);
    pub const MALFUNCTION: Self = Self(0x80);

    /// Whether this flag is set.
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = [
            "primary variable out of limits",
            "another variable out of limits",
            "loop current saturated",
            "loop current fixed",
            "more status available",
            "cold start",
            "configuration changed",
            "device malfunction",
        ];
        f.write_str(&flags(self.0, &names))
    }
}

fn flags(byte: u8, names: &[&str]) -> String {
    let set: Vec<&str> = names
        .iter()
        .enumerate()
        .rev()
        .filter(|(bit, _)| byte >> bit & 1 == 1)
        .map(|(_, name)| *name)
        .collect();
    if set.is_empty() { "no flag".into() } else { set.join(", ") }
}

/// Why a reply holds no answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Rejection {
    #[error("{0}")]
    Communication(CommunicationErrors),
    #[error("{0}")]
    Command(ResponseCode),
    #[error("a reply with too few data")]
    Short,
}

/// A reply or a burst frame, understood.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// Its data, or why it has none.
    pub answer: Result<Answer, Rejection>,
    /// What comes with an answer that is not a plain success.
    pub warning: Option<ResponseCode>,
    /// It means nothing after a communication error.
    pub status: Status,
}

impl Response {
    /// `None` for a request, and for a frame that lacks even the first two bytes.
    pub fn parse(frame: &Frame) -> Option<Self> {
        let (&[code, status], data) =
            frame.data.split_first_chunk().filter(|_| frame.kind != Kind::Request)?;
        let warning = Some(ResponseCode(code)).filter(|code| code.is_warning());
        let answer = match code {
            0x80.. => Err(Rejection::Communication(CommunicationErrors(code))),
            1.. if warning.is_none() => Err(Rejection::Command(ResponseCode(code))),
            _ => {
                Answer::parse(frame.command, data).ok_or(warning.map_or(Rejection::Short, Rejection::Command))
            }
        };
        Some(Self { answer, warning, status: Status(status) })
    }
}
