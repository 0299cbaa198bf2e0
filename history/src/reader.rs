//! Giving samples back: by their numbers, or by their times.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::path::Path;

use rusqlite::{Connection, OpenFlags, OptionalExtension, Params};
use tagway_bus::{ArcStr, Patterns, Timestamp, Value};

use crate::codec::{self, Entry, Key, LANES};
use crate::file::{self, SHARD_BITS, State, integers};
use crate::{Cursor, Error, Record};

/// How many numbers one call of `after` looks at, at most.
const WINDOW: u64 = 1 << 16;
/// A page ends at about this many bytes.
const HEAVIEST: usize = 8 << 20;
const REMEMBERED_FILTERS: usize = 64;

/// Some samples.
#[derive(Debug)]
#[non_exhaustive]
pub struct Page {
    /// In order.
    pub records: Vec<Record>,
    /// Whether another call would give more at once.
    pub has_more: bool,
}

/// Reads a file while it is being written. Each call sees it as it was at one instant.
pub struct Reader {
    file: Connection,
    /// By the file's ids.
    names: Vec<ArcStr>,
    /// The last used comes last. Matching a million names takes long, and a follower asks often.
    filters: VecDeque<Filter>,
}

struct Filter {
    patterns: Patterns,
    /// How many names have been matched.
    known: usize,
    /// For each shard, the lanes that match.
    lanes: Vec<u16>,
}

/// One call's view of the file.
struct View<'a> {
    file: rusqlite::Transaction<'a>,
    names: &'a [ArcStr],
    lanes: &'a [u16],
}

