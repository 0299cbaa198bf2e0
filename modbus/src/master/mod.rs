//! The asking end of a line, as a state machine with no I/O. This file sends; `receive` listens.

mod ahead;
mod client;
mod doubt;
mod error;
mod receive;
mod shape;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use tokio_modbus::{Request, Response};

use self::ahead::Ahead;
pub use self::client::Client;
use self::doubt::{Check, Doubt};
pub use self::error::{Error, Fault};
use self::shape::Shape;
use crate::echo::Echo;
use crate::line::Monitor;
use crate::pdu::{self, function};
use crate::{BROADCAST, Framing, Span, Timing, Traffic};

/// How long slaves get to act on a broadcast (Modbus over Serial Line, 2.4.1).
const TURNAROUND: Duration = Duration::from_millis(100);
/// How many transaction ids are kept out of use because their replies may still come.
const MOST_ABANDONED: usize = 256;

/// What the owner of a [`Master`] must do next.
#[derive(Debug, PartialEq, Eq)]
pub enum Action<'a> {
    /// Write these bytes to the line.
    Send(&'a [u8]),
    /// Pass on what arrives, and ask again then or at this time.
    WaitUntil(Instant),
    /// The request is over.
    Done(Result<Response, Error>),
    /// No request is under way.
    Idle,
}

/// The master of one line, with one request under way at a time unless it [reads ahead](Self::read_ahead).
///
/// It keeps the silence between frames, skips echoes and junk, and never takes a late reply for the
/// answer to a later request. It sends each request at most once: retrying is the caller's choice.
/// After a time-out it may send reads of its own; see [`offer_check`](Self::offer_check).
///
/// Keep one master for as long as the devices live, across reconnections: it remembers which
/// replies may still come.
pub struct Master {
    framing: Framing,
    timing: Timing,
    monitor: Monitor,
    echo: Echo,
    units: BTreeMap<u8, Doubt>,
    /// That of the exchange under way, and the last that has been given out.
    transaction: u16,
    issued: u16,
    ahead: VecDeque<Ahead>,
    abandoned: VecDeque<u16>,
    /// When the last frame or noise ended. It lies ahead while our own frame is on the wire.
    quiet_since: Option<Instant>,
    /// A TCP stream that lost its framing stays lost.
    out_of_step: bool,
    inbox: Vec<u8>,
    outbox: Vec<u8>,
    call: Option<Call>,
}

/// The caller's request, through its checks and its own exchange.
struct Call {
    unit: u8,
    request: Request<'static>,
    pdu: Vec<u8>,
    /// Since when we have been waiting to send.
    ready_since: Option<Instant>,
    exchange: Option<Exchange>,
    /// Whether the unit has answered a check during this call.
    checked: bool,
    sent: bool,
    outcome: Option<Result<Response, Fault>>,
}

/// One frame sent, and the wait for its reply.
struct Exchange {
    /// `None` for the caller's request itself.
    check: Option<Check>,
    shape: Shape,
    deadline: Instant,
    /// Whether a frame came that could be the reply, though it may be an older one.
    heard: bool,
    junk: usize,
}

impl Master {
    /// A master that has not spoken yet.
    pub fn new(framing: Framing, timing: Timing) -> Self {
        Self {
            framing,
            timing,
            monitor: Monitor::default(),
            echo: Echo::new(if framing == Framing::Tcp { Some(false) } else { timing.echo }),
            units: BTreeMap::new(),
            transaction: 0,
            issued: 0,
            ahead: VecDeque::new(),
            abandoned: VecDeque::new(),
            quiet_since: None,
            out_of_step: false,
            inbox: Vec::new(),
            outbox: Vec::new(),
            call: None,
        }
    }

    /// Shows `listener` everything that is sent and received.
    pub fn monitor(&mut self, listener: impl FnMut(Traffic, &[u8]) + Send + 'static) {
        self.monitor = Monitor::new(listener);
    }

    /// Names a read that is safe to send to `unit` at any time.
    ///
    /// After a time-out the master needs an answer that cannot be mistaken for the missing one. It
    /// asks for one of these, or for a read that the unit has answered before. With neither, it
    /// reads the request's own addresses with another function.
    pub fn offer_check(&mut self, unit: u8, read: Span) {
        self.units.entry(unit).or_default().offer(read);
    }

    /// Tells the master that the port or connection is a new one.
    pub fn reconnected(&mut self) {
        self.call = None;
        self.inbox.clear();
        self.ahead.clear();
        self.abandoned.clear();
        self.out_of_step = false;
        self.echo.forget();
    }

    /// Begins a request, and abandons any that is under way.
    pub fn start(&mut self, unit: u8, request: &Request<'_>) {
        self.abandon();
        let pdu = pdu::request::encode(request)
            .ok()
            .filter(|pdu| !self.is_broadcast(unit) || confirmation(pdu).is_some());
        self.begin(Call {
            unit,
            request: request.clone().into_owned(),
            outcome: pdu.is_none().then_some(Err(Fault::Invalid)),
            pdu: pdu.unwrap_or_default(),
            ready_since: None,
            exchange: None,
            checked: false,
            sent: false,
        });
    }

