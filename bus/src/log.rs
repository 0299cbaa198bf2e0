//! The recent batches of changes, kept for as long as a subscription may want them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::Sample;

/// The batches are numbered without gaps.
#[derive(Default)]
pub(crate) struct Log {
    batches: VecDeque<(Arc<Vec<Sample>>, usize)>,
    /// The number of the oldest.
    first: u64,
    weight: usize,
    /// How many cursors stand at each number.
    cursors: BTreeMap<u64, usize>,
}

impl Log {
    /// The number that the next batch will get.
    pub(crate) fn end(&self) -> u64 {
        self.first + self.batches.len() as u64
    }

    /// The batches from this number on, or `None` if some of them are gone.
    pub(crate) fn since(&self, number: u64) -> Option<impl Iterator<Item = &Arc<Vec<Sample>>>> {
        let skip = number.checked_sub(self.first)? as usize;
        Some(self.batches.range(skip..).map(|(batch, _)| batch))
    }

    pub(crate) fn is_watched(&self) -> bool {
        !self.cursors.is_empty()
    }

    /// A new cursor, at the end.
    pub(crate) fn enter(&mut self) -> u64 {
        *self.cursors.entry(self.end()).or_default() += 1;
        self.end()
    }

    pub(crate) fn advance(&mut self, cursor: &mut u64, to: u64) {
        *self.cursors.entry(to).or_default() += 1;
        self.leave(std::mem::replace(cursor, to));
    }

    pub(crate) fn leave(&mut self, cursor: u64) {
        match self.cursors.get_mut(&cursor) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = self.cursors.remove(&cursor),
        }
        if !self.is_watched() {
            self.trim(0);
        }
    }

    /// Past `limit` bytes the oldest batches go, even if they are unread.
    pub(crate) fn push(&mut self, batch: Vec<Sample>, limit: usize) {
        const OVERHEAD: usize = 96;
        let weight = OVERHEAD + batch.iter().map(Sample::weight).sum::<usize>();
        self.trim(limit.saturating_sub(weight));
        self.batches.push_back((Arc::new(batch), weight));
        self.weight += weight;
    }

    fn trim(&mut self, limit: usize) {
        let oldest_wanted = self.cursors.keys().next().copied().unwrap_or(u64::MAX);
        while (self.first < oldest_wanted || self.weight > limit)
            && let Some((_, weight)) = self.batches.pop_front()
        {
            self.weight -= weight;
            self.first += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batch_is_kept_only_until_the_slowest_cursor_has_passed_it() {
        let mut log = Log::default();
        let (mut fast, mut slow) = (log.enter(), log.enter());
        for end in 1..=5 {
            log.push(Vec::new(), usize::MAX);
            log.advance(&mut fast, end);
        }
        assert_eq!(log.since(slow).map(Iterator::count), Some(5));
        log.advance(&mut slow, 4);
        log.push(Vec::new(), usize::MAX);
        assert_eq!((log.first, log.end()), (4, 6));
        [fast, slow].into_iter().for_each(|cursor| log.leave(cursor));
        assert_eq!(log.weight, 0);
    }
}
