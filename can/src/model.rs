//! A bus of classic controllers, bit by bit: arbitration, error and overload frames, fault confinement.
//!
//! The numbered rules are those for the error counters in ISO 11898-1.

use std::fmt;

use crate::wire::{self, Decoder, Error, Field, Run};
use crate::{Frame, Kind};

const PASSIVE: u16 = 128;
const BUS_OFF: u16 = 256;
const FLAG: u8 = 6;
const DELIMITER: u8 = 8;

/// How far a controller's errors have confined it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// It signals errors with dominant bits.
    Active,
    /// Still active, with a counter at 96 or more.
    Warning,
    /// It cannot disturb others' frames, and waits between its own.
    Passive,
    /// It takes no part.
    BusOff,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["error-active", "error-warning", "error-passive", "bus-off"][*self as usize])
    }
}

/// What a bit has meant to a controller.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Event {
    Sent(Frame),
    Received(Frame),
    LostArbitration,
    Error(Error),
    Overload,
}

#[derive(Debug, Clone, Copy, Default)]
enum Phase {
    #[default]
    Idle,
    Frame(Decoder),
    /// An active error flag or an overload flag, with the bits sent.
    Flag {
        sent: u8,
        error: bool,
    },
    /// It ends after six equal bits. `spared` is the exception to rule 3 for a lone transmitter.
    PassiveFlag {
        run: Run,
        spared: bool,
    },
    /// The others' flags, with the dominant bits since ours.
    Echo {
        dominant: u32,
        error: bool,
    },
    Delimiter(u8),
    Intermission(u8),
    /// An error-passive transmitter's eight further bits.
    Suspend(u8),
    BusOff {
        recessive: u8,
        sequences: u8,
    },
}

/// One node.
#[derive(Debug, Default)]
pub struct Controller {
    phase: Phase,
    /// By priority, and then by age.
    queue: Vec<Frame>,
    /// The frame on the wire, and the levels still to send, last first.
    sending: Option<(Frame, Vec<bool>)>,
    /// From its start of frame until it loses arbitration or another frame starts.
    transmitter: bool,
    transmit_errors: u16,
    receive_errors: u16,
    overloads: u8,
}

impl Controller {
    /// Queues a frame, which is repeated until it gets through. Says `false` for CAN FD.
    pub fn send(&mut self, frame: Frame) -> bool {
        let classic = !matches!(frame.kind(), Kind::Fd { .. });
        if classic {
            self.queue
                .insert(self.queue.partition_point(|other| other.priority() <= frame.priority()), frame);
        }
        classic
    }

    /// How many frames wait, with the one on the wire.
    pub(crate) fn waiting(&self) -> usize {
        self.queue.len()
    }

    /// Delays the frame after the next one by overload frames, of which two at most are allowed.
    pub fn request_overload(&mut self) {
        self.overloads = (self.overloads + 1).min(2);
    }

    /// The transmit and the receive error counter.
    pub fn counters(&self) -> (u16, u16) {
        (self.transmit_errors, self.receive_errors)
    }

    /// What the counters amount to.
    pub fn state(&self) -> State {
        match self.transmit_errors.max(self.receive_errors) {
            BUS_OFF.. => State::BusOff,
            PASSIVE.. => State::Passive,
            96.. => State::Warning,
            _ => State::Active,
        }
    }

    /// Whether a recessive bus would change nothing.
    pub fn is_idle(&self) -> bool {
        matches!(self.phase, Phase::Idle) && self.queue.is_empty()
    }

    /// The level that it puts on the bus for the next bit. [`sample`](Self::sample) must follow.
    fn drive(&mut self) -> bool {
        if matches!(self.phase, Phase::Idle) && !self.queue.is_empty() {
            self.begin(true);
        }
        match (self.phase, &self.sending) {
            (Phase::Frame(_), Some((_, levels))) => levels.last().copied().unwrap_or(true),
            (Phase::Frame(decoder), None) => decoder.field() != Field::AckSlot || !decoder.is_sound(),
            (Phase::Flag { .. }, _) => false,
            _ => true,
        }
    }

    /// Takes the level that it sees on the bus.
    pub fn sample(&mut self, level: bool) -> Option<Event> {
        let event = self.advance(level);
        if self.state() == State::BusOff && !matches!(self.phase, Phase::BusOff { .. }) {
            self.phase = Phase::BusOff { recessive: 0, sequences: 0 };
        }
        event
    }

