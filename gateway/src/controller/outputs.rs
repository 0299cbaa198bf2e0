//! Keeping devices as a controller wants them. An output is state: each has at most one write under way,
//! which carries the newest value, and it is written again whenever its device shows another.

use std::collections::HashSet;
use std::time::Duration;

use arcstr::ArcStr;
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tagway_bus::{Bus, Quality, TagId, Value, WriteError};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use crate::drivers::Conversion;

/// How often devices are compared with what is wanted.
const REVIEW: Duration = Duration::from_millis(100);
/// The least pause before a value is repeated: after a write that failed, or that the device did not keep.
const RETRY: Duration = Duration::from_millis(500);
/// How long a node that stops waits for its outputs to take their stop states.
const FAREWELL: Duration = Duration::from_secs(2);

/// A tag that follows a variable.
#[derive(Clone)]
pub(crate) struct Output {
    pub(crate) variable: usize,
    pub(crate) tag: TagId,
    /// The one that has the tag.
    pub(crate) node: usize,
    /// A fingerprint of its port and address.
    pub(crate) place: u64,
    /// `None` holds the last value.
    pub(crate) on_stop: Option<Value>,
    /// From the variable to the tag.
    pub(crate) scaling: Option<Conversion>,
    /// What `_fault` shows while the tag is bad.
    pub(crate) fault: Option<tagway_control::Code>,
    /// How the tag's device rounds what it is given.
    pub(crate) conversion: Option<Conversion>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Wanted {
    Value(Value),
    Stopped,
}

struct State {
    output: Output,
    wanted: Option<Value>,
    /// The last value that was given to the device, and when it may be given again.
    written: Option<(Value, Instant)>,
    is_busy: bool,
    problem: Option<ArcStr>,
}

impl State {
    fn want(&mut self, bus: &Bus, wanted: &Wanted) {
        let value =
            if let Wanted::Value(value) = wanted { Some(value) } else { self.output.on_stop.as_ref() };
        // One that does not convert goes as it is, to be refused in plain words.
        let near =
            value.map(|value| value.nearest(bus.catalog()[self.output.tag].kind).unwrap_or(value.clone()));
        self.wanted = near.or(self.wanted.take());
    }
}

/// The outputs of one controller on this node.
pub(crate) struct Keeper {
    bus: Bus,
    states: Vec<State>,
    writes: FuturesUnordered<BoxFuture<'static, (usize, Result<(), WriteError>)>>,
    problem: watch::Sender<ArcStr>,
}

/// Runs until `wanted` closes. An empty list wants nothing yet.
pub(super) async fn keep(
    bus: Bus,
    outputs: Vec<Output>,
    problem: watch::Sender<ArcStr>,
    mut wanted: watch::Receiver<Vec<Wanted>>,
) -> Keeper {
    let state = |output| State { output, wanted: None, written: None, is_busy: false, problem: None };
    let mut keeper = Keeper {
        bus,
        states: outputs.into_iter().map(state).collect(),
        writes: FuturesUnordered::new(),
        problem,
    };
    let mut reviews = tokio::time::interval(REVIEW);
    reviews.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            changed = wanted.changed() => match changed {
                Ok(()) => keeper.want(&wanted.borrow_and_update()),
                Err(_) => break,
            },
            Some((index, outcome)) = keeper.writes.next() => keeper.settle(index, outcome),
            _ = reviews.tick(), if !keeper.states.is_empty() => {}
        }
        keeper.review();
    }
    keeper
}

impl Keeper {
    /// Leaves the outputs in their stop states, but for those that someone else is about to keep.
    pub(crate) async fn release(mut self, spared: &HashSet<(TagId, u64)>) {
        self.states
            .iter_mut()
            .filter(|state| !spared.contains(&(state.output.tag, state.output.place)))
            .for_each(|state| state.want(&self.bus, &Wanted::Stopped));
        let stopping = async {
            self.review();
            while let Some((index, outcome)) = self.writes.next().await {
                self.settle(index, outcome);
                self.review();
            }
        };
        if timeout(FAREWELL, stopping).await.is_err() {
            tracing::warn!("some outputs have not confirmed their stop states");
        }
    }

    fn want(&mut self, wanted: &[Wanted]) {
        for (state, wanted) in self.states.iter_mut().zip(wanted) {
            state.want(&self.bus, wanted);
        }
    }

    fn review(&mut self) {
        let now = Instant::now();
        for (index, state) in self.states.iter_mut().enumerate().filter(|(_, state)| !state.is_busy) {
            let Output { tag, conversion, .. } = &state.output;
            let shown = self.bus.sample(*tag);
            let Some(value) = shown.value.clone().filter(|_| shown.is_forced_here()).or(state.wanted.clone())
            else {
                continue;
            };
            if let Some((_, again_at)) = state.written.as_ref().filter(|(written, _)| *written == value) {
                let kept = conversion
                    .as_ref()
                    .and_then(|conversion| Some(conversion.to_value(conversion.to_raw(&value)?)))
                    .unwrap_or(value.clone());
                let reported = self.bus.reported(*tag);
                // A device that is away is judged when it is back.
                let is_wrong = reported.value != Some(kept) && !matches!(reported.quality, Quality::Bad(_));
                if now < *again_at || state.problem.is_none() && !is_wrong {
                    continue;
                }
            }
            let write = self.bus.drive(*tag, &value);
            self.writes.push(Box::pin(async move { (index, write.await) }));
            (state.is_busy, state.written) = (true, Some((value, now)));
        }
    }

    fn settle(&mut self, index: usize, outcome: Result<(), WriteError>) {
        let state = &mut self.states[index];
        state.is_busy = false;
        if let Some((_, again_at)) = &mut state.written {
            *again_at = Instant::now() + RETRY;
        }
        let problem = outcome
            .err()
            .map(|error| arcstr::format!("{}: {error}", self.bus.catalog()[state.output.tag].name));
        if let (None, Some(problem)) = (&state.problem, &problem) {
            tracing::warn!("output {problem}");
        }
        if std::mem::replace(&mut state.problem, problem) != state.problem {
            self.show_problem();
        }
    }

    fn show_problem(&self) {
        let first = self.states.iter().find_map(|state| state.problem.clone()).unwrap_or_default();
        self.problem.send_replace(first);
    }
}
