//! The lines of slcan, the ASCII protocol of Lawicel's adapters and their imitators.

use std::io::Write;

use crate::frame::{LENGTHS, hex};
use crate::{Frame, Id, Kind};

pub(super) const BELL: u8 = 7;
/// A CAN FD frame with a time stamp is shorter.
const LONGEST_LINE: usize = 160;

/// The bytes that have arrived and are not yet lines.
#[derive(Default)]
pub(super) struct Lines {
    pub(super) bytes: Vec<u8>,
    taken: usize,
}

impl Lines {
    /// The next line without its carriage return, or a lone [`BELL`].
    pub(super) fn next(&mut self) -> Option<&[u8]> {
        let Some(length) = self.bytes[self.taken..].iter().position(|&byte| byte == b'\r' || byte == BELL)
        else {
            self.bytes.drain(..self.taken);
            self.bytes.truncate(LONGEST_LINE);
            self.bytes.reserve(1 << 14);
            self.taken = 0;
            return None;
        };
        let (start, end) = (self.taken, self.taken + length);
        self.taken = end + 1;
        Some(if self.bytes[end] == BELL { &[BELL] } else { self.bytes[start..end].trim_ascii() })
    }
}

pub(super) fn encode(frame: &Frame, out: &mut Vec<u8>) {
    let letter = match frame.kind() {
        Kind::Data => 't',
        Kind::Remote => 'r',
        Kind::Fd { switched: false } => 'd',
        Kind::Fd { switched: true } => 'b',
    };
    let letter = if frame.id().is_extended() { letter.to_ascii_uppercase() } else { letter };
    let code = LENGTHS.partition_point(|&length| usize::from(length) < frame.length());
    // Writing to memory cannot fail.
    let _ = write!(out, "{letter}{}{code:X}", frame.id());
    let _ = frame.data().iter().try_for_each(|byte| write!(out, "{byte:02X}"));
    out.push(b'\r');
}

/// `None` unless the line is exactly a frame, with or without a time stamp. Whatever follows a remote
/// frame's length is ignored.
pub(super) fn decode(line: &[u8]) -> Option<Frame> {
    let (letter, rest) = line.split_first()?;
    let extended = letter.is_ascii_uppercase();
    let (id, rest) = rest.split_at_checked(if extended { 8 } else { 3 })?;
    let (code, rest) = rest.split_at_checked(1)?;
    let (id, code) = (Id::new(hex(id)?, extended)?, hex(code)? as usize);
    let (kind, length) = match letter.to_ascii_lowercase() {
        b't' if code <= 8 => (Kind::Data, code),
        b'r' => return Frame::remote(id, code).ok(),
        letter @ (b'd' | b'b') => (Kind::Fd { switched: letter == b'b' }, LENGTHS[code].into()),
        _ => return None,
    };
    let (data, stamp) = rest.split_at_checked(2 * length)?;
    (stamp.is_empty() || matches!(stamp.len(), 4 | 8) && hex(stamp).is_some()).then_some(())?;
    Frame::from_hex(id, kind, data.chunks(2)).ok()
}
