//! Appending samples, sorting them into segments, and dropping the oldest.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, OptionalExtension, Transaction, params};
use tagway_bus::{ArcStr, Catalog, Quality, Reading, Timestamp};

use crate::Error;
use crate::codec::{self, Encoder, Entry, Key, LANES};
use crate::file::{self, SHARD_BITS, State, integers};

/// Batches become a segment at any of these.
const SEGMENT_SAMPLES: u64 = 1 << 19;
const SEGMENT_BATCHES: u64 = 20_000;
const SEGMENT_BYTES: u64 = 8 << 20;
/// Or at this fraction of what is kept, so that dropping one drops little.
const LEAST_SEGMENTS: u32 = 16;
const UNKNOWN: u32 = u32::MAX;

/// How much is kept. Samples leave when either is passed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Retention {
    /// Since they were recorded.
    pub age: Duration,
    /// Of the file, without its write-ahead log.
    pub bytes: u64,
}

/// The batches that are in no segment yet.
#[derive(Default)]
struct Pile {
    samples: u64,
    batches: u64,
    bytes: u64,
    since: Option<i64>,
}

/// The one who writes a file. After an error, drop it and open the file anew.
pub struct Writer {
    file: Connection,
    state: State,
    by_name: HashMap<ArcStr, u32>,
    /// The file's ids, by the bus's.
    by_id: Vec<u32>,
    pile: Pile,
}

impl Writer {
    /// Makes the file if there is none.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let (file, has_tables) =
            file::open(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        file.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
            PRAGMA journal_size_limit = 8388608;",
        )?;
        if !has_tables {
            let (tables, identity, format) =
                (file::TABLES, RandomState::new().hash_one(0) >> 16 | 1, file::FORMAT);
            file.execute_batch(&format!(
                "BEGIN; {tables} INSERT INTO state VALUES ({identity}, 0, 0, 0); PRAGMA user_version = {format}; COMMIT"
            ))?;
        }
        let name = |row: &rusqlite::Row<'_>| Ok((row.get::<_, String>(1)?.into(), row.get(0)?));
        let by_name =
            file.prepare("SELECT id, name FROM tags")?.query_map([], name)?.collect::<Result<_, _>>()?;
        let pile = file.query_row(
            "SELECT ifnull(sum(next - first), 0), count(*), ifnull(sum(length(data)), 0), min(written) FROM batches",
            [],
            |row| {
                let [samples, batches, bytes] = integers(row)?.map(|count| count as u64);
                Ok(Pile { samples, batches, bytes, since: row.get(3)? })
            },
        )?;
        Ok(Self { state: State::read(&file)?, file, by_name, by_id: Vec::new(), pile })
    }

    /// The `until` of the last append.
    pub fn alive(&self) -> Timestamp {
        Timestamp(self.state.alive)
    }

    /// Whether this tag has ever been recorded.
    pub fn knows(&self, tag: &str) -> bool {
        self.by_name.contains_key(tag)
    }

    /// Returns when all of `readings` are on disk, or else none is. They are every change up to `until`.
    /// The catalogs of later calls must [succeed](Catalog::succeeding) this one.
    pub fn append(&mut self, catalog: &Catalog, readings: &[Reading], until: Timestamp) -> Result<(), Error> {
        let (transaction, mut encoder, first) =
            (self.file.transaction()?, Encoder::default(), self.state.next);
        self.by_id.resize(catalog.id_limit(), UNKNOWN);
        for (number, reading) in (first..).zip(readings) {
            let tag = &mut self.by_id[reading.id.index()];
            if *tag == UNKNOWN {
                let (name, new) = (&catalog[reading.id].name, self.by_name.len() as u32);
                *tag = *self.by_name.entry(name.clone()).or_insert(new);
                transaction.prepare_cached("INSERT INTO tags VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET is_open = 1 WHERE NOT is_open")?.execute(params![*tag, name.as_str()])?;
            }
            encoder.push(
                Key { number, tag: *tag, time: reading.time.0 },
                reading.value.as_ref(),
                &reading.quality,
            );
        }
        commit(transaction, encoder, readings.len(), until, &mut self.state, &mut self.pile)
    }

    /// Gives a bad sample to each tag that has been recorded up to the last append, and is not `kept` now.
    pub fn close_others(&mut self, is_kept: impl Fn(&str) -> bool, reason: &ArcStr) -> Result<(), Error> {
        // So that the next append of such a tag opens it again.
        self.by_id.clear();
        let (transaction, mut encoder, mut count) = (self.file.transaction()?, Encoder::default(), 0);
        for (_, &tag) in self.by_name.iter().filter(|(name, _)| !is_kept(name)) {
            if transaction
                .prepare_cached("UPDATE tags SET is_open = 0 WHERE id = ? AND is_open")?
                .execute([tag])?
                > 0
            {
                encoder.push(
                    Key { number: self.state.next + count as u64, tag, time: self.state.alive },
                    None,
                    &Quality::Bad(reason.clone()),
                );
                count += 1;
            }
        }
        commit(transaction, encoder, count, Timestamp(self.state.alive), &mut self.state, &mut self.pile)
    }

    /// Call it after each append. Mostly it has nothing to do.
    pub fn tidy(&mut self, retention: Retention, now: Timestamp) -> Result<(), Error> {
        let before = |age: Duration| now.0.saturating_sub(age.as_micros() as i64);
        let Pile { samples, batches, bytes, since } = self.pile;
        if samples >= SEGMENT_SAMPLES
            || batches >= SEGMENT_BATCHES
            // A row takes some 50 bytes besides its samples.
            || bytes + 50 * batches >= SEGMENT_BYTES.min(retention.bytes / u64::from(LEAST_SEGMENTS))
            || since.is_some_and(|since| since < before(retention.age / LEAST_SEGMENTS))
        {
            self.seal()?;
        }
        let oldest = "SELECT id, next, written FROM segments ORDER BY id LIMIT 1";
        loop {
            let oldest = self.file.prepare_cached(oldest)?.query_row([], integers).optional()?;
            match oldest {
                Some([id, next, written])
                    if written < before(retention.age) || self.bytes()? > retention.bytes =>
                {
                    self.drop_segment(id, next)?
                }
                _ => return Ok(()),
            }
        }
    }

    fn bytes(&self) -> Result<u64, Error> {
        let used = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
        Ok(self.file.prepare_cached(used)?.query_row([], integers::<1>)?[0] as u64)
    }

    /// Turns all batches into one segment.
    fn seal(&mut self) -> Result<(), Error> {
        let (transaction, mut shards) = (self.file.transaction()?, Vec::<Encoder>::new());
        shards.resize_with(self.by_name.len().div_ceil(LANES as usize), Encoder::default);
        let mut batches = transaction.prepare("SELECT data FROM batches ORDER BY next")?;
        let mut rows = batches.query([])?;
        while let Some(row) = rows.next()? {
            let sorted = codec::decode(row.get_ref(0)?.as_blob().unwrap_or_default(), |entry| {
                let shard = shards.get_mut((entry.key.tag / LANES) as usize);
                shard.map(|shard| shard.push(entry.key, entry.value.as_ref(), &entry.quality)).is_some()
            });
            sorted.ok_or(Error::Damaged("a batch of samples fails its check".into()))?;
        }
        drop(rows);
        drop(batches);
        transaction.execute_batch(
            "INSERT INTO segments SELECT NULL, min(first), max(next), min(earliest), max(latest), max(written) FROM batches",
        )?;
        let segment = transaction.last_insert_rowid();
        transaction.execute_batch("DELETE FROM batches")?;
        for (shard, encoder) in (0..).zip(shards).filter(|(_, encoder)| encoder.lanes != 0) {
            insert_chunk(&transaction, segment << SHARD_BITS | shard, encoder)?;
        }
        transaction.commit()?;
        self.pile = Pile::default();
        Ok(())
    }

    fn drop_segment(&mut self, id: i64, next: i64) -> Result<(), Error> {
        let transaction = self.file.transaction()?;
        (0..self.by_name.len().div_ceil(LANES as usize) as i64)
            .try_for_each(|shard| keep_last(&transaction, id, shard))?;
        transaction.execute(
            "DELETE FROM chunks WHERE id >= ? AND id < ?",
            [id << SHARD_BITS, (id + 1) << SHARD_BITS],
        )?;
        transaction.execute("DELETE FROM segments WHERE id = ?", [id])?;
        transaction.execute("UPDATE state SET oldest = ?", [next])?;
        // It frees one page for each row that is taken.
        transaction
            .prepare("PRAGMA incremental_vacuum")?
            .query_map([], |_| Ok(()))?
            .try_for_each(|step| step)?;
        Ok(transaction.commit()?)
    }
}

