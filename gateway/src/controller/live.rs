//! A controller on one of its nodes. While it leads there, its scans are released: shown as tags, sent to
//! the outputs, and their commands answered. One that is no pair always leads, and releases each scan at once.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arcstr::{ArcStr, literal};
use futures_util::future::OptionFuture;
use tagway_bus::{Reading, TagId, Timestamp, Value, WriteError, WriteRequest};
use tagway_cluster::{Action, Standing};
use tagway_control::{Machine, Mode};
use tagway_proto::nodes::v1::Post;
use tagway_proto::nodes::v1::post::Body;
use tagway_proto::v1 as pb;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior};
use tokio_util::sync::CancellationToken;

use super::Controller;
use super::dispatch::Dispatch;
use super::mirror::Mirror;
use super::outcome::Scan;
use super::outputs::Wanted;
use super::pairing::Pairing;
use super::saving::Saving;
use super::scan::Scanning;
use crate::events::Kind;
use crate::network::{Addressee, Interest, Mail, Network};

/// With more than this many, the scan thread joins its next scans into one.
const MOST_UNRELEASED: usize = 256;
/// How long a primary that stops waits for its standby to take over.
const FAREWELL: Duration = Duration::from_secs(1);

pub(crate) struct Live {
    network: Network,
    controller: Arc<Controller>,
    mirror: Mirror,
    saving: Saving,
    dispatch: Dispatch,
    pairing: Option<Pairing>,
    /// While it leads.
    scanning: Option<Scanning>,
    /// Each with its number in the pair, and when it came.
    unreleased: VecDeque<(u64, Instant, Scan)>,
    /// Whether it has released a scan since it began to lead.
    has_released: bool,
    was_paired: bool,
    /// When a reload last stopped its scans. Timers also count that time.
    paused: Option<Instant>,
    variables: HashMap<TagId, usize>,
    mailbox: mpsc::Receiver<Mail>,
    commands: mpsc::Receiver<WriteRequest>,
    /// A standby follows them too, so that it can take over at once.
    _inputs: Interest,
}

fn variables(controller: &Controller) -> HashMap<TagId, usize> {
    controller.tags.iter().enumerate().filter_map(|(variable, id)| Some(((*id)?, variable))).collect()
}

impl Live {
    pub(crate) fn new(
        network: &Network,
        controller: &Arc<Controller>,
        data_dir: &Path,
    ) -> anyhow::Result<Self> {
        let mut machine = Machine::new(Arc::clone(&controller.programs.program));
        let saving = Saving::open(controller, &mut machine, data_dir)?;
        let mut mirror = Mirror::new(&network.bus, controller, machine);
        if !controller.is_pair() {
            mirror.show(&Scan::default());
        }
        Ok(Self {
            network: network.clone(),
            controller: Arc::clone(controller),
            pairing: controller.is_pair().then(|| Pairing::new(network, controller, mirror.state())),
            mirror,
            saving,
            dispatch: Dispatch::new(network, controller),
            scanning: None,
            unreleased: VecDeque::new(),
            has_released: false,
            was_paired: false,
            paused: None,
            variables: variables(controller),
            mailbox: network.mailbox(controller.seat, Addressee::Controller),
            commands: network.commands(controller.seat),
            _inputs: network.want(controller.watched()),
        })
    }

    /// Runs until `stop`. After that, it is to [leave](Self::leave), or to [go on changed](Self::succeed).
    pub(crate) async fn run(mut self, stop: CancellationToken) -> anyhow::Result<Self> {
        if self.pairing.as_ref().is_none_or(|pairing| pairing.pair.is_primary()) {
            self.scanning =
                Some(Scanning::start(&self.network.bus, &self.mirror, self.paused.map(|at| at.elapsed()))?);
        }
        self.mirror.new_inputs.clear();
        self.work(stop.cancelled(), |_| true).await.map(|()| self)
    }

    /// The standby takes over, or else the outputs take their stop states.
    pub(crate) async fn leave(mut self) -> anyhow::Result<()> {
        if let Some(pairing) = &mut self.pairing {
            pairing.pair.hand_over();
        }
        self.work(tokio::time::sleep(FAREWELL), Self::is_needed).await?;
        if self.scanning.take().is_some() && !self.is_paired() {
            self.dispatch.want(vec![Wanted::Stopped; self.controller.outputs.len()], self.epoch());
        }
        self.saving.finish().await;
        self.save();
        self.saving.finish().await;
        Ok(())
    }

