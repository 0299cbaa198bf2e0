//! The thread that writes `history.db`, and what it does when the disk fails.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use arcstr::{ArcStr, literal};
use parking_lot::{Condvar, Mutex};
use tagway_bus::{Bus, Patterns, Quality, Reading, Sample, Selection, TagId, Timestamp, Value};
use tagway_history::{Error, Reader, Record, Retention, Writer};
use tokio::sync::{Notify, oneshot, watch};

use super::Archive;
use crate::events::Kind;
use crate::stored;

/// The bytes of samples that may wait for the disk.
const ROOM: usize = 32 << 20;
/// Between two commits, unless this much waits. It spares a flash disk.
const PAUSE: Duration = Duration::from_millis(100);
const PLENTY: usize = ROOM / 8;
/// How often a quiet plant notes that it is still being recorded.
const HEARTBEAT: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(1);
const FAREWELL: Duration = Duration::from_secs(3);
const PAUSED: ArcStr = literal!("changes may be missing here: it was not being recorded");
pub(super) const TAKEN_OVER: ArcStr = literal!("changes may be missing here: the primary has changed");
pub(super) const DROPPED: ArcStr = literal!("it is no longer recorded");

#[derive(Default)]
pub(super) struct Batch {
    /// The samples with which the recording of their tags begins, or begins again. They come before the readings.
    pub(super) firsts: Vec<Sample>,
    pub(super) readings: Vec<Reading>,
    /// Only the first batch has one.
    pub(super) roll: Option<Roll>,
}

/// Every tag that this node records, or will when it leads.
pub(super) struct Roll {
    pub(super) all: Selection,
    pub(super) of_pairs: Vec<TagId>,
}

#[derive(Default)]
struct Tray {
    /// A new one begins with each first sample, which must come after the readings that wait.
    batches: Vec<Batch>,
    weight: usize,
    /// While the tray is full, the time up to which nothing has been missed.
    complete: Option<Timestamp>,
    retention: Option<Retention>,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    tray: Mutex<Tray>,
    filled: Condvar,
    emptied: Notify,
    renewed: Notify,
}

/// The way to the thread.
pub(crate) struct Scribe {
    shared: Arc<Shared>,
    ended: oneshot::Receiver<()>,
}

/// A history that has been opened, as far as its disk allows.
pub(crate) struct Opened {
    path: PathBuf,
    writer: Option<Writer>,
    _lock: Option<std::fs::File>,
}

impl Scribe {
    /// A disk that fails is no error. A newer format is, and so is another node in the same folder.
    pub(crate) fn open(data_dir: &Path) -> anyhow::Result<Opened> {
        let (_lock, path) = (stored::lock(data_dir, "history")?.ok(), data_dir.join("history.db"));
        match Writer::open(&path) {
            Err(error @ Error::Newer(_)) => {
                Err(error).context(format!("{} was left untouched", path.display()))
            }
            writer => Ok(Opened { writer: writer.ok(), path, _lock }),
        }
    }

    /// `problem` is `NODE._history_problem`.
    pub(crate) fn start(file: Opened, bus: &Bus, problem: TagId) -> anyhow::Result<(Self, Archive)> {
        let (shared, (running, ended), (commits, committed)) =
            (Arc::<Shared>::default(), oneshot::channel(), watch::channel(0));
        let archive = Archive::new(file.path.clone(), committed);
        let desk = Desk { file, bus: bus.clone(), problem, shared: Arc::clone(&shared), commits };
        desk.show(None);
        std::thread::Builder::new().name("history".into()).spawn(move || {
            desk.run();
            drop(running);
        })?;
        Ok((Self { shared, ended }, archive))
    }

    pub(super) fn keep(&self, retention: Retention) {
        self.shared.tray.lock().retention = Some(retention);
    }

    pub(super) async fn has_room(&self) {
        while self.shared.tray.lock().complete.is_some() {
            self.shared.emptied.notified().await;
        }
    }

    /// Ends when a damaged file has given way to an empty one.
    pub(super) async fn renewed(&self) {
        self.shared.renewed.notified().await;
    }

    /// Empties `batch`. With it, every change up to `complete` has been given.
    pub(super) fn take(&self, batch: &mut Batch, complete: Timestamp) {
        let text =
            |reading: &Reading| if let Some(Value::String(text)) = &reading.value { text.len() } else { 0 };
        let weight =
            |reading| size_of::<Reading>() + text(reading) + reading.quality.reason().map_or(0, ArcStr::len);
        let weight = batch.readings.iter().map(weight).sum::<usize>() + size_of_val(batch.firsts.as_slice());
        let mut tray = self.shared.tray.lock();
        match tray.batches.last_mut().filter(|_| batch.firsts.is_empty()) {
            Some(last) => last.readings.append(&mut batch.readings),
            None => tray.batches.push(std::mem::take(batch)),
        }
        let before = tray.weight;
        tray.weight += weight;
        tray.complete = (tray.weight >= ROOM).then_some(complete);
        if weight > 0 && (before == 0 || tray.weight >= PLENTY) {
            self.shared.filled.notify_one();
        }
    }

    pub(super) async fn finish(mut self) {
        self.close();
        let _ = tokio::time::timeout(FAREWELL, &mut self.ended).await;
    }

    fn close(&self) {
        self.shared.tray.lock().is_closed = true;
        self.shared.filled.notify_one();
    }
}

impl Drop for Scribe {
    fn drop(&mut self) {
        self.close();
    }
}

struct Desk {
    file: Opened,
    bus: Bus,
    problem: TagId,
    shared: Arc<Shared>,
    /// It is marked at each commit, and counts the files that have been set aside.
    commits: watch::Sender<u64>,
}

