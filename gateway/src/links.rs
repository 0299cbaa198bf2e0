//! `[[link]]` at work: on each good change of one tag, write another.
//!
//! A link carries state. While its target's device is away it keeps only the source's newest value,
//! and writes that when the device is back. A write that the device refused, or may have obeyed, is
//! not repeated.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use tagway_bus::{Bus, Reading, Sample, TagId, Timestamp, Value, WriteError};
use tokio_util::sync::CancellationToken;

/// A target that falls further behind than this skips to the newest value.
const MOST_WAITING: usize = 16;
/// The pause after a write that could not be sent.
const RETRY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Link {
    pub(crate) from: TagId,
    pub(crate) to: TagId,
    /// The `_online` of the target's device, if it is in one.
    pub(crate) online: Option<TagId>,
    /// A fingerprint of where and how the target is kept. After a reload that changes it, the value is written anew.
    pub(crate) place: u64,
}

impl Link {
    fn watched(&self) -> impl Iterator<Item = TagId> + use<> {
        [self.from, self.to].into_iter().chain(self.online)
    }
}

/// Those that one node runs.
#[derive(Hash)]
pub(crate) struct Links {
    pub(crate) links: Vec<Link>,
    /// `NODE._link_errors`.
    pub(crate) errors: TagId,
}

/// What links that have stopped leave to those that follow them.
#[derive(Default)]
pub(crate) struct Legacy {
    states: HashMap<Link, State>,
    errors: u64,
}

#[derive(Default)]
struct State {
    /// The source's value, while it can be trusted.
    source: Option<Value>,
    /// The target's forced value, which takes the source's place.
    forced: Option<Value>,
    offline: bool,
    /// The value that was last given to the target, or is being given.
    last: Option<Value>,
    waiting: VecDeque<Value>,
    busy: bool,
    /// The last error, so that a repeated one is logged once.
    complaint: Option<std::mem::Discriminant<WriteError>>,
}

impl State {
    fn observe(&mut self, bus: &Bus, link: &Link, sample: &Sample) {
        let before = self.wanted().cloned();
        if sample.id == link.from {
            let kind = bus.catalog()[link.to].kind;
            // One that does not convert goes as it is, to be refused in plain words.
            self.source = sample.usable().map(|value| value.nearest(kind).unwrap_or_else(|| value.clone()));
        } else if sample.id == link.to {
            self.forced = sample.value.clone().filter(|_| sample.is_forced_here());
        } else {
            self.offline = sample.usable() != Some(&Value::Bool(true));
        }
        if self.offline || self.forced.is_some() || self.waiting.len() == MOST_WAITING {
            self.start_afresh();
        } else if self.wanted() != before.as_ref() {
            self.waiting.extend(self.wanted().cloned());
        }
    }

    fn wanted(&self) -> Option<&Value> {
        self.forced.as_ref().or(self.source.as_ref())
    }

    /// Drops the changes that wait, for the value that holds now.
    fn start_afresh(&mut self) {
        self.waiting = self.wanted().cloned().into_iter().collect();
    }

    fn next_write(&mut self) -> Option<Value> {
        if self.busy || self.offline {
            return None;
        }
        let value = std::iter::from_fn(|| self.waiting.pop_front())
            .find(|value| self.last.as_ref() != Some(value))?;
        (self.busy, self.last) = (true, Some(value.clone()));
        Some(value)
    }
}

impl Links {
    pub(crate) fn watched(&self) -> impl Iterator<Item = TagId> {
        self.links.iter().flat_map(Link::watched)
    }

    /// Runs until `stop`, and sees its writes through. Dropping it withdraws those that have not gone out.
    pub(crate) async fn run(self, bus: Bus, mut legacy: Legacy, stop: CancellationToken) -> Legacy {
        let mut watchers: HashMap<TagId, Vec<usize>> = HashMap::new();
        for (index, link) in self.links.iter().enumerate() {
            link.watched().for_each(|id| watchers.entry(id).or_default().push(index));
        }
        let mut states: Vec<_> = self
            .links
            .iter()
            .map(|link| {
                legacy
                    .states
                    .remove(link)
                    .unwrap_or(State { offline: link.online.is_some(), ..State::default() })
            })
            .collect();
        let mut changes = bus.subscribe(bus.catalog().select_ids(watchers.keys().copied()));
        let mut writes: FuturesUnordered<BoxFuture<'_, (usize, Result<(), WriteError>)>> =
            FuturesUnordered::new();
        let mut errors = legacy.errors;
        let show_errors =
            |count| bus.publish([Reading::good(self.errors, Value::Uint(count), Timestamp::now())]);
        show_errors(errors);

        let mut touched = Vec::new();
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                update = changes.next() => for sample in update.samples {
                    for &index in &watchers[&sample.id] {
                        states[index].observe(&bus, &self.links[index], sample);
                        touched.push(index);
                    }
                },
                Some((index, outcome)) = writes.next() => {
                    if self.settle(&bus, index, &mut states[index], outcome) {
                        errors += 1;
                        show_errors(errors);
                    }
                    touched.push(index);
                }
            }
            for index in touched.drain(..) {
                let Some(value) = states[index].next_write() else { continue };
                let write = bus.drive(self.links[index].to, &value);
                writes.push(Box::pin(async move {
                    let outcome = write.await;
                    if let Err(WriteError::NotSent(_)) = outcome {
                        tokio::time::sleep(RETRY).await;
                    }
                    (index, outcome)
                }));
            }
            // Memory tags answer without any I/O, and other tasks must still get their turns.
            tokio::task::coop::consume_budget().await;
        }
        while let Some((index, outcome)) = writes.next().await {
            errors += u64::from(self.settle(&bus, index, &mut states[index], outcome));
        }
        Legacy { states: self.links.iter().copied().zip(states).collect(), errors }
    }

    /// Takes the end of a write, and says whether it failed.
    fn settle(&self, bus: &Bus, index: usize, state: &mut State, outcome: Result<(), WriteError>) -> bool {
        state.busy = false;
        let complaint =
            std::mem::replace(&mut state.complaint, outcome.as_ref().err().map(std::mem::discriminant));
        let Err(error) = outcome else { return false };
        if complaint != state.complaint {
            let Link { from, to, .. } = self.links[index];
            tracing::warn!("link from {} to {}: {error}", bus.catalog()[from].name, bus.catalog()[to].name);
        }
        if let WriteError::NotSent(_) = error {
            state.last = None;
            state.start_afresh();
        }
        true
    }
}