    /// Stops scanning, so that no tag is published while the catalog changes.
    pub(crate) async fn pause(&mut self) -> anyhow::Result<()> {
        if let Some(scanning) = self.scanning.take() {
            scanning.finish().await.into_iter().for_each(|scan| self.take(scan));
            self.paused = Some(Instant::now());
        }
        // What the pair has to say of the old program must not go out under the new one's digest.
        self.act()
    }

    /// After a pause, takes a changed controller whose [`placing`](Controller::placing) has stayed.
    pub(crate) fn succeed(&mut self, controller: &Arc<Controller>, data_dir: &Path) -> anyhow::Result<()> {
        // The scans themselves live on in the pair's state.
        self.give_up_unreleased(literal!("the program changed before the standby confirmed it"));
        if let Some(pairing) = &self.pairing {
            self.mirror.load(pairing.pair.state());
        }
        self.mirror.succeed(controller);
        if let Some(pairing) = &mut self.pairing {
            pairing.succeed(controller, self.mirror.state());
        }
        self.dispatch.succeed(controller);
        (self.controller, self.variables) = (Arc::clone(controller), variables(controller));
        self._inputs = self.network.want(controller.watched());
        self.saving.succeed(controller, data_dir)
    }

    async fn work(
        &mut self,
        end: impl Future<Output = ()>,
        goes_on: impl Fn(&Self) -> bool,
    ) -> anyhow::Result<()> {
        let (mut beats, mut end) = (tokio::time::interval(self.controller.takeover / 4), std::pin::pin!(end));
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while goes_on(self) {
            let scans = OptionFuture::from(self.scanning.as_mut().map(Scanning::next));
            tokio::select! {
                Some(mail) = self.mailbox.recv() => self.hear(mail),
                Some(scan) = scans, if self.unreleased.len() < MOST_UNRELEASED => self.take(scan?),
                Some(request) = self.commands.recv() => self.command(request),
                _ = beats.tick() => self.beat(),
                Some(()) = self.saving.finish() => {}
                () = &mut end => break,
            }
            self.act()?;
            if self.saving.is_due() {
                self.save();
            }
        }
        Ok(())
    }

    fn is_paired(&self) -> bool {
        self.pairing.as_ref().is_some_and(|pairing| pairing.pair.standing() == Standing::Paired)
    }

    /// Whether a node that stops should wait a little.
    fn is_needed(&self) -> bool {
        self.is_paired() || self.pairing.as_ref().is_some_and(Pairing::is_switching)
    }

    fn epoch(&self) -> u64 {
        self.pairing.as_ref().map_or(0, |pairing| pairing.pair.view().epoch)
    }

    /// One that has lost both its standby and its arbiter can release nothing, and must not look alive.
    fn is_serving(&self) -> bool {
        self.has_released
            && self
                .unreleased
                .front()
                .is_none_or(|(_, came, _)| came.elapsed() < 2 * self.controller.takeover)
    }

    fn act(&mut self) -> anyhow::Result<()> {
        while let Some(action) = self.pairing.as_mut().and_then(Pairing::next_action) {
            match action {
                Action::Lead => self.lead()?,
                Action::StepDown => self.step_down(),
                Action::Release(last) => {
                    let count = self.unreleased.partition_point(|(number, ..)| *number <= last);
                    let released = Vec::from_iter(self.unreleased.drain(..count));
                    for (.., scan) in released {
                        self.release(scan);
                    }
                }
                Action::Send(_) | Action::Ask(_) => {}
            }
        }
        Ok(())
    }

    fn lead(&mut self) -> anyhow::Result<()> {
        let mut since = None;
        if let Some(pairing) = &mut self.pairing {
            Kind::Role.note(
                &self.controller.name,
                format!("this node is the primary, in epoch {}", pairing.pair.view().epoch),
            );
            self.mirror.load(pairing.pair.state());
            // Timers also count the time of the take-over.
            since = pairing.updated.take().map(|(_, at)| at.elapsed());
        }
        self.scanning = Some(Scanning::start(&self.network.bus, &self.mirror, since)?);
        self.saving.hurry();
        Ok(())
    }

    fn step_down(&mut self) {
        Kind::Role.note(
            &self.controller.name,
            format!("this node is the primary no more, in epoch {}", self.epoch()),
        );
        self.give_up_unreleased(literal!("the roles changed before the standby confirmed it"));
        if let Some(scanning) = self.scanning.take() {
            scanning.abandon();
        }
        self.has_released = false;
        self.claim();
    }

