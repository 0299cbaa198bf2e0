//! The file against a plain list of what was written to it.
#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

use std::path::PathBuf;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tagway_bus::{Catalog, Kind, Patterns, Quality, Reading, Tag, Timestamp, Value};
use tagway_history::{Cursor, Error, Reader, Record, Retention, Writer};

const HOUR: Duration = Duration::from_secs(3600);
const PLENTY: Retention = Retention { age: Duration::from_secs(1 << 30), bytes: 1 << 30 };

struct Rig {
    _folder: tempfile::TempDir,
    path: PathBuf,
    catalog: Catalog,
    writer: Writer,
    written: Vec<Record>,
}

impl Rig {
    fn new() -> Self {
        let (folder, mut catalog) = (tempfile::tempdir().unwrap(), Catalog::default());
        (0..40).for_each(|tag| _ = catalog.add(Tag::new(format!("t{tag}"), Kind::Uint)).unwrap());
        let path = folder.path().join("history.db");
        Self { writer: Writer::open(&path).unwrap(), _folder: folder, path, catalog, written: Vec::new() }
    }

    fn append(&mut self, samples: impl IntoIterator<Item = (usize, i64)>) {
        let mut readings = Vec::new();
        for (tag, time) in samples {
            let (id, number, time) =
                (self.catalog.id(tag).unwrap(), self.written.len() as u64, Timestamp(time));
            let (tag, value) =
                (self.catalog[id].name.clone(), Value::Uint(number.wrapping_mul(0x9E37_79B9_7F4A_7C15)));
            readings.push(Reading::good(id, value.clone(), time));
            self.written.push(Record { number, tag, value: Some(value), quality: Quality::Good, time });
        }
        self.writer.append(&self.catalog, &readings, Timestamp(0)).unwrap();
    }

    /// By letting a sixteenth of the age pass.
    fn seal(&mut self) {
        self.writer.tidy(Retention { age: HOUR, ..PLENTY }, Timestamp(HOUR.as_micros() as i64 / 2)).unwrap();
    }

