//! Numbering events, and carrying them to the disk on a thread of their own. Readers also see those that wait.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use anyhow::Context;
use parking_lot::{Condvar, Mutex};
use prost::Message;
use tagway_bus::Timestamp;
use tagway_history::Error;
use tagway_proto::v1 as pb;
use tokio::sync::watch;

use super::Kind;
use super::file::{self, File};
use crate::stored;

/// The bytes that may wait for the disk. Past that the oldest are dropped, and counted.
const ROOM: usize = 32 << 20;
const PAGE: usize = 1000;
/// Between two trips to the disk, so that a flood of events shares them.
const PAUSE: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(1);
const FAREWELL: Duration = Duration::from_secs(2);

#[derive(Default)]
struct State {
    /// `None` unless a node runs.
    path: Option<PathBuf>,
    waiting: VecDeque<(u64, pb::Event)>,
    weight: usize,
    dropped: u64,
}

static STATE: LazyLock<Mutex<State>> = LazyLock::new(Mutex::default);
static ADDED: Condvar = Condvar::new();
/// An event's number is its time in microseconds, or more if that is taken. So numbers rise across restarts too.
static LAST: LazyLock<watch::Sender<u64>> = LazyLock::new(watch::Sender::default);

impl State {
    fn pop(&mut self) {
        self.weight -= self.waiting.pop_front().map_or(0, |(_, event)| weight(&event));
    }
}

fn weight(event: &pb::Event) -> usize {
    size_of::<pb::Event>() + event.encoded_len()
}

pub(super) fn add(event: pb::Event) {
    let mut state = STATE.lock();
    if state.path.is_none() {
        return;
    }
    let number = (*LAST.borrow() + 1).max(Timestamp::now().0 as u64);
    state.weight += weight(&event);
    state.waiting.push_back((number, event));
    while state.weight > ROOM {
        state.pop();
        state.dropped += 1;
    }
    LAST.send_replace(number);
    ADDED.notify_one();
}

/// The next page of events after a number, or only the `newest` if that is not 0; and whether there are more.
/// If there is none, it waits for one for as long as `patience`.
pub(crate) async fn read(after: u64, newest: usize, patience: Duration) -> (Vec<(u64, pb::Event)>, bool) {
    let _ = tokio::time::timeout(patience, LAST.subscribe().wait_for(|&last| last > after)).await;
    let limit = if newest == 0 { PAGE } else { newest };
    // Memory comes first: what leaves it meanwhile is on the disk by then.
    let (mut events, path): (BTreeMap<_, _>, _) = {
        let State { waiting, path, .. } = &*STATE.lock();
        let first = waiting.partition_point(|(number, _)| *number <= after);
        let first = if newest == 0 { first } else { first.max(waiting.len().saturating_sub(limit)) };
        (waiting.range(first..).take(limit).cloned().collect(), path.clone().unwrap_or_default())
    };
    let saved = tokio::task::spawn_blocking(move || file::read(&path, after, limit, newest > 0)).await;
    // The writer reports a file that cannot be used.
    events.extend(saved.into_iter().flatten().flatten());
    let passed = if newest == 0 { 0 } else { events.len().saturating_sub(limit) };
    let has_more = newest == 0 && events.len() >= limit;
    (events.into_iter().skip(passed).take(limit).collect(), has_more)
}

/// Events are kept until this is dropped.
pub(crate) struct Journal {
    /// It closes when the thread has ended.
    ended: mpsc::Receiver<()>,
    _lock: Option<std::fs::File>,
}

impl Journal {
    /// A disk that fails is no error: events then wait in memory.
    pub(crate) fn open(data_dir: &Path) -> anyhow::Result<Self> {
        let (lock, path) = (stored::lock(data_dir, "events")?.ok(), data_dir.join("events.db"));
        let file = match File::open(&path) {
            Err(error @ Error::Newer(_)) => {
                return Err(error).context(format!("{} was left untouched", path.display()));
            }
            other => other.ok(),
        };
        LAST.send_replace(file.as_ref().and_then(|file| file.last_number().ok()).unwrap_or(0));
        STATE.lock().path = Some(path.clone());
        let (running, ended) = mpsc::channel();
        std::thread::Builder::new().name("events".into()).spawn(move || {
            keep(&path, file);
            drop(running);
        })?;
        Ok(Self { ended, _lock: lock })
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        STATE.lock().path = None;
        ADDED.notify_one();
        let _ = self.ended.recv_timeout(FAREWELL);
    }
}

fn keep(path: &Path, mut file: Option<File>) {
    let mut has_failed = false;
    loop {
        let mut state = STATE.lock();
        ADDED.wait_while(&mut state, |state| state.waiting.is_empty() && state.path.is_some());
        let (events, is_closing) =
            (Vec::from_iter(state.waiting.iter().take(10 * PAGE).cloned()), state.path.is_none());
        drop(state);
        let Some(&(last, _)) = events.last() else { return };
        let saved = file
            .take()
            .map_or_else(|| File::open(path), Ok)
            .and_then(|mut open| open.append(&events).map(|()| open));
        match saved {
            Ok(open) => {
                (file, has_failed) = (Some(open), false);
                let mut state = STATE.lock();
                while state.waiting.front().is_some_and(|(number, _)| *number <= last) {
                    state.pop();
                }
                let (dropped, is_idle) = (std::mem::take(&mut state.dropped), state.waiting.len() < PAGE);
                drop(state);
                if dropped > 0 {
                    Kind::History.warn(
                        "events",
                        format!("{dropped} events found no room while they waited for the disk"),
                    );
                }
                if is_idle && !is_closing {
                    std::thread::sleep(PAUSE);
                }
            }
            Err(_) if is_closing => return,
            Err(error) => {
                if let Error::Damaged(_) = error
                    && let Ok(aside) = stored::set_aside(path)
                {
                    Kind::History.warn(
                        "events",
                        format!("{error}; it is kept as {}, and a new log begins", aside.display()),
                    );
                } else if !std::mem::replace(&mut has_failed, true) {
                    Kind::History.warn("events", format!("cannot write {}: {error}", path.display()));
                }
                ADDED.wait_while_for(&mut STATE.lock(), |state| state.path.is_some(), RETRY);
            }
        }
    }
}
