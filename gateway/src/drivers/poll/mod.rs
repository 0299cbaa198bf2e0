//! The master's side of a line, for any protocol: one task that owns the port.
//!
//! This file chooses the next job, polls, and keeps the port open. `write` carries out writes.

mod readings;
mod schedule;
#[cfg(test)]
mod tests;
mod write;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use arcstr::ArcStr;
use futures_util::future::OptionFuture;
use tagway_bus::{Bus, TagId, WriteQueue, WriteRequest};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

pub(crate) use self::readings::Readings;
use self::schedule::{Presence, Schedule};
use self::write::Confirmed;
use super::health::{self, Health};
use super::link::{self, Opener};
use super::protocol::{self, Access, Failure, Master, Step};
use super::{Device, Line, Port, backoff};
use crate::events::Kind;

/// A flood of writes must not leave old values standing as good, so a poll gets a turn after these.
const WRITES_IN_A_ROW: usize = 16;
/// After this many attempts with no device answering, a TCP connection is made anew: the device may
/// have forgotten it.
const ATTEMPTS_ON_ONE_CONNECTION: u32 = 3;

/// A line's driver, ready to [`run`](Self::run). It owns the line's tags from its creation.
pub(crate) struct Poller {
    bus: Bus,
    line: Line,
    devices: Vec<Device>,
    /// The device and the point of each tag that can be written.
    places: HashMap<TagId, (usize, usize)>,
    readings: Vec<Readings>,
    master: Box<dyn Master>,
    health: Arc<Health>,
    schedule: Schedule,
    open: Box<Opener>,
    connected: bool,
    /// Whether a device has answered on this link. If it then breaks, it is reopened with no fuss.
    proven: bool,
    outage: Option<Outage>,
    link_failures: u32,
    writes: WriteQueue,
    writes_in_a_row: usize,
    /// Writes that wait for their read-back before they are answered.
    confirmed: VecDeque<Confirmed>,
    /// When each device last left a read unanswered, and what was said of it.
    silences: Vec<Option<(Instant, ArcStr)>>,
}

/// The port is down, and its tags are bad.
struct Outage {
    since: Instant,
    reason: ArcStr,
    retry_at: Instant,
}

enum Job {
    Write(WriteRequest),
    ReadBack(Confirmed),
    Open,
    Poll(usize),
    Wait(Option<Instant>),
}

impl Poller {
    pub(crate) fn new(bus: &Bus, line: Line, devices: Vec<Device>) -> Self {
        let now = Instant::now();
        for device in &devices {
            health::show_state(bus, device.online, device.problem, Some(&health::NOT_YET));
        }
        let mut places = HashMap::new();
        for (number, device) in devices.iter().enumerate() {
            let writable = device.points.iter().enumerate().filter(|(_, point)| point.writable);
            places.extend(writable.map(|(index, point)| (point.id, (number, index))));
        }
        Self {
            bus: bus.clone(),
            places,
            readings: devices.iter().map(|device| Readings::new(bus, Arc::clone(&device.points))).collect(),
            master: line.layout.master(&line, bus),
            health: Health::new(bus, &line),
            schedule: Schedule::new(devices.iter().map(|device| device.poll), line.settings.retries, now),
            open: Box::new(link::opener),
            connected: false,
            proven: false,
            outage: None,
            link_failures: 0,
            writes: bus.own(devices.iter().flat_map(|device| device.points.iter().map(|point| point.id))),
            writes_in_a_row: 0,
            confirmed: VecDeque::new(),
            silences: vec![None; devices.len()],
            line,
            devices,
        }
    }

    /// The driver of the first line of a plant file, on a made-up port.
    #[cfg(test)]
    pub(super) fn for_test(plant: &str, open: Box<Opener>) -> (Bus, Self) {
        let (source, problems) = (crate::input::Source::new(String::new(), plant.into()), Default::default());
        let plant = crate::plant::Plant::read(&source, "".as_ref(), None, &problems);
        let mut plant = plant.unwrap_or_else(|| panic!("{problems}"));
        let ((line, devices), bus) = (plant.lines.remove(0), Bus::new(plant.catalog));
        (bus.clone(), Self { open, ..Self::new(&bus, line, devices) })
    }

