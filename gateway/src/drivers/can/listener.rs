//! The gateway's node on a bus.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use arcstr::ArcStr;
use async_trait::async_trait;
use futures_util::FutureExt;
use tagway_bus::{Bus, Kind, Reading, Timestamp, Value};
use tagway_can::link::{News, Station, Status, Unsent};
use tagway_can::{Frame, Id, wire};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::node::Node;
use super::outbox::Outbox;
use super::watch::Watch;
use super::{ports, signals};
use crate::drivers::Line;
use crate::drivers::link::Opener;
use crate::drivers::protocol::{Failure, Master, Presence, Readings, WriteFailure};
use crate::drivers::tap::Tap;

pub(super) const GAUGES: [(&str, Kind, &str); 6] = [
    ("_load", Kind::Double, "Per cent of the last second that frames took"),
    ("_state", Kind::String, "error-active, error-warning or error-passive"),
    ("_tx_errors", Kind::Uint, "The controller's transmit error counter"),
    ("_rx_errors", Kind::Uint, "The controller's receive error counter"),
    ("_frames", Kind::Uint, "Frames since the start"),
    ("_error_frames", Kind::Uint, "Errors on the bus since the start"),
];
const GAUGE_INTERVAL: Duration = Duration::from_secs(1);
/// On a busy bus, frames gather for this long and reach subscribers as one batch.
const GATHERING: Duration = Duration::from_millis(4);
const LARGEST_BATCH: usize = 128;

pub(super) struct Listener {
    line: Line,
    tap: Tap,
    bus: Bus,
    bitrate: Option<u32>,
    filters: Option<Vec<(Id, u32)>>,
    station: Option<Station>,
    watches: Vec<Watch>,
    outbox: Outbox,
    presences: VecDeque<Presence>,
    /// Since when bits have been counted, and how many.
    load: (Instant, u64),
    frames: u64,
    errors: u64,
}

impl Listener {
    pub(super) fn new(
        line: &Line,
        bus: &Bus,
        nodes: &[Arc<Node>],
        bitrate: Option<u32>,
        filters: Option<Vec<(Id, u32)>>,
    ) -> Self {
        let now = Instant::now();
        Self {
            line: line.clone(),
            tap: line.tap(),
            bus: bus.clone(),
            bitrate,
            filters,
            station: None,
            watches: nodes.iter().map(|node| Watch::new(node, now)).collect(),
            outbox: Outbox::new(nodes),
            presences: VecDeque::new(),
            load: (now, 0),
            frames: 0,
            errors: 0,
        }
    }

    fn station(&mut self) -> io::Result<&mut Station> {
        self.station.as_mut().ok_or(io::ErrorKind::NotConnected.into())
    }

    /// Takes in and publishes one batch of news. It ends with the submitted frame's outcome, if that comes.
    async fn turn(&mut self, readings: &mut [Readings]) -> io::Result<(usize, Option<Result<(), Unsent>>)> {
        let checks = self.watches.iter().filter_map(|watch| watch.next_check);
        let until = checks.fold(self.load.0 + GAUGE_INTERVAL, Instant::min);
        let mut next = timeout_at(until, self.station()?.next()).await.ok();
        let (now, mut count, mut outcome) = (Instant::now(), 0, None);
        while let Some(news) = next.take().transpose()? {
            outcome = self.take(news, now, readings)?;
            count += 1;
            if outcome.is_none() && count < LARGEST_BATCH {
                next = self.station()?.next().now_or_never();
            }
        }
        for (device, watch) in self.watches.iter_mut().enumerate() {
            if let Some(problem) = watch.expire(now, &mut readings[device]) {
                self.presences.push_back(Presence { device, problem: Some(problem) });
            }
        }
        readings.iter_mut().for_each(Readings::publish);
        if now >= self.load.0 + GAUGE_INTERVAL {
            let status = self.station()?.status()?;
            self.show_gauges(Some(status), now);
        }
        Ok((count, outcome))
    }

    fn take(
        &mut self,
        news: News,
        now: Instant,
        readings: &mut [Readings],
    ) -> io::Result<Option<Result<(), Unsent>>> {
        match news {
            News::Received(frame) => self.passed("received", &frame, now, readings)?,
            News::Repeated(frame, Ok(())) | News::Submitted(frame, Ok(())) => {
                self.passed("sent", &frame, now, readings)?
            }
            News::Repeated(frame, Err(unsent)) | News::Submitted(frame, Err(unsent)) => {
                if let Some((device, index)) = self
                    .outbox
                    .find(frame.id())
                    .filter(|_| unsent == Unsent::Unconfirmed || matches!(news, News::Repeated(..)))
                {
                    let (node, reason) = (&self.watches[device].node, ArcStr::from(unsent.to_string()));
                    let points = (node.first_point[index]..).take(node.message(index).signals.len());
                    points.for_each(|point| readings[device].bad(point, reason.clone()));
                }
            }
            News::Error => self.errors += 1,
        }
        Ok(if let News::Submitted(_, outcome) = news { Some(outcome) } else { None })
    }