impl Reader {
    /// A [`Writer`](crate::Writer) must have made the file.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let (file, _) = file::open(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        Ok(Self { file, names: Vec::new(), filters: VecDeque::new() })
    }

    /// The samples that were recorded after `cursor`, or else the oldest; and the place after them.
    /// The page may be empty and have more.
    pub fn after(&mut self, patterns: &Patterns, cursor: Option<Cursor>) -> Result<(Page, Cursor), Error> {
        let view = self.view(patterns)?;
        let State { identity, oldest, next: end, .. } = State::read(&view.file)?;
        let at = |next| Cursor { identity, next };
        let from = match cursor.unwrap_or(at(oldest)) {
            cursor if cursor.identity == identity && (oldest..=end).contains(&cursor.next) => cursor.next,
            _ => return Err(Error::Expired(at(oldest))),
        };
        let batches = view
            .rows("SELECT first, next FROM batches WHERE next > ? ORDER BY next LIMIT 4096", [from as i64])?;
        let (mut entries, mut until) = (Vec::new(), from);
        let mut take = |entry: Entry, until: u64| {
            let is_inside = entry.key.number < until;
            entries.extend((is_inside && entry.key.number >= from).then_some(entry));
            is_inside
        };
        if from < end && batches.first().is_none_or(|&[first, _]| first as u64 > from) {
            let segment =
                view.rows("SELECT id, next FROM segments WHERE next > ? ORDER BY id LIMIT 1", [from as i64])?;
            let &[id, next] = segment.first().ok_or(Error::Lost(at(end)))?;
            until = (next as u64).min(from + WINDOW);
            let read = view.segment(id, i64::MIN..i64::MAX, |entry| take(entry, until));
            read.map_err(|error| lost(error, at(next as u64)))?;
        } else {
            for [_, next] in batches.into_iter().take_while(|&[first, _]| (first as u64) < from + WINDOW) {
                until = (next as u64).min(from + WINDOW);
                view.batch(next, |entry| take(entry, until)).map_err(|error| lost(error, at(next as u64)))?;
            }
        }
        entries.sort_by_key(|entry| entry.key.number);
        let next = entries.get(fitting(&entries)).map_or(until, |left_out| left_out.key.number);
        Ok((view.page(entries, next < end), at(next)))
    }

    /// The first `limit` samples of a span of time, ordered by time and then by number. Of those at the span's
    /// very start, only the numbers from `from` on count.
    pub fn between(
        &mut self,
        patterns: &Patterns,
        span: Range<Timestamp>,
        from: u64,
        limit: usize,
    ) -> Result<Page, Error> {
        let (view, start, mut entries) = (self.view(patterns)?, (span.start.0, from), Vec::new());
        // Once a page is full, whatever lies beyond its last sample need not be read.
        let mut end = (span.end.0, 0);
        let parts = "SELECT earliest, id, 1 FROM segments WHERE latest >= ?1 AND earliest < ?2
            UNION ALL SELECT earliest, next, 0 FROM batches WHERE latest >= ?1 AND earliest < ?2 ORDER BY 1";
        for [earliest, id, is_segment] in view.rows(parts, [start.0, end.0])? {
            if earliest > end.0 {
                break;
            }
            let span = start.0..end.0.saturating_add(1);
            let take = |entry: Entry| {
                entries.extend((start..end).contains(&order(entry.key)).then_some(entry));
                if entries.len() > limit.saturating_mul(2) {
                    end = order(entries.select_nth_unstable_by_key(limit, |entry| order(entry.key)).1.key);
                    entries.truncate(limit);
                }
                true
            };
            if is_segment == 1 { view.segment(id, span, take)? } else { view.batch(id, take)? }
        }
        entries.sort_unstable_by_key(|entry| order(entry.key));
        let has_more = end.0 < span.end.0 || entries.len() > limit;
        entries.truncate(limit);
        Ok(view.page(entries, has_more))
    }

    /// Each tag's last sample before `time`, by time.
    pub fn before(&mut self, patterns: &Patterns, time: Timestamp) -> Result<Vec<Record>, Error> {
        let (view, mut last) = (self.view(patterns)?, HashMap::<u32, Entry>::new());
        let mut open = view.lanes.to_vec();
        let parts = "SELECT latest, id, 1 FROM segments WHERE earliest < ?1
            UNION ALL SELECT latest, next, 0 FROM batches WHERE earliest < ?1
            UNION ALL SELECT max(latest), 0, 1 FROM chunks WHERE id < 1 << 24 HAVING count(*) ORDER BY 1 DESC";
        let (mut wanted, mut reviewed) =
            (open.iter().map(|lanes| lanes.count_ones() as usize).sum::<usize>(), 0);
        for (index, [latest, id, is_segment]) in view.rows(parts, [time.0])?.into_iter().enumerate() {
            // A tag is settled once its sample is later than all that the remaining parts hold.
            if is_segment == 1 || index >= 2 * reviewed {
                let settled = last.values().filter(|entry| entry.key.time > latest);
                settled.for_each(|entry| {
                    open[(entry.key.tag / LANES) as usize] &= !(1 << (entry.key.tag % LANES))
                });
                (wanted, reviewed) = (open.iter().map(|lanes| lanes.count_ones() as usize).sum(), index);
            }
            if wanted == 0 {
                break;
            }
            let take = |entry: Entry| {
                if entry.key.time < time.0
                    && last.get(&entry.key.tag).is_none_or(|known| order(known.key) < order(entry.key))
                {
                    last.insert(entry.key.tag, entry);
                }
                true
            };
            if is_segment == 1 {
                view.chunks(id, &open, i64::MIN..time.0, take)?
            } else {
                view.batch(id, take)?
            }
        }
        let mut entries = Vec::from_iter(last.into_values());
        entries.sort_unstable_by_key(|entry| order(entry.key));
        Ok(entries.into_iter().map(|entry| view.record(entry)).collect())
    }

    fn view(&mut self, patterns: &Patterns) -> Result<View<'_>, Error> {
        let Self { file, names, filters } = self;
        let file = file.transaction()?;
        let new = "SELECT name FROM tags WHERE id >= ? ORDER BY id";
        for name in
            file.prepare_cached(new)?.query_map([names.len() as i64], |row| row.get::<_, String>(0))?
        {
            names.push(name?.into());
        }
        let known =
            filters.iter().position(|filter| filter.patterns == *patterns).and_then(|at| filters.remove(at));
        let mut filter =
            known.unwrap_or_else(|| Filter { patterns: patterns.clone(), known: 0, lanes: Vec::new() });
        filter.lanes.resize(names.len().div_ceil(LANES as usize), 0);
        for id in (filter.known..names.len()).filter(|&id| patterns.matches(&names[id])) {
            filter.lanes[id / LANES as usize] |= 1 << (id % LANES as usize);
        }
        filters.drain(..(filters.len() + 1).saturating_sub(REMEMBERED_FILTERS));
        filters.push_back(Filter { known: names.len(), ..filter });
        Ok(View { file, names, lanes: &filters[filters.len() - 1].lanes })
    }
}

