//! Keeping a late reply from being taken for the answer to a later request.
//!
//! RTU and ASCII have no transaction id, but a device answers in the order that it was asked. So
//! the master remembers what each unit still owes, and credits a reply to the oldest request that it
//! could answer. Before a request whose reply would look like one that is owed, it sends a *check*:
//! a read whose reply looks different. Once that is answered, nothing older can still come.

use std::collections::VecDeque;

use tokio_modbus::Request;

use super::shape::Shape;
use crate::{Area, Span};

/// No device or converter is taken to hold more unanswered requests than this.
const MOST_OWED: usize = 256;
const MOST_KNOWN_READS: usize = 4;
/// How many answered repeats show that the missing reply was lost and not late.
const REPEATS: u8 = 4;

/// A request that is sent only to see its reply arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    /// A read that the unit has answered before, or that the caller offered.
    Known(Span),
    /// A read of the request's own addresses with another function. An exception will do.
    OtherFunction,
    /// The read itself, followed by a whole time-out of listening: the last resort, for a device
    /// that ignores everything but the reads that it is polled with.
    Repeat,
}

/// Whether the unit ignores every check, so that only [`Check::Repeat`] can bring it back.
#[derive(PartialEq)]
enum Deafness {
    Unknown,
    /// This many repeats have been answered, with the other checks ignored after the first. Late
    /// replies cannot keep up that uneven rhythm, short of a string of coincidences.
    Suspected(u8),
    /// It has answered reads of two shapes, so one of them can always check the other.
    RuledOut,
}

/// What one unit owes, and how to settle it.
pub(super) struct Doubt {
    owed: VecDeque<Shape>,
    /// The most promising first.
    checks: VecDeque<Check>,
    deafness: Deafness,
    last_read: Option<Shape>,
}

impl Default for Doubt {
    fn default() -> Self {
        let checks = [Check::OtherFunction, Check::Repeat].into();
        Self { owed: VecDeque::new(), checks, deafness: Deafness::Unknown, last_read: None }
    }
}

impl Doubt {
    pub(super) fn asked(&mut self, shape: Shape) {
        if self.owed.len() == MOST_OWED {
            self.owed.pop_front();
            // After so long a silence it may be another device that comes back.
            if self.deafness == Deafness::RuledOut {
                (self.deafness, self.last_read) = (Deafness::Unknown, None);
            }
        }
        self.owed.push_back(shape);
    }

    pub(super) fn owes(&self, shape: Shape) -> bool {
        self.owed.contains(&shape)
    }

    pub(super) fn owes_any(&self) -> bool {
        !self.owed.is_empty()
    }

    pub(super) fn expects(&self, pdu: &[u8]) -> bool {
        self.owed.iter().any(|shape| shape.admits(pdu))
    }

    /// Strikes off the oldest request that `pdu` could answer, and all before it. Returns how many
    /// are still owed, or `None` if it answers none.
    pub(super) fn credit(&mut self, pdu: &[u8]) -> Option<usize> {
        let oldest = self.owed.iter().position(|shape| shape.admits(pdu))?;
        let shape = self.owed.drain(..=oldest).next_back()?;
        if shape.is_read() && self.last_read.replace(shape).is_some_and(|last| last != shape) {
            self.deafness = Deafness::RuledOut;
        } else if self.owed.is_empty() && self.deafness != Deafness::RuledOut {
            self.deafness = Deafness::Unknown;
        }
        Some(self.owed.len())
    }

    pub(super) fn clear(&mut self) {
        self.owed.clear();
    }

    /// Makes `read` the first check to try.
    pub(super) fn offer(&mut self, read: Span) {
        self.prefer(Check::Known(read));
        if self.known_reads().count() > MOST_KNOWN_READS {
            let last = self.checks.iter().rposition(|check| matches!(check, Check::Known(_)));
            last.and_then(|last| self.checks.remove(last));
        }
    }

    /// Notes a read that was answered. It replaces its look-alikes, to keep the checks varied.
    pub(super) fn answered(&mut self, read: Span) {
        self.checks.retain(|check| !matches!(check, Check::Known(known) if look_alike(*known, read)));
        self.offer(read);
    }

    /// The best known read that cannot be mistaken for `request`.
    pub(super) fn known_check(&self, request: &Request<'_>) -> Option<Span> {
        self.known_reads().find(|&known| differs(known, request))
    }

    /// The best check of any kind to send before `request`, and what it reads.
    pub(super) fn check(&self, request: &Request<'_>) -> Option<(Check, Span)> {
        self.checks.iter().find_map(|&check| {
            let read = match check {
                Check::Known(known) => Some(known).filter(|&known| differs(known, request)),
                // It reads addresses that nobody listed, so only where nothing else can serve.
                Check::OtherFunction if self.known_check(request).is_some() => None,
                Check::OtherFunction => other_function(request),
                Check::Repeat => Span::read_by(request).filter(|_| self.deafness != Deafness::RuledOut),
            };
            Some((check, read?))
        })
    }

    pub(super) fn check_answered(&mut self, check: Check) {
        match (check, &self.deafness) {
            (Check::Repeat, Deafness::RuledOut) => {}
            (Check::Repeat, Deafness::Unknown) => {
                self.deafness = Deafness::Suspected(1);
                self.postpone(check);
            }
            (Check::Repeat, &Deafness::Suspected(repeats)) if repeats + 1 < REPEATS => {
                self.deafness = Deafness::Suspected(repeats + 1);
            }
            (Check::Repeat, Deafness::Suspected(_)) => {
                self.deafness = Deafness::Unknown;
                self.clear();
            }
            _ => self.prefer(check),
        }
    }

    pub(super) fn check_ignored(&mut self, check: Check) {
        if check == Check::Repeat && self.deafness != Deafness::RuledOut {
            self.deafness = Deafness::Unknown;
        }
        self.postpone(check);
    }

    fn postpone(&mut self, check: Check) {
        self.checks.retain(|&other| other != check);
        self.checks.push_back(check);
    }

    fn prefer(&mut self, check: Check) {
        self.checks.retain(|&other| other != check);
        self.checks.push_front(check);
    }

    fn known_reads(&self) -> impl Iterator<Item = Span> {
        self.checks.iter().filter_map(|check| match check {
            Check::Known(read) => Some(*read),
            _ => None,
        })
    }
}

fn look_alike(a: Span, b: Span) -> bool {
    let size = |span: Span| if span.area().holds_bits() { span.count().div_ceil(8) } else { span.count() };
    a.area() == b.area() && size(a) == size(b)
}

fn differs(read: Span, request: &Request<'_>) -> bool {
    Span::read_by(request).is_none_or(|asked| !look_alike(read, asked))
}

fn other_function(request: &Request<'_>) -> Option<Span> {
    match *request {
        Request::ReadCoils(start, count) => Span::new(Area::DiscreteInput, start, count),
        Request::ReadDiscreteInputs(start, count) => Span::new(Area::Coil, start, count),
        Request::ReadHoldingRegisters(start, count) => Span::new(Area::InputRegister, start, count),
        Request::ReadInputRegisters(start, count) => Span::new(Area::HoldingRegister, start, count),
        Request::WriteSingleCoil(start, _) | Request::WriteMultipleCoils(start, _) => {
            Span::new(Area::Coil, start, 1)
        }
        Request::WriteSingleRegister(start, _)
        | Request::WriteMultipleRegisters(start, _)
        | Request::MaskWriteRegister(start, ..)
        | Request::ReadWriteMultipleRegisters(start, ..) => Span::new(Area::HoldingRegister, start, 1),
        _ => Span::new(Area::HoldingRegister, 0, 1),
    }
}
