//! Folding samples into buckets. A value counts for as long as it held.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tagway_bus::{Kind, Timestamp, Value};
use tagway_proto::v1 as pb;
use tonic::Status;

use super::history::{Key, Search};
use super::limits;
use crate::wire;

const FETCH: usize = 50_000;

/// One tag's buckets so far.
struct Fold {
    /// Where the first bucket begins, and how long each is.
    grid: (i64, i64),
    /// The value that holds, if it counts, and since when.
    holding: (Option<Value>, i64),
    /// By their starts, each with the microseconds that count and the integral over them.
    buckets: BTreeMap<i64, (pb::Bucket, f64, f64)>,
}

impl Search<'_> {
    /// The first `size` or so of the span, and where the next begin.
    pub(super) async fn buckets(
        &mut self,
        span: Range<i64>,
        length: prost_types::Duration,
        size: usize,
    ) -> Result<(Vec<pb::Bucket>, Option<Key>), Status> {
        let length = Duration::try_from(length)
            .ok()
            .and_then(|length| i64::try_from(length.as_micros()).ok())
            .filter(|&length| length >= 1000);
        let length = length.ok_or_else(|| Status::invalid_argument("a bucket must be at least 1 ms long"))?;
        let (start, last) = (span.start, span.end.min(Timestamp::now().0));
        let end =
            last.min(start.saturating_add(length.saturating_mul((size / self.tags.max(1)).max(1) as i64)));
        let mut folds = BTreeMap::<String, Fold>::new();
        let mut take = |sample: pb::Sample, time: Option<i64>| {
            let counts = matches!(sample.quality(), pb::Quality::Good | pb::Quality::Forced);
            let new = || Fold {
                grid: (start, length),
                holding: (None, time.unwrap_or(start)),
                buckets: BTreeMap::new(),
            };
            let fold = folds.entry(sample.tag).or_insert_with(new);
            if let Some(time) = time {
                fold.hold_until(time);
            }
            fold.holding.0 = wire::parse_value(sample.value.as_ref()).filter(|_| counts);
            if let Some(time) = time {
                fold.add(time, 0).count += 1;
            }
        };
        self.prior(start).await?.into_iter().for_each(|sample| take(sample, None));
        let mut from = (start < end).then_some((start, 0, 0));
        while let Some(key) = from {
            let page;
            (page, from) = self.page(key..(end, 0, 0), FETCH).await?;
            page.into_iter().for_each(|((time, ..), sample)| take(sample, Some(time)));
        }

        let mut buckets = Vec::new();
        for (tag, mut fold) in folds {
            fold.hold_until(end);
            buckets.extend(fold.buckets.into_iter().map(|(begins, (bucket, held, integral))| {
                let mean = bucket.min.zip(bucket.max).map(|(min, max)| {
                    if held > 0.0 { (integral / held).clamp(min, max) } else { min.midpoint(max) }
                });
                let coverage = held / length.min(end - begins) as f64;
                (
                    begins,
                    pb::Bucket {
                        tag: tag.clone(),
                        start: Some(wire::time(Timestamp(begins))),
                        mean,
                        coverage,
                        ..bucket
                    },
                )
            }));
        }
        buckets.sort_by_key(|&(begins, _)| begins);
        let left_out = buckets
            .get(limits::fitting(buckets.iter().map(|(_, bucket)| bucket)))
            .map(|&(begins, _)| begins.max(start.saturating_add(length)));
        let next = left_out.unwrap_or(end);
        Ok((
            buckets.into_iter().filter(|&(begins, _)| begins < next).map(|(_, bucket)| bucket).collect(),
            (next < last).then_some((next, 0, 0)),
        ))
    }
}

impl Fold {
    fn hold_until(&mut self, until: i64) {
        while self.holding.1 < until {
            let since = self.holding.1;
            self.holding.1 = until.min(self.bucket_of(since).saturating_add(self.grid.1));
            self.add(since, self.holding.1 - since);
        }
    }

    fn bucket_of(&self, time: i64) -> i64 {
        time - (time - self.grid.0) % self.grid.1
    }

    /// Counts the value that holds, for so many microseconds from `time` on.
    fn add(&mut self, time: i64, micros: i64) -> &mut pb::Bucket {
        let (bucket, held, integral) = self.buckets.entry(self.bucket_of(time)).or_default();
        if let Some(value) = &self.holding.0 {
            (bucket.last, *held) = (Some(wire::value(value)), *held + micros as f64);
            if let Some(Value::Double(level)) = value.nearest(Kind::Double) {
                (bucket.min, bucket.max) = (
                    Some(level.min(bucket.min.unwrap_or(level))),
                    Some(level.max(bucket.max.unwrap_or(level))),
                );
                *integral += level * micros as f64;
            }
        }
        bucket
    }
}
