//! Following tags: first their current values, then each change.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::store::CHUNK;
use crate::{Bus, Sample, Selection};

/// An update stops growing at this many bytes, so that long strings cannot make it huge.
const HEAVIEST: usize = 1 << 20;
/// The most batches that a subscription takes from the log at a time.
const BATCHES: usize = 256;

/// What a [`Subscription`] yields.
#[derive(Debug)]
#[non_exhaustive]
pub struct Update<'a> {
    /// At most 2048. Those of one tag are in order.
    pub samples: &'a [Sample],
    /// How many changes of these tags were passed over since the update before.
    pub skipped: u64,
    /// Whether more current values follow at once: it is `false` when the subscriber has a value
    /// for every tag, at the start and after each jump.
    pub partial: bool,
}

/// A cursor into the bus's changes. It costs publishers nothing, however slowly it is read.
pub struct Subscription {
    bus: Bus,
    selection: Selection,
    /// For each selected tag, the version that was delivered last. It grows during the first sweep.
    seen: Vec<u32>,
    /// The number of the next batch to take from the log.
    cursor: u64,
    /// Batches taken from the log, and how much of the first has been delivered.
    taken: (VecDeque<Arc<Vec<Sample>>>, usize),
    /// How far a pass over the current values has come, if one is under way.
    sweep: Option<usize>,
    /// If that pass is only for newly selected tags, their positions. The others miss no change for it.
    newcomers: Option<Vec<usize>>,
    samples: Vec<Sample>,
    weight: usize,
    skipped: u64,
}

impl Bus {
    /// Follows the selected tags.
    pub fn subscribe(&self, selection: Selection) -> Subscription {
        Subscription {
            bus: self.clone(),
            seen: Vec::with_capacity(selection.ids().len()),
            selection,
            cursor: self.shared.store.lock().log.enter(),
            taken: (VecDeque::new(), 0),
            sweep: Some(0),
            newcomers: None,
            samples: Vec::new(),
            weight: 0,
            skipped: 0,
        }
    }
}

impl Subscription {
    /// Waits for the next update. Dropping the future loses nothing.
    ///
    /// An update is empty only if it ends a run of [partial](Update::partial) ones.
    pub async fn next(&mut self) -> Update<'_> {
        let ends_a_run = self.sweep.is_some_and(|position| position > 0);
        self.samples.clear();
        (self.weight, self.skipped) = (0, 0);
        let shared = Arc::clone(&self.bus.shared);
        loop {
            let changed = shared.changed.notified();
            let idle = match self.sweep {
                Some(position) => self.copy_current(position),
                None => self.copy_changes(),
            };
            if !self.samples.is_empty() || (ends_a_run && self.sweep.is_none()) {
                return Update {
                    samples: &self.samples,
                    skipped: self.skipped,
                    partial: self.sweep.is_some(),
                };
            }
            if idle {
                changed.await;
            }
        }
    }

    /// Passes over the changes that have not been read. The next updates bring the current value of
    /// each tag that has changed.
    pub fn jump(&mut self) {
        let log = &mut self.bus.shared.store.lock().log;
        log.advance(&mut self.cursor, log.end());
        self.taken = (VecDeque::new(), 0);
        (self.sweep, self.newcomers) = (Some(0), None);
    }

    /// Follows these tags from now on. The next updates bring the current values of those that are new.
    pub fn reselect(&mut self, selection: Selection) {
        let store = self.bus.shared.store.lock();
        let seen = |id: &crate::TagId| {
            self.selection.position(*id).and_then(|position| self.seen.get(position).copied())
        };
        let unseen = |id: &crate::TagId| store.current[id.index()].version.wrapping_sub(1);
        let newcomers = Vec::from_iter(
            (0..).zip(selection.ids()).filter(|(_, id)| seen(id).is_none()).map(|(position, _)| position),
        );
        self.seen = selection.ids().iter().map(|id| seen(id).unwrap_or_else(|| unseen(id))).collect();
        let is_sweeping = self.sweep.is_some() && !self.selection.ids().is_empty();
        self.sweep = (is_sweeping || !newcomers.is_empty()).then_some(0);
        (self.selection, self.newcomers) = (selection, (!is_sweeping).then_some(newcomers));
    }

    /// Goes on with the sweep. Never idle, since changes may follow it.
    fn copy_current(&mut self, from: usize) -> bool {
        let shared = Arc::clone(&self.bus.shared);
        let store = shared.store.lock();
        let (count, mut step) = (self.newcomers.as_ref().map_or(self.selection.ids().len(), Vec::len), from);
        while step < count.min(from + CHUNK) && !self.is_full() {
            let position = self.newcomers.as_ref().map_or(step, |newcomers| newcomers[step]);
            let sample = &store.current[self.selection.ids()[position].index()];
            if position == self.seen.len() {
                self.seen.push(sample.version.wrapping_sub(1));
            }
            if sample.version != self.seen[position] {
                self.deliver(position, sample);
            }
            step += 1;
        }
        self.sweep = (step < count).then_some(step);
        false
    }

    /// Goes on through the log, and says whether it had nothing new.
    fn copy_changes(&mut self) -> bool {
        if self.taken.0.is_empty() {
            let mut store = self.bus.shared.store.lock();
            let Some(batches) = store.log.since(self.cursor) else {
                drop(store);
                self.jump();
                return false;
            };
            let mut room = CHUNK as isize;
            let wanted = batches.take(BATCHES).take_while(|batch| {
                let had_room = room > 0;
                room -= batch.len() as isize;
                had_room
            });
            self.taken.0.extend(wanted.cloned());
            if self.taken.0.is_empty() {
                return true;
            }
            let next = self.cursor + self.taken.0.len() as u64;
            store.log.advance(&mut self.cursor, next);
        }
        while let Some(batch) = self.taken.0.pop_front() {
            let from = std::mem::take(&mut self.taken.1);
            // A batch stays in one update if it can, so that what changed together arrives together.
            let crowded = !self.samples.is_empty() && self.samples.len() + batch.len() > CHUNK;
            for (at, sample) in batch.iter().enumerate().skip(from) {
                if crowded || self.is_full() {
                    self.taken.0.push_front(Arc::clone(&batch));
                    self.taken.1 = at;
                    return false;
                }
                // A sweep may already have delivered this change, or a later one.
                if let Some(position) = self.selection.position(sample.id)
                    && sample.version.wrapping_sub(self.seen[position]) as i32 > 0
                {
                    self.deliver(position, sample);
                }
            }
        }
        false
    }

    fn is_full(&self) -> bool {
        self.samples.len() == CHUNK || self.weight >= HEAVIEST
    }

    #[inline]
    fn deliver(&mut self, position: usize, sample: &Sample) {
        let seen = std::mem::replace(&mut self.seen[position], sample.version);
        self.skipped += u64::from(sample.version.wrapping_sub(seen) - 1);
        self.weight += sample.weight();
        self.samples.extend_from_slice(std::slice::from_ref(sample));
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.bus.shared.store.lock().log.leave(self.cursor);
    }
}
