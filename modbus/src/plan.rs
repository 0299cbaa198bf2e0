//! Gathering a device's values into as few requests as it will answer.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::Span;

const FIRST_REST: Duration = Duration::from_millis(250);
/// A passing fault splits a block just as a real limit does, so splits are tried again this often.
const RELEARN: Duration = Duration::from_secs(3600);

/// How large a request may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PlanLimits {
    /// The most registers, or bits, in one request. The protocol's own limit always holds, and a
    /// single value is read whole even if it is longer.
    pub max_block: u16,
    /// The most unlisted addresses that may be read to join two values.
    pub max_gap: u16,
}

impl Default for PlanLimits {
    fn default() -> Self {
        Self { max_block: u16::MAX, max_gap: 0 }
    }
}

/// One request of a plan.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Block {
    span: Span,
    /// Which of the plan's distinct places it reads.
    places: Range<usize>,
}

impl Block {
    /// What to read. It starts and ends on the edges of values.
    pub fn span(&self) -> Span {
        self.span
    }
}

/// A place that the device refuses, and that is asked for alone and less often.
struct Hole {
    rest: Duration,
    until: Instant,
}

/// The requests that poll one device. It learns from refusals which blocks the device will answer.
///
/// A poll is [`begin`](Self::begin), then [`next_block`](Self::next_block) until there is none, with
/// one of [`answered`](Self::answered), [`refused`](Self::refused) or [`skip`](Self::skip) for
/// each. With none of the three, the same block comes again.
pub struct ReadPlan {
    limits: PlanLimits,
    /// The caller's indexes of the values, in address order.
    values: Vec<u32>,
    /// The distinct spans in address order, each with where its values start in `values`.
    places: Vec<(Span, u32)>,
    holes: BTreeMap<usize, Hole>,
    blocks: Vec<Block>,
    cursor: usize,
    /// Blocks still to read in this poll.
    remaining: usize,
    replan_at: Option<Instant>,
}

impl ReadPlan {
    /// Plans the reads of `values`, which may overlap and be in any order.
    pub fn new(values: &[Span], limits: PlanLimits) -> Self {
        let mut order: Vec<u32> = (0..values.len() as u32).collect();
        order.sort_by_key(|&value| values[value as usize]);
        let mut places: Vec<_> =
            order.iter().zip(0..).map(|(&value, at)| (values[value as usize], at)).collect();
        places.dedup_by_key(|&mut (span, _)| span);
        let mut plan = Self {
            limits,
            values: order,
            places,
            holes: BTreeMap::new(),
            blocks: Vec::new(),
            cursor: 0,
            remaining: 0,
            replan_at: None,
        };
        plan.blocks = plan.gather(0..plan.places.len());
        plan
    }

    /// The requests as they stand.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// Which of the values given to [`new`](Self::new) a block of this plan reads.
    pub fn values(&self, block: &Block) -> impl Iterator<Item = usize> {
        let start = |place: usize| self.places.get(place).map_or(self.values.len(), |&(_, at)| at as usize);
        self.values[start(block.places.start)..start(block.places.end)].iter().map(|&value| value as usize)
    }

    /// A few reads of listed values only, for [`Master::offer_check`](crate::Master::offer_check).
    pub fn checks(&self) -> impl Iterator<Item = Span> {
        let blocks = self.blocks.iter().map(Block::span);
        let places = self.places.iter().map(|&(span, _)| span);
        let unlike = |span: &Span| {
            self.blocks
                .first()
                .is_some_and(|first| (first.span.area(), first.span.count()) != (span.area(), span.count()))
        };
        [blocks.clone().next(), places.clone().next_back(), blocks.chain(places).find(unlike)]
            .into_iter()
            .flatten()
    }

    /// Starts a poll. One that was left unfinished goes on from where it stopped.
    pub fn begin(&mut self, now: Instant) {
        if self.replan_at.take_if(|at| now >= *at).is_some() {
            self.blocks = self.gather(0..self.places.len());
            self.cursor = 0;
        }
        self.remaining = self.blocks.len();
    }

    /// The block to read now, or `None` when the poll is complete.
    pub fn next_block(&mut self, now: Instant) -> Option<Block> {
        while self.remaining > 0 {
            let block = &self.blocks[self.cursor];
            if self.holes.get(&block.places.start).is_none_or(|hole| now >= hole.until) {
                return Some(block.clone());
            }
            self.skip();
        }
        None
    }

    /// What [`next_block`](Self::next_block) will give in this poll, if each is answered.
    pub fn upcoming(&self, now: Instant) -> impl Iterator<Item = Span> {
        let blocks = self.blocks.iter().cycle().skip(self.cursor).take(self.remaining);
        blocks
            .filter(move |block| self.holes.get(&block.places.start).is_none_or(|hole| now >= hole.until))
            .map(Block::span)
    }

    /// The current block was read.
    pub fn answered(&mut self, now: Instant) {
        if self.blocks.get(self.cursor).and_then(|block| self.holes.remove(&block.places.start)).is_some() {
            self.replan_at = Some(now);
        }
        self.skip();
    }

    /// The device would not give the current block.
    ///
    /// A block of several places is split, its halves come next, and the result is `false`. A single
    /// place is the hole: the result is `true`, and it is asked for again after a rest that doubles
    /// up to `longest_rest`.
    pub fn refused(&mut self, now: Instant, longest_rest: Duration) -> bool {
        let Some(Block { places, .. }) = self.blocks.get(self.cursor).cloned() else { return false };
        if places.len() > 1 {
            let middle = places.start + places.len().div_ceil(2);
            let halves = [self.gather(places.start..middle), self.gather(middle..places.end)].concat();
            self.remaining += halves.len() - 1;
            self.blocks.splice(self.cursor..=self.cursor, halves);
            self.replan_at.get_or_insert(now + RELEARN);
            return false;
        }
        let rest = self.holes.get(&places.start).map_or(FIRST_REST, |hole| hole.rest * 2).min(longest_rest);
        if self.holes.insert(places.start, Hole { rest, until: now + rest }).is_none() {
            // Join again the pieces that the search left on either side.
            self.replan_at = Some(now);
        }
        self.skip();
        true
    }

    /// Passes over the current block, with nothing learned.
    pub fn skip(&mut self) {
        if self.remaining > 0 {
            self.remaining -= 1;
            self.cursor = (self.cursor + 1) % self.blocks.len();
        }
    }

    fn gather(&self, places: Range<usize>) -> Vec<Block> {
        let mut blocks: Vec<Block> = Vec::new();
        for place in places {
            let span = self.places[place].0;
            let joined = blocks.last().and_then(|last| {
                let sound = !self.holes.contains_key(&place) && !self.holes.contains_key(&last.places.start);
                let near = u32::from(span.start()) <= last.span.end() + u32::from(self.limits.max_gap);
                last.span
                    .joined(span)
                    .filter(|joined| sound && near && joined.count() <= self.limits.max_block)
            });
            match (blocks.last_mut(), joined) {
                (Some(last), Some(span)) => *last = Block { span, places: last.places.start..place + 1 },
                _ => blocks.push(Block { span, places: place..place + 1 }),
            }
        }
        blocks
    }
}
