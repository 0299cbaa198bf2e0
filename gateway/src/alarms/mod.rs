//! `[alarm.*]` at work: following their tags, showing their states as tags, and keeping those in `alarms.json`.

mod state;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arcstr::{ArcStr, literal};
use serde::{Deserialize, Serialize};
use tagway_bus::{
    Bus, Intent, Reading, Sample, Subscription, TagId, Timestamp, Value, WriteError, WriteQueue, WriteRequest,
};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub(crate) use self::state::{Condition, Rules};
use self::state::{Standing, State};
use crate::drivers::RELOADED;
use crate::events::Kind;
use crate::network::{Interest, Network};
use crate::stored::Stored;

const FORMAT: u64 = 1;
const TICK: Duration = Duration::from_millis(50);
/// How soon a save that has failed is tried again.
const RETRY: Duration = Duration::from_secs(1);
/// A tag that is bad this soon after a start or a reload may only not have been read yet.
const PATIENCE: Duration = Duration::from_secs(3);

/// An alarm, as the plant file describes it.
#[derive(Clone, PartialEq)]
pub(crate) struct Alarm {
    pub(crate) name: ArcStr,
    pub(crate) tag: TagId,
    pub(crate) rules: Rules,
    pub(crate) message: ArcStr,
    pub(crate) priority: &'static str,
    /// `_state`, `_active`, `_acknowledged` and `_condition`.
    pub(crate) tags: [TagId; 4],
}

#[derive(Default, Serialize, Deserialize)]
struct Saved {
    alarms: BTreeMap<String, Standing>,
}

/// A node's.
pub(crate) struct Alarms {
    bus: Bus,
    alarms: Vec<(Alarm, State)>,
    /// The alarms of each watched tag, and of each `_acknowledged`.
    by_tag: HashMap<TagId, Vec<usize>>,
    /// `None` while there is no alarm.
    inputs: Option<(Subscription, WriteQueue, Interest)>,
    patient_until: Option<Instant>,
    file: Option<Arc<Stored>>,
    /// What the file held of alarms that have not been started yet.
    saved: Saved,
    is_unsaved: bool,
    /// Acknowledgements, which are answered once they are on disk.
    waiting: Vec<WriteRequest>,
    saving: JoinSet<bool>,
    has_failed: bool,
}

impl Alarms {
    pub(crate) fn new(bus: &Bus) -> Self {
        let (alarms, by_tag, inputs, patient_until, file, saved, is_unsaved, waiting, saving, has_failed) =
            Default::default();
        Self {
            bus: bus.clone(),
            alarms,
            by_tag,
            inputs,
            patient_until,
            file,
            saved,
            is_unsaved,
            waiting,
            saving,
            has_failed,
        }
    }

    /// Opens the file if `alarms` need it.
    pub(crate) fn prepare(&mut self, alarms: &[Alarm], data_dir: &Path) -> anyhow::Result<()> {
        if self.file.is_none() && !alarms.is_empty() {
            let (file, saved, aside) = Stored::open_or_set_aside(data_dir, "alarms", FORMAT)?;
            if let Some(aside) = aside {
                Kind::History.warn(
                    "alarms",
                    format!("their file is damaged, and kept as {}; they are judged afresh", aside.display()),
                );
            }
            (self.file, self.saved) = (Some(file.into()), saved);
        }
        Ok(())
    }

    /// Goes on with [prepared](Self::prepare) alarms. One that it has had, on the same tag, keeps its state.
    /// Says whether they differ from those before.
    pub(crate) fn succeed(&mut self, network: &Network, alarms: Vec<Alarm>) -> bool {
        let differ = !self.alarms.iter().map(|(alarm, _)| alarm).eq(&alarms);
        let mut before = HashMap::<_, _>::from_iter(
            self.alarms.drain(..).map(|(alarm, state)| ((alarm.name, alarm.tag), state)),
        );
        self.by_tag.clear();
        for (index, alarm) in alarms.into_iter().enumerate() {
            let state = before.remove(&(alarm.name.clone(), alarm.tag)).unwrap_or_else(|| {
                let fresh = Standing { since: Timestamp::now().0, ..Standing::default() };
                let mut state = State::default();
                state.standing = self.saved.alarms.remove(alarm.name.as_str()).unwrap_or(fresh);
                state
            });
            for id in [alarm.tag, alarm.tags[2]] {
                self.by_tag.entry(id).or_default().push(index);
            }
            self.alarms.push((alarm, state));
            self.show(index);
        }
        let watched = || self.alarms.iter().map(|(alarm, _)| alarm.tag);
        let (selection, writes) = (
            self.bus.catalog().select_ids(watched()),
            self.bus.own_with_forces(self.alarms.iter().flat_map(|(alarm, _)| alarm.tags)),
        );
        let subscription = self.inputs.take().map(|(subscription, ..)| subscription);
        self.inputs = (!self.alarms.is_empty()).then(|| {
            let mut subscription = subscription.unwrap_or_else(|| self.bus.subscribe(selection.clone()));
            subscription.reselect(selection);
            (subscription, writes, network.want(watched()))
        });
        (self.patient_until, self.is_unsaved) =
            (Some(Instant::now() + PATIENCE), self.is_unsaved || !before.is_empty());
        differ
    }

