//! A classic frame as levels on the bus, by ISO 11898-1. `true` is recessive, and `false` dominant.

use std::iter::repeat_n;

use crate::{Frame, Id, Kind};

/// The recessive bits between frames.
pub const INTERMISSION: u32 = 3;
/// The CRC delimiter, the ACK slot and its delimiter, and the end of frame.
const TRAILER: usize = 10;

/// The five kinds of error that a controller detects.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("bit error: the bus did not carry the level that was sent")]
    Bit,
    #[error("stuff error: six equal bits in a row")]
    Stuff,
    #[error("CRC error: the check does not match the frame")]
    Crc,
    #[error("form error: a dominant bit in a delimiter or the end of frame")]
    Form,
    #[error("ACK error: no node acknowledged the frame")]
    Ack,
}

/// Up to 128 bits, in the order that they are sent.
#[derive(Debug, Clone, Copy, Default)]
struct Bits {
    value: u128,
    count: u32,
}

impl Bits {
    fn push(&mut self, value: u32, width: u32) {
        *self = Self { value: self.value << width | u128::from(value), count: self.count + width };
    }

    fn field(self, start: u32, width: u32) -> Option<u32> {
        Some((self.value >> self.count.checked_sub(start + width)?) as u32 & ((1 << width) - 1))
    }

    fn levels(self) -> impl Iterator<Item = bool> {
        (0..self.count).rev().map(move |shift| self.value >> shift & 1 == 1)
    }

    /// CRC-15. Zeros in front do not change it, so it can be taken over whole bytes.
    fn crc(self) -> u16 {
        const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_15_CAN);
        CRC.checksum(&self.value.to_be_bytes())
    }

    /// From the start of frame to the last data bit.
    fn of(frame: &Frame) -> Self {
        let (mut bits, id) = (Self::default(), frame.id());
        if id.is_extended() {
            bits.push(id.number() >> 18, 12);
            bits.push(0b11 << 18 | id.number() & 0x3FFFF, 20);
        } else {
            bits.push(id.number(), 12);
        }
        bits.push(u32::from(frame.kind() == Kind::Remote) << 6 | frame.length() as u32, 7);
        frame.data().iter().for_each(|&byte| bits.push(byte.into(), 8));
        bits
    }
}

/// Counts equal levels, to tell where a stuff bit is due.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Run {
    level: bool,
    pub(crate) length: u8,
}

impl Run {
    pub(crate) fn push(&mut self, level: bool) {
        *self = Self { level, length: if level == self.level { self.length + 1 } else { 1 } };
    }

    fn stuff_bit(self) -> Option<bool> {
        (self.length == 5).then_some(!self.level)
    }
}

/// A classic frame's CRC-15.
pub fn crc(frame: &Frame) -> Option<u16> {
    matches!(frame.kind(), Kind::Data | Kind::Remote).then(|| Bits::of(frame).crc())
}

/// What a transmitter sends, from the start of frame to its end, with the ACK slot recessive.
/// `None` for CAN FD.
pub fn encode(frame: &Frame) -> Option<impl Iterator<Item = bool> + use<>> {
    let check = crc(frame)?;
    let (mut bits, mut run) = (Bits::of(frame), Run::default());
    bits.push(check.into(), 15);
    let mut levels = bits.levels();
    let stuffed = std::iter::from_fn(move || {
        run.stuff_bit().or_else(|| levels.next()).inspect(|&level| run.push(level))
    });
    Some(stuffed.chain(repeat_n(true, TRAILER)))
}

/// How many bit times a frame takes, with its intermission. For CAN FD, [`longest`].
pub fn length(frame: &Frame) -> u32 {
    encode(frame).map_or_else(|| longest(frame), |levels| levels.count() as u32 + INTERMISSION)
}