/// A tag that stands still must not lose its value with its only sample.
fn keep_last(file: &Connection, segment: i64, shard: i64) -> Result<(), Error> {
    let (mut last, mut encoder) = (<[Option<Entry>; LANES as usize]>::default(), Encoder::default());
    for id in [segment << SHARD_BITS | shard, shard] {
        let data = file
            .prepare_cached("SELECT data FROM chunks WHERE id = ?")?
            .query_row([id], |row| row.get::<_, Vec<u8>>(0))
            .optional()?;
        let take = |entry: Entry| {
            let known = &mut last[(entry.key.tag % LANES) as usize];
            *known = [known.take(), Some(entry)]
                .into_iter()
                .flatten()
                .max_by_key(|entry| (entry.key.time, entry.key.number));
            true
        };
        match data.map(|data| codec::decode(&data, take)) {
            None if id != shard => return Ok(()),
            // What came before a damaged chunk is not known to have held.
            Some(None) => break,
            _ => {}
        }
    }
    last.iter().flatten().for_each(|entry| encoder.push(entry.key, entry.value.as_ref(), &entry.quality));
    insert_chunk(file, shard, encoder)
}

fn insert_chunk(file: &Connection, id: i64, mut encoder: Encoder) -> Result<(), Error> {
    let (Encoder { lanes, earliest, latest, .. }, mut insert) =
        (&encoder, file.prepare_cached("REPLACE INTO chunks VALUES (?, ?, ?, ?, ?)")?);
    let (lanes, earliest, latest) = (*lanes, *earliest, *latest);
    Ok(insert.execute(params![id, lanes, earliest, latest, encoder.finish()]).map(drop)?)
}

/// Ends `transaction` with a batch of `count` samples.
fn commit(
    transaction: Transaction<'_>,
    mut encoder: Encoder,
    count: usize,
    until: Timestamp,
    state: &mut State,
    pile: &mut Pile,
) -> Result<(), Error> {
    let (first, next, earliest, latest) =
        (state.next, state.next + count as u64, encoder.earliest, encoder.latest);
    if next > first {
        let data = encoder.finish();
        transaction.prepare_cached("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)")?.execute(params![
            next as i64,
            first as i64,
            earliest,
            latest,
            until.0,
            data
        ])?;
        let Pile { samples, batches, bytes, since } = pile;
        (*samples, *batches, *bytes) = (*samples + next - first, *batches + 1, *bytes + data.len() as u64);
        since.get_or_insert(until.0);
    }
    transaction.prepare_cached("UPDATE state SET next = ?, alive = ?")?.execute([next as i64, until.0])?;
    transaction.commit()?;
    (state.next, state.alive) = (next, until.0);
    Ok(())
}
