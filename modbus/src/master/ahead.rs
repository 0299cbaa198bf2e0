//! Reads that are sent before their turn, on TCP, so that several are in flight at once.

use std::time::Instant;

use super::shape::Shape;
use super::{Call, Exchange, Master};
use crate::frame::Frame;
use crate::{Framing, Span, Traffic, pdu};

/// A read that has gone out, and whose call has not started yet.
pub(super) struct Ahead {
    pub(super) unit: u8,
    pub(super) read: Span,
    pdu: Vec<u8>,
    pub(super) transaction: u16,
    deadline: Instant,
    pub(super) reply: Option<Frame>,
}

impl Master {
    /// Gives the bytes that ask `unit` for all of `reads` at once. [Starting](Self::start) those reads next, in
    /// that order, takes their replies. Any other request gives the rest up, so none is older than a later write.
    ///
    /// It gives nothing, and the reads then go one by one, unless this is TCP and the unit owes no reply.
    pub fn read_ahead(&mut self, unit: u8, reads: &[Span], now: Instant) -> &[u8] {
        self.abandon();
        self.forget_ahead();
        self.outbox.clear();
        if self.framing != Framing::Tcp
            || self.out_of_step
            || self.units.get(&unit).is_some_and(|doubt| doubt.owes_any())
        {
            return &self.outbox;
        }
        let mut frame = Vec::new();
        for (turns, &read) in (1..).zip(reads) {
            let Ok(pdu) = pdu::request::encode(&read.read()) else { break };
            let transaction = self.new_transaction();
            self.framing.wrap(transaction, unit, &pdu, &mut frame);
            self.monitor.show(Traffic::Sent, &frame);
            self.outbox.extend(&frame);
            // A device may think about them one after another.
            self.ahead.push_back(Ahead {
                unit,
                read,
                pdu,
                transaction,
                deadline: now + self.timing.timeout * turns,
                reply: None,
            });
        }
        &self.outbox
    }

    /// Gives up the reads that have been sent ahead and not started. Their replies are late ones like any other.
    pub fn forget_ahead(&mut self) {
        while let Some(Ahead { transaction, reply, .. }) = self.ahead.pop_front() {
            reply.is_none().then(|| self.retire(transaction));
        }
    }

    /// Makes the oldest of them the call's exchange, if it is that request.
    pub(super) fn begin(&mut self, mut call: Call) {
        let is_it =
            self.ahead.front().is_some_and(|ahead| (ahead.unit, &ahead.pdu) == (call.unit, &call.pdu));
        let Some(Ahead { transaction, deadline, reply, .. }) =
            is_it.then(|| self.ahead.pop_front()).flatten()
        else {
            self.call = Some(call);
            return self.forget_ahead();
        };
        let shape = Shape::of(&call.pdu);
        self.units.entry(call.unit).or_default().asked(shape);
        (call.sent, call.exchange) =
            (true, Some(Exchange { check: None, shape, deadline, heard: false, junk: 0 }));
        (self.transaction, self.call) = (transaction, Some(call));
        reply.into_iter().for_each(|reply| self.take(reply));
    }
}