    fn follow(&self, pattern: &str, mut cursor: Option<Cursor>) -> Result<(Vec<Record>, Cursor), Error> {
        let (mut reader, mut records) = (Reader::open(&self.path)?, Vec::new());
        loop {
            let (page, next) = reader.after(&Patterns::new(&[pattern]), cursor)?;
            records.extend(page.records);
            cursor = Some(next);
            if !page.has_more {
                return Ok((records, next));
            }
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_way_of_reading_agrees_with_what_was_written(
        batches in prop::collection::vec((prop::collection::vec((0..40usize, -20..20i64), 0..40), 0..4u8), 1..12),
        pattern in prop::sample::select(vec!["*", "t1*", "t33"]),
        (start, length, limit) in (-30..100i64, 0..120i64, 1..20usize),
    ) {
        let (mut rig, mut followed, mut cursor, patterns) = (Rig::new(), Vec::new(), None, Patterns::new(&[pattern]));
        for (round, (samples, then)) in (0..).zip(batches) {
            rig.append(samples.into_iter().map(|(tag, time)| (tag, time + 10 * round)));
            match then {
                0 => rig.seal(),
                1 => rig.writer = Writer::open(&rig.path).unwrap(),
                2 => rig.follow(pattern, cursor).map(|(records, next)| (followed.extend(records), cursor = Some(next)).0).unwrap(),
                _ => {}
            }
        }
        followed.extend(rig.follow(pattern, cursor).unwrap().0);
        let mut wanted = Vec::from_iter(rig.written.iter().filter(|record| patterns.matches(&record.tag)).cloned());
        prop_assert_eq!(&followed, &wanted);

        wanted.sort_by_key(|record| record.time);
        let (mut reader, span, mut paged) = (Reader::open(&rig.path).unwrap(), Timestamp(start)..Timestamp(start + length), Vec::new());
        loop {
            let (time, from) = paged.last().map_or((span.start, 0), |last: &Record| (last.time, last.number + 1));
            let page = reader.between(&patterns, time..span.end, from, limit).unwrap();
            prop_assert!(page.records.len() <= limit);
            paged.extend(page.records);
            if !page.has_more {
                break;
            }
        }
        prop_assert_eq!(paged, Vec::from_iter(wanted.iter().filter(|record| span.contains(&record.time)).cloned()));

        wanted.retain(|record| record.time < span.start);
        let is_last = |record: &&Record| wanted.iter().rfind(|other| other.tag == record.tag) == Some(record);
        prop_assert_eq!(reader.before(&patterns, span.start).unwrap(), Vec::from_iter(wanted.iter().filter(is_last).cloned()));
    }
}

#[test]
fn size_is_kept_and_an_old_cursor_is_told_so() {
    let (mut rig, retention) = (Rig::new(), Retention { bytes: 1 << 20, ..PLENTY });
    let (_, start) = rig.follow("*", None).unwrap();
    for round in 0..30 {
        rig.append((0..10_000).map(|tag| (tag % 40, round)));
        rig.writer.tidy(retention, Timestamp(0)).unwrap();
    }
    let Err(Error::Expired(oldest)) = rig.follow("*", Some(start)) else { panic!("it has jumped") };
    assert_eq!(rig.follow("*", Some(oldest)).unwrap().0, rig.written[oldest.next as usize..]);
    rig.writer = Writer::open(&rig.path.with_extension("other")).unwrap();
    assert!((1 << 19..=1 << 20).contains(&rig.path.metadata().unwrap().len()));
    assert!(
        matches!(Rig::new().follow("*", Some(start)), Err(Error::Expired(_))),
        "a cursor of another file"
    );
}

#[test]
fn old_samples_leave() {
    let mut rig = Rig::new();
    rig.append([(0, 0)]);
    rig.seal();
    assert_eq!(rig.follow("*", None).unwrap().0.len(), 1);
    rig.writer.tidy(Retention { age: HOUR, ..PLENTY }, Timestamp(2 * HOUR.as_micros() as i64)).unwrap();
    assert_eq!(rig.follow("*", None).unwrap().0, []);
    let held = Reader::open(&rig.path).unwrap().before(&Patterns::new(&["*"]), Timestamp(1)).unwrap();
    assert_eq!(held, rig.written, "a tag that stands still keeps its value");
}

#[test]
fn tag_that_is_no_longer_recorded_is_closed_once_each_time() {
    let mut rig = Rig::new();
    rig.append([(0, 0), (1, 0)]);
    (0..2).for_each(|_| rig.writer.close_others(|name| name == "t0", &"gone".into()).unwrap());
    let marks = Vec::from_iter(
        rig.follow("*", None).unwrap().0.into_iter().skip(2).map(|mark| (mark.tag, mark.quality)),
    );
    assert_eq!(marks, [("t1".into(), Quality::Bad("gone".into()))]);

    rig.append([(1, 1)]);
    rig.writer.close_others(|name| name == "t0", &"gone again".into()).unwrap();
    assert_eq!(rig.follow("t1", None).unwrap().0.pop().unwrap().quality, Quality::Bad("gone again".into()));
}

#[test]
fn flipped_bit_is_a_loss_and_never_a_wrong_value() {
    let mut rig = Rig::new();
    rig.append([(0, 1), (0, 2)]);
    rig.seal();
    rig.append([(0, 3)]);
    let file = rusqlite::Connection::open(&rig.path).unwrap();
    let mut data: Vec<u8> = file.query_row("SELECT data FROM chunks", [], |row| row.get(0)).unwrap();
    data[20] ^= 1;
    file.execute("UPDATE chunks SET data = ?", [data]).unwrap();
    let Err(Error::Lost(resume)) = rig.follow("*", None) else { panic!("it was not noticed") };
    assert_eq!(rig.follow("*", Some(resume)).unwrap().0, rig.written[2..]);
}

#[test]
fn newer_format_is_refused_untouched() {
    let Rig { _folder, path, writer, .. } = Rig::new();
    drop(writer);
    rusqlite::Connection::open(&path).unwrap().pragma_update(None, "user_version", 2).unwrap();
    let before = std::fs::read(&path).unwrap();
    assert!(matches!(Writer::open(&path), Err(Error::Newer(2))));
    assert_eq!(std::fs::read(&path).unwrap(), before);
}