    /// Nobody can tell whether their commands will have their effect.
    fn give_up_unreleased(&mut self, cause: ArcStr) {
        for request in self.unreleased.drain(..).flat_map(|(.., scan)| scan.accepted) {
            request.answer(Err(WriteError::Unknown(cause.clone())));
        }
    }

    fn hear(&mut self, mail: Mail) {
        if let Some(pairing) = &mut self.pairing {
            pairing.hear(&mail);
        }
        if let Mail::Post(node, Post { body: Some(Body::Receipt(receipt)), .. }) = mail {
            self.dispatch.note(node, receipt);
        }
    }

    fn command(&mut self, request: WriteRequest) {
        let is_stalled = self.has_released && !self.is_serving();
        match (self.variables.get(&request.id), &self.scanning, &mut self.pairing) {
            (Some(&variable), Some(scanning), _) if !is_stalled => scanning.command(variable, request),
            (Some(_), ..) => request.answer(Err(WriteError::NotSent(literal!("the roles are changing")))),
            (None, _, Some(pairing))
                if request.id == self.network.map().seats[self.controller.seat].roles[0] =>
            {
                pairing.command(request)
            }
            (None, ..) => request.answer(Err(WriteError::Rejected(literal!("it cannot be forced")))),
        }
    }

    fn take(&mut self, scan: Scan) {
        match &mut self.pairing {
            Some(pairing) => self.unreleased.push_back((
                pairing.pair.scanned(&scan.changes, scan.has_failed),
                Instant::now(),
                scan,
            )),
            None => self.release(scan),
        }
    }

    fn release(&mut self, scan: Scan) {
        self.mirror.show(&scan);
        // A controller that waits to start leaves its outputs as they are.
        if self.mirror.machine.mode() != Mode::Startup {
            self.dispatch.want(self.mirror.outputs(), self.epoch());
        }
        for channel in &self.controller.channels {
            channel.desk.post(&self.mirror.machine, channel.number);
        }
        if !std::mem::replace(&mut self.has_released, true) {
            self.claim();
        }
        for request in scan.accepted {
            if self.mirror.machine.program().variables()[self.variables[&request.id]].retain {
                self.saving.waiting.push(request);
            } else {
                request.answer(Ok(()));
            }
        }
    }

    fn beat(&mut self) {
        if let Some(pairing) = &mut self.pairing {
            pairing.beat(self.dispatch.reach());
        }
        self.dispatch.send(self.epoch(), self.is_serving());
        if let Some(scanning) = &self.scanning {
            scanning.show(self.pairing.as_ref().and_then(Pairing::fault));
        }
        self.review_standby();
        self.claim();
    }

    /// Logs when a standby comes into step, and when it is lost.
    fn review_standby(&mut self) {
        let is_paired = self.is_paired();
        match (std::mem::replace(&mut self.was_paired, is_paired), is_paired) {
            (false, true) => Kind::Role.note(&self.controller.name, "the standby is in step"),
            (true, false) if self.scanning.is_some() => {
                Kind::Role.warn(&self.controller.name, "there is no standby")
            }
            _ => {}
        }
    }

    fn claim(&self) {
        let (is_serving, view) =
            (self.is_serving(), self.pairing.as_ref().map(|pairing| pairing.pair.view()));
        if let Some(&id) = self.controller.gauges.last().filter(|_| is_serving) {
            self.network.bus.publish([Reading::good(
                id,
                Value::String(self.dispatch.problem()),
                Timestamp::now(),
            )]);
        }
        let while_serving = |text: String| if is_serving { text } else { String::new() };
        self.network.claim(pb::ControllerStatus {
            name: self.controller.name.to_string(),
            mode: while_serving(format!("{:?}", self.mirror.machine.mode()).to_lowercase()),
            primary: while_serving(self.network.name(self.network.me).to_string()),
            standby: while_serving(view.and_then(|view| view.standby.clone()).unwrap_or_default().node),
            epoch: self.epoch(),
            in_step: is_serving && self.is_paired(),
            problem: self.pairing.as_ref().map(Pairing::problem).unwrap_or_default(),
            nodes: Vec::new(),
        });
    }

    fn save(&mut self) {
        if let Some(pairing) =
            self.pairing.as_ref().filter(|pairing| pairing.pair.standing() == Standing::Standby)
        {
            self.mirror.load(pairing.pair.state());
        }
        self.saving.begin(&mut self.mirror);
    }
}