impl Desk {
    fn run(mut self) {
        let mut next_commit = Instant::now();
        loop {
            let mut tray = self.shared.tray.lock();
            self.shared.filled.wait_while_for(
                &mut tray,
                |tray| tray.weight == 0 && !tray.is_closed,
                HEARTBEAT,
            );
            self.shared.filled.wait_while_until(
                &mut tray,
                |tray| tray.weight < PLENTY && !tray.is_closed,
                next_commit,
            );
            let mut batches = std::mem::take(&mut tray.batches);
            if batches.is_empty() {
                batches.push(Batch::default());
            }
            let (lag, retention, is_closed) = (tray.complete.take(), tray.retention, tray.is_closed);
            tray.weight = 0;
            drop(tray);
            self.shared.emptied.notify_one();
            next_commit = Instant::now() + PAUSE;
            let until = lag.unwrap_or_else(Timestamp::now);
            while let Err(error) =
                batches.iter_mut().try_for_each(|batch| self.write(batch, until, retention))
            {
                self.recover(&error);
                let mut tray = self.shared.tray.lock();
                if !self.shared.filled.wait_while_for(&mut tray, |tray| !tray.is_closed, RETRY).timed_out() {
                    return;
                }
            }
            self.show(lag.map(|_| literal!("the disk does not keep up")));
            if is_closed {
                return;
            }
        }
    }

    /// Empties `batch` once it is on disk.
    fn write(
        &mut self,
        batch: &mut Batch,
        until: Timestamp,
        retention: Option<Retention>,
    ) -> Result<(), Error> {
        let mut writer = self.file.writer.take().map_or_else(|| Writer::open(&self.file.path), Ok)?;
        if let Some(roll) = &batch.roll {
            let catalog = self.bus.catalog();
            writer.close_others(
                |name| catalog.find(name).is_some_and(|id| roll.all.position(id).is_some()),
                &DROPPED,
            )?;
            // This node has died as a primary if its last word on a pair's tag is no mark.
            let names = Vec::from_iter(roll.of_pairs.iter().map(|&id| catalog[id].name.as_str()));
            let open = self
                .last_records(&names)?
                .into_iter()
                .filter(|last| !matches!(last.quality, Quality::Bad(_)));
            let marks = open.filter_map(|last| {
                Some(Reading::bad(catalog.find(&last.tag)?, TAKEN_OVER, writer.alive().max(last.time)))
            });
            batch.readings.splice(..0, Vec::from_iter(marks));
            batch.roll = None;
        }
        if !batch.firsts.is_empty() {
            batch.readings.splice(..0, self.resume(&writer, &batch.firsts)?);
            batch.firsts = Vec::new();
        }
        writer.append(&self.bus.catalog(), &batch.readings, until)?;
        if !batch.readings.is_empty() {
            batch.readings.clear();
            self.commits.send_modify(|_| {});
        }
        if let Some(retention) = retention {
            writer.tidy(retention, Timestamp::now())?;
        }
        self.file.writer = Some(writer);
        Ok(())
    }

    /// What to record for the first samples: a mark of the gap, unless the tag is new or still as it was recorded.
    fn resume(&self, writer: &Writer, firsts: &[Sample]) -> Result<Vec<Reading>, Error> {
        let (catalog, alive, mut readings) = (self.bus.catalog(), writer.alive(), Vec::new());
        let name = |sample: &Sample| catalog[sample.id].name.as_str();
        let old = Vec::from_iter(
            firsts.iter().filter(|first| first.time <= alive).map(name).filter(|name| writer.knows(name)),
        );
        let last = self.last_records(&old)?;
        let last = std::collections::HashMap::<_, _>::from_iter(
            last.iter().map(|record| (record.tag.as_str(), record)),
        );
        for first in firsts {
            let time = match last.get(name(first)) {
                Some(last) if (&last.value, &last.quality) == (&first.value, &first.quality) => continue,
                // It must come after what has been recorded of it.
                Some(last) if last.time >= first.time => Timestamp::now(),
                _ => first.time,
            };
            if writer.knows(name(first)) {
                readings.push(Reading::bad(first.id, PAUSED, alive.min(time)));
            }
            if first.version() > 0 {
                readings.push(Reading { time, ..first.clone().into() });
            }
        }
        Ok(readings)
    }

    fn last_records(&self, tags: &[&str]) -> Result<Vec<Record>, Error> {
        if tags.is_empty() {
            Ok(Vec::new())
        } else {
            Reader::open(&self.file.path)?.before(&Patterns::new(tags), Timestamp(i64::MAX))
        }
    }

    fn recover(&self, error: &Error) {
        if let Error::Damaged(_) = error
            && let Ok(aside) = stored::set_aside(&self.file.path)
        {
            Kind::History.warn(
                "history",
                format!("{error}; it is kept as {}, and a new history begins", aside.display()),
            );
            self.commits.send_modify(|files| *files += 1);
            return self.shared.renewed.notify_one();
        }
        self.show(Some(arcstr::format!("cannot write {}: {error}", self.file.path.display())));
    }

    fn show(&self, problem: Option<ArcStr>) {
        let (text, before) =
            (Value::String(problem.clone().unwrap_or_default()), self.bus.reported(self.problem).value);
        match problem {
            _ if before.is_none_or(|before| before == text) => {}
            Some(problem) => Kind::History.warn("history", problem),
            None => Kind::History.note("history", "it is being recorded again"),
        }
        self.bus.publish([Reading::good(self.problem, text, Timestamp::now())]);
    }
}