/// The same, with as many stuff bits as any frame of its format and length could have. All of a CAN FD
/// frame is counted at the lower bit rate.
pub fn longest(frame: &Frame) -> u32 {
    let data = 8 * frame.data().len() as u32;
    let (stuffed, fixed) = match (frame.kind(), frame.id().is_extended()) {
        (Kind::Fd { .. }, extended) => {
            (if extended { 41 } else { 22 } + data, if data > 128 { 32 } else { 27 })
        }
        (_, extended) => (if extended { 54 } else { 34 } + data, 0),
    };
    stuffed + (stuffed - 1) / 4 + fixed + TRAILER as u32 + INTERMISSION
}

/// Which part of a frame a bit belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    Arbitration,
    /// The control field, the data and the CRC.
    Body,
    CrcDelimiter,
    AckSlot,
    AckDelimiter,
    /// From 0 to 6.
    EndOfFrame(u8),
}

/// Reads one frame, from its start bit on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Decoder {
    bits: Bits,
    run: Run,
    /// Bits after the CRC.
    trailer: u8,
    acknowledged: bool,
}

impl Decoder {
    /// Takes the next level. The frame is valid at the sixth bit of its end; a CRC error comes at the
    /// ACK delimiter, where a controller signals it.
    pub fn push(&mut self, level: bool) -> Result<Option<Frame>, Error> {
        let field = self.field();
        match field {
            Field::Arbitration | Field::Body => {
                match self.run.stuff_bit() {
                    Some(due) if due != level => return Err(Error::Stuff),
                    Some(_) => {}
                    None => self.bits.push(level.into(), 1),
                }
                self.run.push(level);
                return Ok(None);
            }
            Field::AckSlot => self.acknowledged = !level,
            Field::EndOfFrame(6..) => return Ok(None),
            _ if !level => return Err(Error::Form),
            Field::AckDelimiter if !self.is_sound() => return Err(Error::Crc),
            _ => {}
        }
        self.trailer += 1;
        Ok((field == Field::EndOfFrame(5)).then(|| self.frame()).flatten())
    }

    /// Whether the ACK slot was dominant.
    pub(crate) fn acknowledged(&self) -> bool {
        self.acknowledged
    }

    pub(crate) fn missed_ack(&self) -> bool {
        self.field() == Field::AckDelimiter && !self.acknowledged && self.is_sound()
    }

    /// The field of the next bit.
    pub(crate) fn field(&self) -> Field {
        let whole = self.shape().is_some_and(|(_, header, bytes)| self.bits.count == header + 8 * bytes + 15);
        match self.trailer {
            _ if self.bits.count < if self.bits.field(13, 1) == Some(1) { 33 } else { 14 } => {
                Field::Arbitration
            }
            0 if !whole || self.is_stuff_bit() => Field::Body,
            0 => Field::CrcDelimiter,
            1 => Field::AckSlot,
            2 => Field::AckDelimiter,
            later => Field::EndOfFrame(later - 3),
        }
    }

    pub(crate) fn is_stuff_bit(&self) -> bool {
        self.run.stuff_bit().is_some()
    }

    /// Whether the CRC holds, once it has been read.
    pub(crate) fn is_sound(&self) -> bool {
        self.bits.crc() == 0
    }

    /// The kind, the bits before the data, and the data bytes. Length codes above 8 mean 8.
    fn shape(&self) -> Option<(Kind, u32, u32)> {
        let header = if self.bits.field(13, 1)? == 1 { 39 } else { 19 };
        let length = self.bits.field(header - 4, 4)?.min(8);
        Some(if self.bits.field(header - 7, 1)? == 1 {
            (Kind::Remote, header, 0)
        } else {
            (Kind::Data, header, length)
        })
    }

    fn frame(&self) -> Option<Frame> {
        let ((kind, header, _), base) = (self.shape()?, self.bits.field(1, 11)?);
        let id = if header == 39 {
            Id::new(base << 18 | self.bits.field(14, 18)?, true)
        } else {
            Id::new(base, false)
        };
        let data: [u8; 8] =
            std::array::from_fn(|at| self.bits.field(header + 8 * at as u32, 8).unwrap_or(0) as u8);
        Frame::new(id?, kind, &data[..self.bits.field(header - 4, 4)?.min(8) as usize]).ok()
    }
}