    /// What to do now. Pass on whatever has arrived with [`receive`](Self::receive) first.
    pub fn next_action(&mut self, now: Instant) -> Action<'_> {
        let Some(mut call) = self.call.take() else { return Action::Idle };
        if self.out_of_step {
            let cause = "the peer sent something other than Modbus TCP";
            call.outcome.get_or_insert_with(|| Err(Fault::Link(cause.into())));
        }
        if let Some(exchange) = call.exchange.take_if(|exchange| now >= exchange.deadline) {
            self.time_out(&mut call, &exchange);
        }
        let wait = match &call.exchange {
            Some(exchange) => Some(exchange.deadline),
            None => self.wait_for_silence(&mut call, now),
        };
        if let Some(outcome) = call.outcome {
            return Action::Done(outcome.map_err(|fault| Error { fault, sent: call.sent }));
        }
        if wait.is_none() {
            self.send(&mut call, now);
        }
        self.call = Some(call);
        wait.map_or(Action::Send(&self.outbox), Action::WaitUntil)
    }

    /// Gives up the request under way, and says whether it had gone out.
    fn abandon(&mut self) -> bool {
        let Some(call) = self.call.take() else { return false };
        if call.exchange.is_some() {
            self.retire(self.transaction);
        }
        call.sent
    }

    fn retire(&mut self, transaction: u16) {
        if self.abandoned.len() == MOST_ABANDONED {
            self.abandoned.pop_front();
        }
        self.abandoned.push_back(transaction);
    }

    fn new_transaction(&mut self) -> u16 {
        self.issued = self.issued.wrapping_add(1);
        while self.abandoned.contains(&self.issued) {
            self.issued = self.issued.wrapping_add(1);
        }
        self.issued
    }

    fn is_broadcast(&self, unit: u8) -> bool {
        unit == BROADCAST && self.framing != Framing::Tcp
    }

    /// When the line will be free, or `None` if it is.
    fn wait_for_silence(&self, call: &mut Call, now: Instant) -> Option<Instant> {
        let pause = self.timing.pause(self.framing);
        let free_at = Some(self.quiet_since? + pause).filter(|&free_at| free_at > now)?;
        // Someone else's longest frame may have just begun.
        let patience = pause + self.timing.on_wire(self.framing.size(pdu::MAX_PDU)) + self.timing.timeout;
        if now > *call.ready_since.get_or_insert(now) + patience {
            call.outcome.get_or_insert(Err(Fault::Busy));
        }
        Some(free_at)
    }

    /// The check that must be answered before the request may go out.
    fn needed_check(&mut self, call: &Call) -> Option<(Check, Span)> {
        let doubt = self.units.entry(call.unit).or_default();
        let owed = doubt.owes(Shape::of(&call.pdu));
        if self.framing == Framing::Tcp {
            // Transaction ids leave no doubt. The check only tells a dead unit from an ignored read.
            let wanted = owed && !call.checked && Span::read_by(&call.request).is_some();
            let read = wanted.then(|| doubt.known_check(&call.request))??;
            return Some((Check::Known(read), read));
        }
        let echo_unknown = function::is_mirrored(call.pdu[0]) && self.echo.present().is_none();
        (owed || echo_unknown && !call.checked).then(|| doubt.check(&call.request))?
    }

    /// Puts the next frame of `call` into the outbox.
    fn send(&mut self, call: &mut Call, now: Instant) {
        let broadcast = self.is_broadcast(call.unit);
        let check = if broadcast { None } else { self.needed_check(call) };
        let check = check.and_then(|(check, read)| Some((check, pdu::request::encode(&read.read()).ok()?)));
        let pdu = check.as_ref().map_or(&call.pdu, |(_, pdu)| pdu);
        let shape = Shape::of(pdu);

        if self.framing == Framing::Tcp {
            self.transaction = self.new_transaction();
        } else {
            // What began to arrive before the request cannot be its reply.
            self.monitor.show(Traffic::Junk, &self.inbox);
            self.inbox.clear();
        }
        self.framing.wrap(self.transaction, call.unit, pdu, &mut self.outbox);
        self.monitor.show(Traffic::Sent, &self.outbox);
        self.echo.sent(&self.outbox, function::is_mirrored(shape.function()));

        let sent_by = now + self.timing.on_wire(self.outbox.len());
        let deadline = if broadcast {
            sent_by + TURNAROUND
        } else {
            self.units.entry(call.unit).or_default().asked(shape);
            sent_by + self.timing.timeout + self.timing.on_wire(self.framing.size(shape.length()))
        };
        self.quiet_since = Some(sent_by);
        call.ready_since = None;
        call.sent = check.is_none();
        let check = check.map(|(check, _)| check);
        call.exchange = Some(Exchange { check, shape, deadline, heard: false, junk: 0 });
    }

    fn time_out(&mut self, call: &mut Call, exchange: &Exchange) {
        if self.is_broadcast(call.unit) {
            call.outcome = Some(confirmation(&call.pdu).ok_or(Fault::Invalid));
            return;
        }
        self.retire(self.transaction);
        let doubt = self.units.entry(call.unit).or_default();
        if self.echo.is_awaited()
            && self.echo.present() == Some(true)
            && function::is_mirrored(exchange.shape.function())
        {
            // Both the echo and the confirmation may still come, and they look the same.
            doubt.asked(exchange.shape);
        }
        let garbled = exchange.junk + self.inbox.len() > 2;
        let silence = if garbled { Fault::Garbled } else { Fault::Timeout };
        match exchange.check {
            Some(check) if exchange.heard => {
                doubt.check_answered(check);
                call.checked = true;
            }
            Some(check) => {
                doubt.check_ignored(check);
                call.outcome = Some(Err(silence));
            }
            None => call.outcome = Some(Err(if call.checked { Fault::Ignored } else { silence })),
        }
    }
}

/// What a slave would reply to a plain write. `None` for any other request.
fn confirmation(request: &[u8]) -> Option<Response> {
    let reply = match request[0] {
        function::WRITE_COILS | function::WRITE_REGISTERS => &request[..5],
        code if function::is_mirrored(code) => request,
        _ => return None,
    };
    pdu::response::decode(reply)?.ok()
}