    /// Runs until `stop`. A write that is on the wire then is seen through; waiting ones are not sent.
    pub(crate) async fn run(mut self, stop: CancellationToken) {
        let health = Arc::clone(&self.health);
        // Its own task, so that counting a request does not wake this one.
        let counters = tokio::spawn(async move { health.run().await });
        let mut stopped = std::pin::pin!(stop.cancelled());
        let mut job = Job::Open;
        loop {
            let woken_by = match job {
                Job::Write(request) => {
                    self.write(request).await;
                    None
                }
                job => tokio::select! {
                    biased;
                    write = self.work(job) => write,
                    () = &mut stopped => None,
                },
            };
            job = match woken_by {
                Some(request) => Job::Write(request),
                None if stop.is_cancelled() => break,
                None => self.next_job(),
            };
        }
        counters.abort();
    }

    fn next_job(&mut self) -> Job {
        if self.writes_in_a_row < WRITES_IN_A_ROW
            && let Some(request) = self.writes.try_next()
        {
            self.writes_in_a_row += 1;
            return Job::Write(request);
        }
        if let Some(confirmed) = self.confirmed.pop_front() {
            return Job::ReadBack(confirmed);
        }
        let now = Instant::now();
        match (&self.outage, self.schedule.next()) {
            (Some(outage), _) if now >= outage.retry_at => Job::Open,
            (Some(outage), _) => Job::Wait(Some(outage.retry_at)),
            (None, Some((device, at))) if now >= at => Job::Poll(device),
            (None, turn) => Job::Wait(turn.map(|(_, at)| at)),
        }
    }

    /// Does a job that may be dropped half way. A wait ends early with a write.
    async fn work(&mut self, job: Job) -> Option<WriteRequest> {
        match job {
            Job::Write(request) => return Some(request),
            Job::Wait(until) => {
                self.writes_in_a_row = 0;
                return self.wait(until).await;
            }
            Job::ReadBack(confirmed) => self.read_back(confirmed).await,
            Job::Open => _ = self.connect().await,
            Job::Poll(device) => self.poll(device).await,
        }
        None
    }

    async fn wait(&mut self, until: Option<Instant>) -> Option<WriteRequest> {
        let heard = OptionFuture::from(self.connected.then(|| self.master.listen(&mut self.readings)));
        let mut woken_by = None;
        let due = OptionFuture::from(until.map(sleep_until));
        tokio::select! {
            biased;
            Some(heard) = heard => match heard {
                Ok(protocol::Presence { device, problem: None }) => self.answered(device),
                Ok(protocol::Presence { device, problem: Some(problem) }) => self.went_silent(device, &problem),
                // Devices close idle connections, and the next request makes a new one.
                Err(_) if matches!(self.line.settings.port, Port::Tcp(_)) && self.schedule.next().is_some() => self.disconnect(),
                Err(error) => self.port_down(self.link_problem(&error.to_string())),
            },
            request = self.writes.next() => woken_by = Some(request),
            Some(()) = due => {}
        }
        self.publish();
        woken_by
    }

    async fn poll(&mut self, device: usize) {
        if self.schedule.take_turn(device) {
            self.master.begin_poll(device);
        }
        if !self.connect().await {
            return;
        }
        let since = Instant::now();
        let outcome = self.master.poll(device, &mut self.readings).await;
        self.publish();
        match outcome {
            Ok(Step::Complete) => return self.schedule.complete_poll(device, Instant::now()),
            Ok(_) => self.schedule.continue_poll(device, Instant::now()),
            Err(_) => {}
        }
        self.writes_in_a_row = 0;
        self.account(device, since, &outcome);
    }