    pub(crate) async fn run(mut self, stop: CancellationToken) -> Self {
        let [mut ticks, mut retries] = [TICK, RETRY].map(|period| {
            let mut interval = tokio::time::interval(period);
            interval.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            interval
        });
        let mut is_restless = true;
        while let Some((subscription, writes, _)) = &mut self.inputs {
            tokio::select! {
                () = stop.cancelled() => break,
                update = tokio::task::coop::cooperative(subscription.next()) => {
                    let samples = update.samples.to_vec();
                    samples.iter().for_each(|sample| self.observe(sample));
                    is_restless = true;
                }
                request = writes.next() => self.acknowledge(request),
                Some(saved) = self.saving.join_next() => self.has_failed = !saved.unwrap_or_default(),
                _ = ticks.tick(), if is_restless => is_restless = self.tick(),
                _ = retries.tick(), if self.has_failed => self.is_unsaved = true,
            }
            self.save();
        }
        stop.cancelled().await;
        self
    }

    /// Returns when the states are on disk.
    pub(crate) async fn finish(mut self) {
        let has_failed =
            self.saving.join_next().await.map_or(self.has_failed, |saved| !saved.unwrap_or_default());
        self.is_unsaved |= has_failed;
        self.save();
        self.saving.join_next().await;
    }

    fn observe(&mut self, sample: &Sample) {
        if self.patient_until.is_some()
            && (sample.value.is_none() || sample.quality.reason() == Some(&RELOADED))
        {
            return;
        }
        for index in self.by_tag.get(&sample.id).cloned().unwrap_or_default() {
            if self.alarms[index].0.tag == sample.id {
                self.change(index, |rules, state| {
                    state.observe(rules, sample.value.as_ref(), &sample.quality, Instant::now())
                });
            }
        }
    }

    /// Says whether another is needed.
    fn tick(&mut self) -> bool {
        let now = Instant::now();
        if self.patient_until.take_if(|until| *until <= now).is_some() {
            let watched = Vec::from_iter(self.alarms.iter().map(|(alarm, _)| alarm.tag));
            self.bus.samples(&watched).iter().for_each(|sample| self.observe(sample));
        }
        let restless =
            Vec::from_iter((0..self.alarms.len()).filter(|&index| self.alarms[index].1.is_restless()));
        restless.iter().for_each(|&index| self.change(index, |rules, state| state.review(rules, now)));
        !restless.is_empty() || self.patient_until.is_some()
    }

    fn acknowledge(&mut self, request: WriteRequest) {
        if matches!(request.intent, Intent::Force | Intent::Unforce) {
            return request.answer(Err(WriteError::Rejected(literal!("an alarm's state cannot be forced"))));
        }
        let index = self
            .by_tag
            .get(&request.id)
            .into_iter()
            .flatten()
            .find(|&&index| self.alarms[index].0.tags[2] == request.id);
        match index.copied().filter(|_| request.value == Value::Bool(true)) {
            Some(index) if request.is_wanted() => {
                self.change(index, |_, state| state.standing.is_unacknowledged = false);
                self.waiting.push(request);
            }
            Some(_) => request.answer(Err(WriteError::NotSent(literal!("it waited too long for its turn")))),
            None => request.answer(Err(WriteError::Rejected(literal!(
                "write true to acknowledge; that cannot be undone"
            )))),
        }
    }

    fn change(&mut self, index: usize, change: impl FnOnce(&Rules, &mut State)) {
        let (alarm, state) = &mut self.alarms[index];
        let before = state.standing.clone();
        change(&alarm.rules, state);
        if state.standing == before {
            return;
        }
        (state.standing.since, self.is_unsaved) = (Timestamp::now().0, true);
        let (standing, tag) = (&state.standing, &self.bus.catalog()[alarm.tag].name);
        let value =
            state.value.as_ref().map_or_else(|| "has no good value".into(), |value| format!("is {value}"));
        match standing.active.first().map(|condition| condition.name()) {
            _ if standing.active == before.active => Kind::Alarm.note(&alarm.name, "acknowledged"),
            Some(condition) if alarm.message.is_empty() => {
                Kind::Alarm.warn(&alarm.name, format!("{condition}: {tag} {value}"))
            }
            Some(condition) => {
                Kind::Alarm.warn(&alarm.name, format!("{condition}: {} ({tag} {value})", alarm.message))
            }
            None => Kind::Alarm.note(&alarm.name, format!("cleared: {tag} {value}")),
        }
        self.show(index);
    }

    fn show(&self, index: usize) {
        let (alarm, State { standing, .. }) = &self.alarms[index];
        let values = [
            Value::String(standing.name().into()),
            Value::Bool(!standing.active.is_empty()),
            Value::Bool(!standing.is_unacknowledged),
            Value::String(standing.condition.map_or("", Condition::name).into()),
        ];
        self.bus.publish(
            alarm
                .tags
                .into_iter()
                .zip(values)
                .map(|(id, value)| Reading::good(id, value, Timestamp(standing.since))),
        );
    }

    /// Starts to, if anything has changed and the last save is over. A disk that fails does not undo an acknowledgement.
    fn save(&mut self) {
        let is_due = self.saving.is_empty() && (self.is_unsaved || !self.waiting.is_empty());
        let Some(file) = self.file.clone().filter(|_| is_due) else { return };
        let alarms = self
            .alarms
            .iter()
            .map(|(alarm, state)| (alarm.name.to_string(), state.standing.clone()))
            .collect();
        let (requests, has_failed) = (std::mem::take(&mut self.waiting), self.has_failed);
        self.is_unsaved = false;
        self.saving.spawn_blocking(move || {
            let saved = file.replace(&Saved { alarms });
            if !has_failed && let Err(error) = &saved {
                Kind::History.warn("alarms", format!("{error:#}"));
            }
            requests.into_iter().for_each(|request| request.answer(Ok(())));
            saved.is_ok()
        });
    }
}
