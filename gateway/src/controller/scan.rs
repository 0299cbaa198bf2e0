//! The scan thread: commands, inputs, programs, and then handing over what has changed.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tagway_bus::{Bus, Intent, Quality, Subscription, TagId, Timestamp, WriteError, WriteRequest};
use tagway_control::{Code, Machine, Mode, Time};
use tokio::sync::mpsc::{self, error::TrySendError};

use super::inputs::{self, Latch};
use super::mirror::Mirror;
use super::outcome::{Scan, Timing};
use super::{Controller, values};

/// How long the first scan waits for inputs that nobody has read yet.
const PATIENCE: Duration = Duration::from_secs(3);
const LEFT_BEHIND: WriteError =
    WriteError::NotSent(arcstr::literal!("the controller has stopped running on that node"));
/// How many commands may wait for the next scan.
const COMMANDS: usize = 10_000;
const TIMING_INTERVAL: Duration = Duration::from_millis(100);

/// A scan thread, which ends when this is dropped.
pub(super) struct Scanning {
    /// Each names its variable.
    commands: mpsc::Sender<(usize, WriteRequest)>,
    scans: mpsc::Receiver<Scan>,
    pair_fault: Arc<Mutex<Option<Code>>>,
}

impl Scanning {
    /// Goes on from the mirror's state, which is `age` old if it has run before.
    pub(super) fn start(bus: &Bus, mirror: &Mirror, age: Option<Duration>) -> anyhow::Result<Self> {
        let ((commands, mut for_scanner), (from_scanner, scans)) =
            (mpsc::channel(COMMANDS), mpsc::channel(256));
        let scanner = Scanner::new(bus, mirror);
        let pair_fault = Arc::clone(&scanner.pair_fault);
        std::thread::Builder::new().name("scan".into()).spawn(move || {
            scanner.run(age, &mut for_scanner, &from_scanner);
            for_scanner.close();
            waiting(&mut for_scanner).for_each(|(_, request)| request.answer(Err(LEFT_BEHIND)));
        })?;
        Ok(Self { commands, scans, pair_fault })
    }

    pub(super) async fn next(&mut self) -> anyhow::Result<Scan> {
        self.scans.recv().await.context("a scan thread has ended")
    }

    pub(super) fn command(&self, variable: usize, request: WriteRequest) {
        match self.commands.try_send((variable, request)) {
            Ok(()) => {}
            Err(TrySendError::Closed((_, request))) => request.answer(Err(LEFT_BEHIND)),
            Err(TrySendError::Full((_, request))) => {
                request.answer(Err(WriteError::NotSent(arcstr::format!(
                    "{COMMANDS} writes are already waiting"
                ))));
            }
        }
    }

    /// Has `_fault` show how the pair stands.
    pub(super) fn show(&self, fault: Option<Code>) {
        *self.pair_fault.lock() = fault;
    }

    /// Ends it, and gives the scans that have not been taken.
    pub(super) async fn finish(mut self) -> Vec<Scan> {
        let mut scans = Vec::new();
        self.scans.close();
        while let Some(scan) = self.scans.recv().await {
            scans.push(scan);
        }
        scans
    }

    /// Ends it. The scans that have not been taken are as if they had never been.
    pub(super) fn abandon(mut self) {
        self.scans.close();
        waiting(&mut self.scans)
            .flat_map(|scan| scan.accepted)
            .for_each(|request| request.answer(Err(LEFT_BEHIND)));
    }
}

/// What has been sent by now.
fn waiting<T>(receiver: &mut mpsc::Receiver<T>) -> impl Iterator<Item = T> {
    (0..receiver.len()).map_while(|_| receiver.try_recv().ok())
}

struct Scanner {
    controller: Arc<Controller>,
    machine: Machine,
    /// As the mirror's.
    counts: [u64; 2],
    pair_fault: Arc<Mutex<Option<Code>>>,
    /// The state as it was last handed over.
    handed: Vec<u64>,
    subscription: Subscription,
    latches: Vec<Latch>,
    by_tag: HashMap<TagId, Vec<usize>>,
    bad_tags: HashSet<TagId>,
    /// As the mirror's, until they have come.
    new_inputs: BTreeSet<usize>,
    timing: Timing,
    /// Of the last scans, in a ring.
    lateness: Vec<Duration>,
}

impl Scanner {
    fn new(bus: &Bus, mirror: &Mirror) -> Self {
        let controller = &mirror.controller;
        let mut by_tag: HashMap<_, Vec<_>> = controller.watched().map(|tag| (tag, Vec::new())).collect();
        for (index, input) in controller.inputs.iter().enumerate() {
            by_tag.entry(input.tag).or_default().push(index);
        }
        Self {
            controller: Arc::clone(controller),
            machine: mirror.machine.clone(),
            counts: mirror.counts,
            pair_fault: Arc::default(),
            handed: mirror.state(),
            bad_tags: HashSet::new(),
            new_inputs: mirror.new_inputs.clone(),
            subscription: bus.subscribe(bus.catalog().select_ids(by_tag.keys().copied())),
            latches: controller.inputs.iter().map(Latch::new).collect(),
            by_tag,
            timing: Timing::default(),
            lateness: Vec::new(),
        }
    }

