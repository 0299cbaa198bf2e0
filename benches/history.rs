//! The history's file beside plain SQLite: one row for each sample, indexed by tag and time.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::{Connection, params};
use tagway_bus::{Catalog, Kind, Patterns, Reading, Tag, Timestamp, Value};
use tagway_history::{Reader, Retention, Writer};

use crate::process::peak_megabytes;
use crate::{Compared, ROUNDS, row};

const TAGS: usize = 1000;
/// Each tag changes once a second, and ten seconds make a commit.
const BATCH: usize = 10_000;
const SECOND: i64 = 1_000_000;
const KEEP_ALL: Retention = Retention { age: Duration::from_secs(1 << 32), bytes: u64::MAX };

/// Of ten tags, six wander in tenths, two are floats with every digit noisy, one counts and one toggles.
struct Plant {
    catalog: Catalog,
    levels: Vec<i64>,
    random: u64,
    made: usize,
}

impl Plant {
    fn new() -> Self {
        let mut catalog = Catalog::default();
        (0..TAGS).for_each(|tag| {
            _ = catalog.add(Tag::new(format!("device{}.tag{tag}", tag / 50), Kind::Double)).unwrap()
        });
        Self { catalog, levels: vec![5000; TAGS], random: 1, made: 0 }
    }

    fn batch(&mut self) -> Vec<Reading> {
        let reading = |number: usize| {
            self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let (tag, second, noise) = (number % TAGS, (number / TAGS) as i64, (self.random >> 40) as i64);
            self.levels[tag] += noise % 41 - 20;
            let value = match tag % 10 {
                0 => Value::Uint(second as u64),
                1 => Value::Bool(second % 2 == 0),
                2 | 3 => Value::from_f32(self.levels[tag] as f32 / 10.0 + noise as f32 / 1e8),
                _ => Value::Double(self.levels[tag] as f64 / 10.0),
            };
            // A device's fifty tags share the time of their poll, which jitters.
            let poll = (number / 50) as i64;
            Reading::good(
                self.catalog.id(tag).unwrap(),
                value,
                Timestamp(1_800_000_000 * SECOND + poll * 50_000 + poll * 7919 % 3000),
            )
        };
        let readings = (self.made..self.made + BATCH).map(reading).collect();
        self.made += BATCH;
        readings
    }

    /// Gives the seconds that `write` has taken.
    fn feed(&mut self, samples: usize, mut write: impl FnMut(&Catalog, &[Reading])) -> f64 {
        let timed = |_| {
            let (batch, start) = (self.batch(), Instant::now());
            write(&self.catalog, &batch);
            start.elapsed().as_secs_f64()
        };
        (0..samples / BATCH).map(timed).sum()
    }
}

fn ours(plant: &mut Plant, path: &Path, samples: usize) -> f64 {
    let mut writer = Writer::open(path).unwrap();
    plant.feed(samples, |catalog, batch| {
        writer.append(catalog, batch, Timestamp::now()).unwrap();
        writer.tidy(KEEP_ALL, Timestamp::now()).unwrap();
    })
}

fn plain(path: &Path, samples: usize) -> f64 {
    let mut file = Connection::open(path).unwrap();
    let tables = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -65536;
        CREATE TABLE samples (tag INTEGER, time INTEGER, value REAL, quality INTEGER); CREATE INDEX by_tag ON samples (tag, time)";
    file.execute_batch(tables).unwrap();
    Plant::new().feed(samples, |_, batch| {
        let transaction = file.transaction().unwrap();
        let mut insert = transaction.prepare_cached("INSERT INTO samples VALUES (?, ?, ?, 1)").unwrap();
        for Reading { id, value, time, .. } in batch {
            insert
                .execute(params![
                    id.index() as i64,
                    time.0,
                    value.as_ref().and_then(|value| value.nearest(Kind::Double)?.as_f64())
                ])
                .unwrap();
        }
        drop(insert);
        transaction.commit().unwrap();
    })
}

/// The median of twenty tags, in milliseconds.
fn hour(path: &Path, first_second: i64) -> f64 {
    let (mut reader, start) = (Reader::open(path).unwrap(), (1_800_000_000 + first_second) * SECOND);
    let timed = |tag: usize| {
        let (patterns, began) = (Patterns::new(&[format!("device{}.tag{tag}", tag / 50)]), Instant::now());
        let page =
            reader.between(&patterns, Timestamp(start)..Timestamp(start + 3600 * SECOND), 0, 10_000).unwrap();
        assert_eq!(page.records.len(), 3600);
        began.elapsed().as_secs_f64() * 1e3
    };
    let mut times = Vec::from_iter((0..TAGS).step_by(TAGS / 20 + 1).map(timed));
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

pub(crate) fn run() {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let ([small, large], mut plant) = (["small", "large"].map(|name| folder.path().join(name)), Plant::new());
    // This forgets the peak of the benchmarks before.
    std::fs::write("/proc/self/clear_refs", "5").unwrap();
    ours(&mut plant, &large, 5_000_000);
    let early = peak_megabytes(std::process::id());
    std::fs::copy(&large, &small).unwrap();
    ours(&mut plant, &large, 45_000_000);
    let late = peak_megabytes(std::process::id());

    const SAMPLES: usize = 2_000_000;
    let file = |name: &str, round: usize| folder.path().join(format!("{name}{round}"));
    let round = |round| {
        (
            SAMPLES as f64 / ours(&mut Plant::new(), &file("ours", round), SAMPLES),
            SAMPLES as f64 / plain(&file("plain", round), SAMPLES),
        )
    };
    let Compared { ours, theirs, ratio } = Compared::of((0..ROUNDS).map(round));
    row([
        "History, samples a second",
        &format!("{:.2} million", ours / 1e6),
        &format!("plain SQLite, {:.2} million", theirs / 1e6),
        &ratio,
        "at least 3",
    ]);
    let [ours, theirs] =
        ["ours", "plain"].map(|name| file(name, 0).metadata().unwrap().len() as f64 / SAMPLES as f64);
    row([
        "Its bytes for each",
        &format!("{ours:.1}"),
        &format!("plain SQLite, {theirs:.1}"),
        &format!("{:.2}", ours / theirs),
        "at most 0.33",
    ]);
    let Compared { ours, theirs, ratio } =
        Compared::of((0..ROUNDS).map(|_| (hour(&large, 25_600), hour(&small, 600))));
    row([
        "One tag's hour out of 50 million samples",
        &format!("{ours:.1} ms"),
        &format!("5 million, {theirs:.1} ms"),
        &ratio,
        "at most 2",
    ]);
    row([
        "The writer's peak memory after 50 million",
        &format!("{late:.0} MB"),
        &format!("5 million, {early:.0} MB"),
        &format!("{:.2}", late / early),
        "flat",
    ]);
}
