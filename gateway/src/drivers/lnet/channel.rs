//! A line as a controller's channel КЛ6 or КЛ7, which carries its program's network algorithms.

use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagway_bus::Value;
use tagway_control::{Code, Exchange, Machine};
use tagway_lnet::{
    self as lnet, Channel, ChannelFault, Direction, Error, Kind, Reply, Request, Run, Variable, Variables,
};

use super::master::Polling;
use crate::drivers::link::Opener;
use crate::drivers::protocol::{Failure, Master, Presence, Readings, Step, WriteFailure};

/// Where a controller leaves its calls, and the line what they have brought.
#[derive(Clone, Default)]
pub(crate) struct Desk(Arc<Mutex<Calls>>);

#[derive(Default)]
struct Calls {
    channel: Channel,
    /// Each call has a run of its own here, whichever variables the program has named.
    own: Variables,
    /// By their numbers in `channel`.
    calls: [Option<Call>; 8],
    under_way: Option<usize>,
    has_no_link: bool,
}

struct Call {
    exchange: Exchange,
    own: Run,
    is_running: bool,
    /// A send that the program has called for one scan still gets one attempt, and no more.
    is_tried: bool,
    /// For the next scan: the values that a request has brought, or that it has failed.
    news: Option<Option<Vec<i16>>>,
}

impl Desk {
    /// Takes in the calls of a scan.
    pub(crate) fn post(&self, machine: &Machine, channel: u8) {
        let (running, mut calls) =
            (Vec::from_iter(machine.exchanges().filter(|own| own.channel == channel)), self.0.lock());
        for index in 0..calls.calls.len() {
            calls.retire(index, &running);
        }
        for exchange in running {
            let Some(index) = calls.find_or_add(exchange) else { continue };
            let Calls { own, calls: all, channel, .. } = &mut *calls;
            let Some(call) = &mut all[index] else { continue };
            if !std::mem::replace(&mut call.is_running, true) {
                // The break makes a send due, even if nothing has changed.
                channel.set_active(index, false);
                channel.set_active(index, true);
                call.is_tried = false;
            }
            for (variable, value) in call.own.variables().zip(machine.sent(&exchange)) {
                call.is_tried &= own.get(variable).is_some_and(|cell| cell.value == value);
                own.set(variable, value);
            }
        }
    }

    /// Gives the machine what has come, and says which fault stands.
    pub(crate) fn deliver(&self, machine: &mut Machine, channel: u8) -> Option<Code> {
        let mut calls = self.0.lock();
        for call in calls.calls.iter_mut().flatten() {
            if let Some(values) = call.news.take() {
                machine.receive(&call.exchange, values.as_deref());
            }
        }
        let fault = calls.has_no_link.then_some(ChannelFault::NoLink).or(calls.channel.fault())?;
        Some(Code { fault: if fault == ChannelFault::NoLink { 0o30 } else { 0o31 }, parameter: channel - 6 })
    }
}

impl Calls {
    fn retire(&mut self, index: usize, running: &[Exchange]) {
        let Some(call) = self.calls[index].as_mut().filter(|call| !running.contains(&call.exchange)) else {
            return;
        };
        call.is_running = false;
        let is_owed = call.exchange.direction == Direction::Send
            && !call.is_tried
            && self.channel.is_due(index, &self.own);
        if !is_owed && self.under_way != Some(index) {
            self.channel.set_active(index, false);
            self.calls[index] = None;
        }
    }

    fn find_or_add(&mut self, exchange: Exchange) -> Option<usize> {
        let known =
            self.calls.iter().position(|call| call.as_ref().is_some_and(|call| call.exchange == exchange));
        known.or_else(|| {
            let (index, theirs) = (self.calls.iter().position(Option::is_none)?, exchange.theirs.first());
            let (kind, each) =
                if theirs.kind().is_discrete() { (Kind::DiscreteOutput, 8) } else { (Kind::AnalogOutput, 1) };
            let (first, count) =
                (Variable::new(kind, 8 * each * index as u16)?, exchange.theirs.variables().count() as u16);
            let (source, receiver) =
                if exchange.direction == Direction::Send { (first, theirs) } else { (theirs, first) };
            let added =
                lnet::Exchange::new(exchange.direction, source, receiver, (count / each) as u8).ok()?;
            self.channel.replace(index, added).ok()?;
            let news = (exchange.direction == Direction::Request).then_some(None);
            self.calls[index] = Some(Call {
                exchange,
                own: Run::new(first, count).ok()?,
                is_running: false,
                is_tried: false,
                news,
            });
            Some(index)
        })
    }

    fn next_request(&mut self) -> Option<Request> {
        let request = self.channel.next_request(&self.own)?;
        self.under_way = self.channel.under_way();
        self.calls[self.under_way?].as_mut()?.is_tried = true;
        Some(request)
    }

    fn complete(&mut self, outcome: &Result<Reply, Error>) {
        self.channel.complete(outcome, &mut self.own);
        let call = self.under_way.take().and_then(|index| self.calls[index].as_mut());
        if let Some(call) = call.filter(|call| call.exchange.direction == Direction::Request) {
            call.news = Some(match outcome {
                Ok(Reply::Values(cells)) => Some(cells.iter().map(|cell| cell.value).collect()),
                _ => None,
            });
        }
        self.has_no_link = false;
        if outcome.is_err() {
            self.lose_link();
        }
    }

    fn lose_link(&mut self) {
        self.has_no_link = true;
        for call in self.calls.iter_mut().flatten() {
            (call.is_tried, call.news) =
                (true, (call.exchange.direction == Direction::Request).then_some(None));
        }
    }
}

/// The line has one device, the subscriber, with no points.
pub(super) struct Exchanging {
    pub(super) line: Polling,
    pub(super) desk: Desk,
}

#[async_trait]
impl Master for Exchanging {
    async fn connect(&mut self, open: &Opener) -> Result<(), String> {
        self.line.connect(open).await.inspect_err(|_| self.desk.0.lock().lose_link())
    }

    fn disconnect(&mut self) {
        self.line.disconnect();
    }

    async fn poll(&mut self, _: usize, _: &mut [Readings]) -> Result<Step, Failure> {
        let Some(request) = self.desk.0.lock().next_request() else { return Ok(Step::Complete) };
        let outcome = self.line.call(request).await;
        self.desk.0.lock().complete(&outcome);
        match outcome {
            Ok(Reply::Refused(_)) => Ok(Step::Refused),
            Ok(_) => Ok(Step::Answered),
            Err(error) => Err(self.line.failure(&error.fault)),
        }
    }

    async fn write(&mut self, _: usize, _: usize, _: &Value, _: &mut [Readings]) -> Result<(), WriteFailure> {
        Err(WriteFailure::Unfit(arcstr::literal!("a channel has no tags")))
    }

    async fn listen(&mut self, readings: &mut [Readings]) -> io::Result<Presence> {
        self.line.listen(readings).await
    }
}
