//! Finding frames in what arrives, and deciding which request each one answers.

use std::time::Instant;

use tokio_modbus::Response;

use super::doubt::Check;
use super::{Fault, Master};
use crate::echo::Heard;
use crate::frame::{Cut, Frame};
use crate::pdu::{EXCEPTION, response};
use crate::{Framing, Span, Traffic};

/// What a frame means for the exchange under way.
enum Verdict {
    /// It is the reply, and can be nothing else.
    Reply,
    /// It looks like the reply, but is credited to an older request.
    Doubtful,
    /// It is meant as the reply, but does not fit.
    Mismatch,
    Unrelated,
}

impl Master {
    /// Takes bytes from the line. Call it also between requests, so that late replies are counted.
    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        if bytes.is_empty() || self.out_of_step {
            return;
        }
        self.quiet_since = Some(now);
        let mut inbox = std::mem::take(&mut self.inbox);
        inbox.extend_from_slice(bytes);
        let (mut taken, mut at) = (0, 0);
        while at < inbox.len() {
            let rest = &inbox[at..];
            let (frame, size) = match self.echo.hear(rest) {
                Heard::Whole(size) => (None, size),
                Heard::Beginning => break,
                Heard::No => match self.framing.cut(rest, response::length) {
                    Cut::Frame(frame, size) => (Some(frame), size),
                    Cut::Incomplete if self.is_worth_waiting_for(rest) => break,
                    _ if self.framing == Framing::Tcp => {
                        self.out_of_step = true;
                        at = inbox.len();
                        break;
                    }
                    _ => {
                        at += 1;
                        continue;
                    }
                },
            };
            self.skip(&inbox[taken..at]);
            self.monitor.show(if frame.is_some() { Traffic::Received } else { Traffic::Echo }, &rest[..size]);
            if let Some(frame) = frame {
                self.take(frame);
            }
            at += size;
            taken = at;
        }
        self.skip(&inbox[taken..at]);
        inbox.drain(..at);
        self.inbox = inbox;
    }

    /// Almost any junk looks like the start of some RTU frame, so wait only for one that is owed.
    /// Not looking inside that one also keeps its data from being taken for a frame.
    fn is_worth_waiting_for(&self, start: &[u8]) -> bool {
        self.framing != Framing::Rtu
            || self.units.get(&start[0]).is_some_and(|unit| unit.expects(&start[1..]))
    }

    fn skip(&mut self, junk: &[u8]) {
        self.monitor.show(Traffic::Junk, junk);
        if let Some(exchange) = self.call.as_mut().and_then(|call| call.exchange.as_mut()) {
            exchange.junk += junk.len();
        }
    }

    pub(super) fn take(&mut self, frame: Frame) {
        if let Some(ahead) = self.ahead.iter_mut().find(|ahead| ahead.transaction == frame.transaction) {
            ahead.reply.get_or_insert(frame);
            return;
        }
        let verdict = match self.framing {
            Framing::Tcp => self.judge_by_transaction(&frame),
            Framing::Rtu | Framing::Ascii => self.judge_by_order(&frame),
        };
        let Some(call) = &mut self.call else { return };
        let Some(exchange) = &mut call.exchange else { return };
        let doubt = self.units.entry(call.unit).or_default();
        if matches!(verdict, Verdict::Reply | Verdict::Doubtful) {
            exchange.heard = true;
        }
        match (verdict, exchange.check) {
            (Verdict::Unrelated, _) | (Verdict::Doubtful, None | Some(Check::Repeat)) => return,
            (Verdict::Mismatch, check) => {
                check.inspect(|&check| doubt.check_ignored(check));
                call.outcome = Some(Err(Fault::Mismatch));
            }
            (Verdict::Reply, Some(Check::Repeat)) => call.checked = true,
            (Verdict::Reply | Verdict::Doubtful, Some(check)) => {
                doubt.check_answered(check);
                call.checked = true;
            }
            (Verdict::Reply, None) => {
                let mut outcome = match response::decode(&frame.pdu) {
                    Some(answer) => answer.map_err(Fault::Exception),
                    None => Err(Fault::Mismatch),
                };
                if let (Ok(response), Some(read)) = (&mut outcome, Span::read_by(&call.request)) {
                    doubt.answered(read);
                    if let Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) = response {
                        bits.truncate(read.count().into());
                    }
                }
                call.outcome = Some(outcome);
            }
        }
        self.echo.give_up(exchange.junk);
        call.exchange = None;
    }

    fn judge_by_transaction(&mut self, frame: &Frame) -> Verdict {
        self.abandoned.retain(|&id| id != frame.transaction);
        let Some(call) = self.call.as_ref().filter(|_| frame.transaction == self.transaction) else {
            return Verdict::Unrelated;
        };
        let Some(exchange) = &call.exchange else { return Verdict::Unrelated };
        self.units.entry(call.unit).or_default().clear();
        // 0 and 255 mean "whoever is at this address", and that device may sign with its own id.
        let from_our_unit = frame.unit == call.unit || matches!(call.unit, 0 | 255);
        if from_our_unit && exchange.shape.admits(&frame.pdu) { Verdict::Reply } else { Verdict::Mismatch }
    }

    fn judge_by_order(&mut self, frame: &Frame) -> Verdict {
        // On ASCII the late echo of a read request arrives as a sound frame too.
        if response::length(&frame.pdu) != crate::pdu::Length::Known(frame.pdu.len()) {
            return Verdict::Unrelated;
        }
        let still_owed = self.units.get_mut(&frame.unit).and_then(|doubt| doubt.credit(&frame.pdu));
        let call = self.call.as_ref().filter(|call| call.unit == frame.unit && !self.is_broadcast(call.unit));
        let Some(exchange) = call.and_then(|call| call.exchange.as_ref()) else {
            return Verdict::Unrelated;
        };
        match still_owed {
            Some(0) => Verdict::Reply,
            Some(_) if exchange.shape.admits(&frame.pdu) => Verdict::Doubtful,
            None if frame.pdu[0] & !EXCEPTION == exchange.shape.function() => Verdict::Mismatch,
            _ => Verdict::Unrelated,
        }
    }
}