    /// Draws the consequences of a read: counters, and the state of device and port.
    fn account(&mut self, device: usize, since: Instant, outcome: &Result<Step, Failure>) {
        match outcome {
            Ok(Step::Complete) => return,
            Ok(Step::Answered | Step::Refused) => self.answered(device),
            Err(Failure::Silent(reason)) => self.missed(device, since, reason),
            Err(Failure::Link(cause)) => {
                if self.link_broke(cause) {
                    return;
                }
                self.master.skip(device);
            }
        }
        self.health.count(matches!(outcome, Ok(Step::Answered)));
    }

    fn answered(&mut self, device: usize) {
        (self.proven, self.link_failures) = (true, 0);
        if self.schedule.answered(device, Instant::now()) {
            self.show_device(device, None);
        }
    }

    fn missed(&mut self, device: usize, since: Instant, reason: &ArcStr) {
        let now = Instant::now();
        self.silences[device] = Some((now, reason.clone()));
        if !self.schedule.missed(device, since, now) {
            return;
        }
        self.master.skip(device);
        self.readings[device].all_bad(reason);
        self.went_silent(device, reason);
        if matches!(self.line.settings.port, Port::Tcp(_) | Port::Udp(_))
            && self.schedule.all_dead(ATTEMPTS_ON_ONE_CONNECTION)
        {
            self.disconnect();
        }
    }

    fn went_silent(&mut self, device: usize, reason: &ArcStr) {
        self.schedule.lost(device);
        if self.show_device(device, Some(reason)) {
            Kind::Device.warn(&self.devices[device].name, reason);
        }
    }

    fn publish(&mut self) {
        self.readings.iter_mut().for_each(Readings::publish);
    }

    /// Shows the device as online, or else why not. Says whether that is news.
    fn show_device(&mut self, device: usize, problem: Option<&ArcStr>) -> bool {
        self.readings[device].publish();
        let Device { name, online, problem: why_not, .. } = &self.devices[device];
        let news = health::show_state(&self.bus, *online, *why_not, problem);
        if news && problem.is_none() {
            Kind::Device.note(name, "online");
        }
        news
    }

    /// Opens the port if need be, and says whether it is open.
    async fn connect(&mut self) -> bool {
        if self.connected {
            return true;
        }
        match self.master.connect(&*self.open).await {
            Ok(()) => {
                (self.connected, self.proven, self.outage) = (true, false, None);
                self.health.set_problem(None);
                for device in 0..self.devices.len() {
                    if self.devices[device].access == Access::WriteOnly {
                        self.show_device(device, None);
                    }
                }
            }
            Err(problem) => self.port_down(problem.into()),
        }
        self.connected
    }

    fn disconnect(&mut self) {
        self.master.disconnect();
        self.connected = false;
    }

    /// Drops the link, and says whether it may be reopened at once with nobody the wiser.
    fn link_broke(&mut self, cause: &str) -> bool {
        self.disconnect();
        let was_proven = std::mem::take(&mut self.proven);
        if !was_proven {
            self.port_down(self.link_problem(cause));
        }
        was_proven
    }

    fn link_problem(&self, cause: &str) -> ArcStr {
        arcstr::format!("{}: {cause}", self.line.settings.port)
    }

    fn port_down(&mut self, reason: ArcStr) {
        self.disconnect();
        let now = Instant::now();
        self.link_failures = self.link_failures.saturating_add(1);
        self.health.set_problem(Some(&reason));
        self.schedule.forget(now);
        if self.outage.as_ref().is_none_or(|outage| outage.reason != reason) {
            for device in 0..self.devices.len() {
                self.readings[device].all_bad(&reason);
                self.show_device(device, Some(&reason));
            }
        }
        let retry_at = now + backoff::pause(Duration::ZERO, self.link_failures);
        self.outage = Some(Outage { since: now, reason, retry_at });
    }
}