    fn advance(&mut self, level: bool) -> Option<Event> {
        let suspended = self.transmitter && self.state() == State::Passive;
        self.phase = match (self.phase, level) {
            (Phase::Frame(decoder), _) => return self.frame_bit(decoder, level),
            (Phase::Idle | Phase::Suspend(_) | Phase::Intermission(2), false) => {
                // A start of frame in the last bit of the intermission counts as our own too.
                self.begin(matches!(self.phase, Phase::Intermission(_)) && !suspended);
                return self.advance(level);
            }
            (Phase::Intermission(_) | Phase::Delimiter(7), false) => return Some(self.overload()),
            (Phase::Intermission(2), true) if suspended => Phase::Suspend(0),
            (Phase::Idle | Phase::Intermission(2) | Phase::Suspend(7), true) => Phase::Idle,
            (Phase::Intermission(bits), true) => Phase::Intermission(bits + 1),
            (Phase::Suspend(bits), true) => Phase::Suspend(bits + 1),
            // Rules 4 and 5.
            (Phase::Flag { .. }, true) => return Some(self.fail(Error::Bit, 8, 8)),
            (Phase::Flag { sent, error }, false) if sent + 1 < FLAG => Phase::Flag { sent: sent + 1, error },
            (Phase::Flag { error, .. }, false) => Phase::Echo { dominant: 0, error },
            (Phase::PassiveFlag { mut run, spared }, _) => {
                self.count(if spared && !level { 8 } else { 0 }, 0);
                run.push(level);
                match run.length {
                    FLAG => Phase::Echo { dominant: 0, error: true },
                    _ => Phase::PassiveFlag { run, spared: spared && level },
                }
            }
            (Phase::Echo { dominant, error }, false) => {
                // Rule 2: it was first to see the error, so the fault is probably its own. Then rule 6.
                self.count(0, if dominant == 0 && error { 8 } else { 0 });
                if dominant % 8 == 7 {
                    self.count(8, 8);
                }
                Phase::Echo { dominant: dominant.wrapping_add(1), error }
            }
            (Phase::Echo { .. }, true) => Phase::Delimiter(1),
            (Phase::Delimiter(_), false) => return Some(self.fail(Error::Form, 8, 1)),
            (Phase::Delimiter(bits), true) if bits + 1 < DELIMITER => Phase::Delimiter(bits + 1),
            (Phase::Delimiter(_), true) => self.interframe(),
            (Phase::BusOff { sequences, .. }, false) => Phase::BusOff { recessive: 0, sequences },
            (Phase::BusOff { recessive: 10, sequences: 127 }, true) => {
                (self.transmit_errors, self.receive_errors) = (0, 0);
                Phase::Idle
            }
            (Phase::BusOff { recessive: 10, sequences }, true) => {
                Phase::BusOff { recessive: 0, sequences: sequences + 1 }
            }
            (Phase::BusOff { recessive, sequences }, true) => {
                Phase::BusOff { recessive: recessive + 1, sequences }
            }
        };
        None
    }

    fn begin(&mut self, may_send: bool) {
        self.sending = self.queue.first().filter(|_| may_send).map(|frame| {
            let mut levels: Vec<bool> = wire::encode(frame).into_iter().flatten().collect();
            levels.reverse();
            (*frame, levels)
        });
        (self.phase, self.transmitter) = (Phase::Frame(Decoder::default()), self.sending.is_some());
    }

    fn frame_bit(&mut self, mut decoder: Decoder, level: bool) -> Option<Event> {
        let (field, mut event) = (decoder.field(), None);
        let sent = self.sending.as_mut().and_then(|(_, levels)| levels.pop());
        match (sent, field) {
            (Some(_), Field::AckSlot) if level => {
                let spared = self.state() == State::Passive;
                let event = self.fail(Error::Ack, if spared { 0 } else { 8 }, 0);
                if spared {
                    self.phase = Phase::PassiveFlag { run: Run::default(), spared };
                }
                return Some(event);
            }
            (None, Field::AckSlot) if level && decoder.is_sound() => {
                return Some(self.fail(Error::Bit, 0, 1));
            }
            (None, _) | (_, Field::AckSlot) => {}
            (Some(sent), _) if sent == level => {}
            // The second exception to rule 3.
            (Some(true), Field::Arbitration) if decoder.is_stuff_bit() => {
                return Some(self.fail(Error::Stuff, 0, 0));
            }
            (Some(true), Field::Arbitration) => {
                (self.sending, self.transmitter, event) = (None, false, Some(Event::LostArbitration));
            }
            (_, Field::Arbitration | Field::Body) => return Some(self.fail(Error::Bit, 8, 0)),
            _ => return Some(self.fail(Error::Form, 8, 0)),
        }
        if let Field::EndOfFrame(6..) = field {
            self.phase = self.interframe();
            let Some((frame, _)) = self.sending.take() else { return (!level).then(|| self.overload()) };
            self.queue.iter().position(|other| *other == frame).map(|at| self.queue.remove(at));
            self.transmit_errors = self.transmit_errors.saturating_sub(1);
            return Some(Event::Sent(frame));
        }
        match decoder.push(level) {
            Err(error) => return Some(self.fail(error, 8, 1)),
            Ok(Some(frame)) if !self.transmitter => {
                self.receive_errors = self.receive_errors.saturating_sub(1).min(PASSIVE - 1);
                event = Some(Event::Received(frame));
            }
            Ok(_) => {}
        }
        self.phase = Phase::Frame(decoder);
        event
    }

    fn interframe(&mut self) -> Phase {
        let Some(left) = self.overloads.checked_sub(1) else { return Phase::Intermission(0) };
        self.overloads = left;
        Phase::Flag { sent: 0, error: false }
    }

    fn overload(&mut self) -> Event {
        self.phase = Phase::Flag { sent: 0, error: false };
        Event::Overload
    }

    /// Starts an error flag. The error that makes a controller passive still gets an active one.
    fn fail(&mut self, error: Error, as_transmitter: u16, as_receiver: u16) -> Event {
        self.phase = match self.state() {
            State::Passive => Phase::PassiveFlag { run: Run::default(), spared: false },
            _ => Phase::Flag { sent: 0, error: true },
        };
        self.sending = None;
        self.count(as_transmitter, as_receiver);
        Event::Error(error)
    }

    fn count(&mut self, as_transmitter: u16, as_receiver: u16) {
        if self.transmitter {
            self.transmit_errors += as_transmitter;
        } else {
            self.receive_errors = (self.receive_errors + as_receiver).min(BUS_OFF - 1);
        }
    }
}

/// The wired AND of what `nodes` drive for the next bit. Each must then [sample](Controller::sample)
/// it, or whatever a disturbance has made of it.
pub fn level<'a>(nodes: impl IntoIterator<Item = &'a mut Controller>) -> bool {
    nodes.into_iter().fold(true, |level, node| level & node.drive())
}
