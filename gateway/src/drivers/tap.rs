//! A line's frames, for the log if it has `trace = true`, and for the console while someone watches.

use std::collections::{HashMap, VecDeque};
use std::fmt::{Debug, Display};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use arcstr::ArcStr;
use parking_lot::Mutex;
use tagway_bus::Timestamp;

use crate::input::hex;

const KEPT: usize = 200;
/// Frames are kept for this long after someone has asked for them.
const ATTENTION: Duration = Duration::from_secs(5);

/// By the line's name, so that a watcher outlasts a reload.
static RINGS: LazyLock<Mutex<HashMap<ArcStr, Arc<Ring>>>> = LazyLock::new(Mutex::default);

#[derive(Clone)]
pub(crate) struct Seen {
    /// It rises, also across a restart.
    pub(crate) number: u64,
    pub(crate) time: Timestamp,
    /// The protocol's word for it, such as `sent`.
    pub(crate) direction: String,
    /// As `tagway decode` takes it.
    pub(crate) text: String,
}

#[derive(Default)]
struct Ring {
    /// It is all that an unwatched frame costs.
    is_watched: AtomicBool,
    kept: Mutex<(Option<Instant>, VecDeque<Seen>)>,
}

#[derive(Clone)]
pub(super) struct Tap {
    line: ArcStr,
    is_traced: bool,
    ring: Arc<Ring>,
}

impl Tap {
    pub(super) fn new(line: &str, is_traced: bool) -> Self {
        Self { line: line.into(), is_traced, ring: Arc::clone(RINGS.lock().entry(line.into()).or_default()) }
    }

    /// For a protocol library, whose `traffic` says what the bytes were.
    pub(super) fn into_monitor<T: Debug>(self) -> impl FnMut(T, &[u8]) + Send + use<T> {
        move |traffic, bytes| {
            if self.is_open() {
                self.note(&format!("{traffic:?}").to_lowercase(), hex::encode(bytes));
            }
        }
    }

    pub(super) fn note(&self, direction: &str, frame: impl Display) {
        if self.is_traced {
            tracing::info!("{}: {direction:<8} {frame}", self.line);
        }
        if self.ring.is_watched.load(Relaxed) {
            let ((asked, frames), time) = (&mut *self.ring.kept.lock(), Timestamp::now());
            let number = frames.back().map_or(0, |last| last.number + 1).max(time.0 as u64);
            frames.drain(..(frames.len() + 1).saturating_sub(KEPT));
            frames.push_back(Seen { number, time, direction: direction.into(), text: frame.to_string() });
            if asked.is_none_or(|asked| asked.elapsed() > ATTENTION) {
                self.ring.is_watched.store(false, Relaxed);
                frames.clear();
            }
        }
    }

    fn is_open(&self) -> bool {
        self.is_traced || self.ring.is_watched.load(Relaxed)
    }
}

/// The newest frames after a number. The first call finds none, and has them kept from then on.
pub(crate) fn frames(line: &str, after: u64) -> Vec<Seen> {
    let Some(ring) = RINGS.lock().get(line).cloned() else { return Vec::new() };
    let (asked, frames) = &mut *ring.kept.lock();
    *asked = Some(Instant::now());
    ring.is_watched.store(true, Relaxed);
    frames.iter().filter(|frame| frame.number > after).cloned().collect()
}