    /// Scans until `scans` closes.
    fn run(
        mut self,
        age: Option<Duration>,
        commands: &mut mpsc::Receiver<(usize, WriteRequest)>,
        scans: &mpsc::Sender<Scan>,
    ) {
        let (start, cycle) = (Instant::now(), self.controller.cycle);
        let (mut due, mut elapsed, mut timed_at, mut scan) =
            (start, age.unwrap_or(cycle), start, Scan::default());
        while !scans.is_closed() {
            let began = Instant::now();
            scan.accepted
                .extend(waiting(commands).filter_map(|(variable, request)| self.obey(variable, request)));
            let is_early = began < start + PATIENCE;
            if self.read_inputs(is_early) {
                let faults = self.receive(is_early);
                let is_overdue = &mut || began.elapsed() > self.controller.watchdog;
                self.controller.scan(
                    &mut self.machine,
                    Time { elapsed, wall: Timestamp::now().0 },
                    is_overdue,
                );
                self.machine.show_faults(&faults);
                scan.has_failed |= self.machine.has_failed();
                self.time(began - due, began.elapsed());
                scan.messages
                    .extend(self.machine.messages().take(1000usize.saturating_sub(scan.messages.len())));
            }
            if began >= timed_at {
                (timed_at, scan.timing) = (began + TIMING_INTERVAL, Some(self.timing()));
            }
            // If the other side is that far behind, the next scan hands over both.
            if let Ok(permit) = scans.try_reserve() {
                scan.changes = self.changes();
                permit.send(std::mem::take(&mut scan));
            }

            // Counting from when it was due keeps the cycle from drifting. Missed ones are not made up.
            let missed = (due.elapsed().as_nanos() / cycle.as_nanos()) as u32;
            self.counts[1] += u64::from(missed);
            elapsed = cycle * (missed + 1);
            due += elapsed;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        scan.accepted.into_iter().for_each(|request| request.answer(Err(LEFT_BEHIND)));
    }

    /// Gives the request back if it has been carried out.
    fn obey(&mut self, variable: usize, request: WriteRequest) -> Option<WriteRequest> {
        if !request.is_wanted() {
            request.answer(Err(WriteError::NotSent(arcstr::literal!("it waited too long for its turn"))));
            return None;
        }
        let value = values::taken(&request.value);
        let outcome = match request.intent {
            Intent::Write | Intent::Drive => self.machine.command(variable, &value),
            Intent::Force => self.machine.force(variable, Some(&value)),
            Intent::Unforce => self.machine.force(variable, None),
        };
        let Err(cause) = outcome else { return Some(request) };
        request.answer(Err(WriteError::Rejected(cause.into())));
        None
    }

    /// Says whether the programs are to run.
    fn read_inputs(&mut self, is_early: bool) -> bool {
        // The limit keeps a flood of changes from holding the scan up.
        for _ in 0..64 {
            let Some(update) = self.subscription.next().now_or_never() else { break };
            for sample in update.samples {
                for &index in &self.by_tag[&sample.id] {
                    let (latch, value) = (&mut self.latches[index], sample.usable());
                    latch.hear(
                        latch.input.scaling.as_ref().map_or(value.cloned(), |scaling| scaling.to_raw(value?)),
                    );
                }
                match sample.quality {
                    Quality::Bad(_) => self.bad_tags.insert(sample.id),
                    _ => self.bad_tags.remove(&sample.id),
                };
            }
        }
        if is_early
            && self
                .latches
                .iter()
                .any(|latch| latch.is_missing() && self.new_inputs.contains(&latch.input.variable))
        {
            return false;
        }
        self.new_inputs.clear();
        self.latches.iter_mut().for_each(|latch| latch.present(&mut self.machine));
        match self.machine.mode() {
            Mode::Startup => {
                !(inputs::blocks_start(&self.latches, &self.machine)
                    || is_early && self.latches.iter().any(Latch::is_missing))
            }
            mode => mode == Mode::Run,
        }
    }

    /// Takes in what the channels have brought, and gives the faults that stand outside the programs.
    fn receive(&mut self, is_early: bool) -> Vec<Code> {
        let Self { controller, machine, bad_tags, .. } = self;
        let mut faults = Vec::from_iter(
            controller.channels.iter().filter_map(|own| own.desk.deliver(machine, own.number)),
        );
        faults.extend(
            controller
                .outputs
                .iter()
                .filter_map(|own| own.fault.filter(|_| !is_early && bad_tags.contains(&own.tag))),
        );
        faults.extend(inputs::faults(&self.latches, machine).chain(*self.pair_fault.lock()));
        faults
    }

    fn time(&mut self, late: Duration, took: Duration) {
        let ([last, shortest, longest], scans) = (&mut self.timing.times, &mut self.counts[0]);
        (*last, *shortest, *longest) =
            (took, if self.lateness.is_empty() { took } else { took.min(*shortest) }, took.max(*longest));
        match self.lateness.len() {
            1000 => self.lateness[*scans as usize % 1000] = late,
            _ => self.lateness.push(late),
        }
        *scans += 1;
    }

    fn timing(&self) -> Timing {
        let mut recent = self.lateness.clone();
        let lateness = if recent.is_empty() {
            Duration::ZERO
        } else {
            *recent.select_nth_unstable(self.lateness.len() * 99 / 100).1
        };
        Timing { lateness, ..self.timing }
    }

    fn changes(&mut self) -> Vec<(u32, u64)> {
        let slots = (0..).zip(self.handed.iter_mut().zip(self.machine.state().iter().chain(&self.counts)));
        slots
            .filter_map(|(slot, (handed, &now))| {
                (std::mem::replace(handed, now) != now).then_some((slot, now))
            })
            .collect()
    }
}