/// Each `take` gets the samples of the wanted tags, in each row until it returns `false`.
impl View<'_> {
    fn rows<const N: usize>(&self, query: &str, parameters: impl Params) -> Result<Vec<[i64; N]>, Error> {
        Ok(self.file.prepare_cached(query)?.query_map(parameters, integers)?.collect::<Result<_, _>>()?)
    }

    fn batch(&self, next: i64, mut take: impl FnMut(Entry) -> bool) -> Result<(), Error> {
        self.decode("SELECT data FROM batches WHERE next = ?", [next], &mut take)
    }

    fn segment(&self, id: i64, span: Range<i64>, take: impl FnMut(Entry) -> bool) -> Result<(), Error> {
        self.chunks(id, self.lanes, span, take)
    }

    fn chunks(
        &self,
        segment: i64,
        lanes: &[u16],
        span: Range<i64>,
        mut take: impl FnMut(Entry) -> bool,
    ) -> Result<(), Error> {
        let query = "SELECT data FROM chunks WHERE id = ? AND tags & ? AND latest >= ? AND earliest < ?";
        (0..).zip(lanes).filter(|&(_, &lanes)| lanes != 0).try_for_each(|(shard, &lanes)| {
            self.decode(query, [segment << SHARD_BITS | shard, lanes.into(), span.start, span.end], &mut take)
        })
    }

    fn decode(
        &self,
        query: &str,
        parameters: impl Params,
        take: &mut impl FnMut(Entry) -> bool,
    ) -> Result<(), Error> {
        let is_wanted = |tag: u32| {
            self.lanes.get((tag / LANES) as usize).is_some_and(|lanes| lanes >> (tag % LANES) & 1 == 1)
        };
        let decode = |row: &rusqlite::Row<'_>| {
            Ok(codec::decode(row.get_ref(0)?.as_blob().unwrap_or_default(), |entry| {
                !is_wanted(entry.key.tag) || take(entry)
            }))
        };
        match self.file.prepare_cached(query)?.query_row(parameters, decode).optional()? {
            Some(None) => Err(Error::Damaged("a block of samples fails its check".into())),
            _ => Ok(()),
        }
    }

    fn page(&self, mut entries: Vec<Entry>, has_more: bool) -> Page {
        let has_more = entries.drain(fitting(&entries)..).count() > 0 || has_more;
        Page { records: entries.into_iter().map(|entry| self.record(entry)).collect(), has_more }
    }

    fn record(&self, Entry { key, value, quality }: Entry) -> Record {
        Record {
            number: key.number,
            tag: self.names[key.tag as usize].clone(),
            value,
            quality,
            time: Timestamp(key.time),
        }
    }
}

fn order(key: Key) -> (i64, u64) {
    (key.time, key.number)
}

fn lost(error: Error, resume: Cursor) -> Error {
    if matches!(error, Error::Damaged(_)) { Error::Lost(resume) } else { error }
}

/// How many of them one page holds.
fn fitting(entries: &[Entry]) -> usize {
    let mut weight = 0;
    let fits = |entry: &&Entry| {
        let text = if let Some(Value::String(text)) = &entry.value { text.len() } else { 0 };
        weight += 64 + text + entry.quality.reason().map_or(0, |reason| reason.len());
        weight <= HEAVIEST
    };
    entries.iter().take_while(fits).count()
}