    /// A frame has been on the bus.
    fn passed(
        &mut self,
        what: &str,
        frame: &Frame,
        now: Instant,
        readings: &mut [Readings],
    ) -> io::Result<()> {
        self.tap.note(what, frame);
        self.frames += 1;
        self.load.1 += u64::from(wire::length(frame));
        if let Some((device, index)) =
            self.outbox.find(frame.id()).filter(|_| frame.kind() != tagway_can::Kind::Remote)
        {
            self.outbox.keep(frame, self.station.as_mut().ok_or(io::ErrorKind::NotConnected)?);
            self.watches[device].show(index, frame, now, &mut readings[device]);
        }
        // Our own frame is no sign of a device that has the same message in its file.
        for (device, watch) in self.watches.iter_mut().enumerate().filter(|_| what != "sent") {
            if watch.hear(frame, now, &mut readings[device]) {
                self.presences.push_back(Presence { device, problem: None });
            }
        }
        Ok(())
    }

    /// `None` if the port is closed.
    fn show_gauges(&mut self, status: Option<Status>, now: Instant) {
        let (since, bits) = std::mem::replace(&mut self.load, (now, 0));
        let Status { state, counters, bitrate } = status.unwrap_or_default();
        let capacity = |bitrate| f64::from(bitrate) * (now - since).max(GAUGE_INTERVAL).as_secs_f64();
        let load = status
            .and(bitrate.or(self.bitrate))
            .map(|bitrate| (1000.0 * bits as f64 / capacity(bitrate)).round() / 10.0);
        let values = [
            load.map(Value::Double),
            state.map(|state| Value::String(state.to_string().into())),
            counters.map(|(transmit, _)| Value::Uint(transmit.into())),
            counters.map(|(_, receive)| Value::Uint(receive.into())),
            Some(Value::Uint(self.frames)),
            Some(Value::Uint(self.errors)),
        ];
        let reason = |gauge| match status {
            None => arcstr::literal!("the port is not open"),
            Some(_) if gauge == 0 => arcstr::literal!("give the line its `bitrate`"),
            Some(_) => arcstr::literal!("the port does not tell"),
        };
        let time = Timestamp::now();
        let readings = self.line.gauges.iter().zip(values).enumerate();
        self.bus.publish(readings.map(|(gauge, (&id, value))| match value {
            Some(value) => Reading::good(id, value, time),
            None => Reading::bad(id, reason(gauge), time),
        }));
    }
}

#[async_trait]
impl Master for Listener {
    async fn connect(&mut self, open: &Opener) -> Result<(), String> {
        let mut station =
            ports::open(&self.line.settings, self.bitrate, self.filters.as_deref(), open).await?;
        let now = Instant::now();
        self.outbox.start_cycles(&mut station);
        self.watches.iter_mut().for_each(|watch| *watch = Watch::new(&watch.node, now));
        self.show_gauges(station.status().ok(), now);
        self.station = Some(station);
        Ok(())
    }

    fn disconnect(&mut self) {
        self.station = None;
        self.presences.clear();
        self.show_gauges(None, Instant::now());
    }

    async fn write(
        &mut self,
        device: usize,
        point: usize,
        raw: &Value,
        readings: &mut [Readings],
    ) -> Result<(), WriteFailure> {
        let node = Arc::clone(&self.watches[device].node);
        let (index, signal) = node.locate(point);
        let message = node.message(index);
        let bits = signals::bits(&message.signals[signal], raw)
            .filter(|&bits| message.reserved(signal, bits).is_none());
        let frame = bits.and_then(|bits| self.outbox.with(message.id(), signal, bits));
        let frame = frame.ok_or_else(|| {
            WriteFailure::Unfit(arcstr::format!("a frame of {} cannot carry this value", message.name))
        })?;
        let broken = |error: io::Error| Failure::Link(error.to_string().into());
        self.station().map_err(|error| WriteFailure::NotSent(broken(error)))?.submit(frame);
        let unsent = loop {
            match self.turn(readings).await {
                Ok((_, Some(Ok(())))) => return Ok(()),
                Ok((_, Some(Err(unsent)))) => break unsent,
                Ok(_) => {}
                Err(error) if self.station().is_ok_and(|station| station.is_holding_back()) => {
                    return Err(WriteFailure::NotSent(broken(error)));
                }
                Err(error) => return Err(WriteFailure::Unconfirmed(broken(error))),
            }
        };
        let failure = Failure::Silent(unsent.to_string().into());
        Err(match unsent {
            Unsent::Unconfirmed => WriteFailure::Unconfirmed(failure),
            Unsent::NoRoom => WriteFailure::NotSent(failure),
            Unsent::Refused => WriteFailure::Refused(unsent.to_string().into()),
        })
    }

    async fn listen(&mut self, readings: &mut [Readings]) -> io::Result<Presence> {
        let mut last = Instant::now() - GATHERING;
        loop {
            if let Some(presence) = self.presences.pop_front() {
                return Ok(presence);
            }
            let (count, _) = self.turn(readings).await?;
            let now = Instant::now();
            let is_busy = count > 2 || now < std::mem::replace(&mut last, now) + GATHERING / 4;
            match self.station()?.deadline().map_or(now + GATHERING, |due| due.min(now + GATHERING)) {
                until if is_busy && count < LARGEST_BATCH && until > now => sleep_until(until).await,
                _ => tokio::task::yield_now().await,
            }
        }
    }
}
