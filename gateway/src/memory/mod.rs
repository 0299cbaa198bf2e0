//! Tags that live in the gateway: the owner of `[memory.*]`.

pub(crate) mod retained;

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use tagway_bus::{
    Bus, Catalog, Quality, Reading, TagId, Timestamp, Value, WriteError, WriteQueue, WriteRequest,
};
use tokio_util::sync::CancellationToken;

use self::retained::Retained;
use crate::stored::Unsynced;

const UNFIT: &str = "the retained value no longer fits";

/// One tag of `[memory.*]`.
pub(crate) struct MemoryTag {
    pub(crate) id: TagId,
    /// It is an `f32`, and holds no more digits than one.
    pub(crate) single: bool,
    pub(crate) initial: Option<Value>,
    pub(crate) retain: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct Traits {
    single: bool,
    retain: bool,
}

/// Checks and stores the values of memory tags. Clones share them.
#[derive(Clone)]
pub(crate) struct Memory {
    bus: Bus,
    catalog: Arc<Catalog>,
    /// By tag id; `None` for a tag of another owner.
    traits: Arc<[Option<Traits>]>,
    retained: Option<Arc<Mutex<Retained>>>,
}

impl Memory {
    /// With no tags.
    pub(crate) fn new(bus: &Bus) -> Self {
        Self { bus: bus.clone(), catalog: bus.catalog(), traits: [].into(), retained: None }
    }

    /// Opens the file if `tags` need it. `data_dir` is touched only then.
    pub(crate) fn prepare(&mut self, tags: &[MemoryTag], data_dir: &Path) -> anyhow::Result<()> {
        if self.retained.is_none() && tags.iter().any(|tag| tag.retain) {
            self.retained = Some(Arc::new(Mutex::new(Retained::open(data_dir, "retained")?)));
        }
        Ok(())
    }

    pub(crate) fn is_retention_changed(&self, tags: &[MemoryTag]) -> bool {
        tags.iter().any(|tag| self.traits(tag.id).is_some_and(|traits| traits.retain != tag.retain))
    }

    /// Goes on with [prepared](Self::prepare) tags. Those that it has had keep their values.
    pub(crate) async fn succeed(&mut self, tags: &[MemoryTag]) -> WriteQueue {
        let mut traits = vec![None; tags.iter().map(|tag| tag.id.index() + 1).max().unwrap_or(0)];
        for tag in tags {
            traits[tag.id.index()] = Some(Traits { single: tag.single, retain: tag.retain });
        }
        let before = self.clone();
        (self.traits, self.catalog) = (traits.into(), self.bus.catalog());
        let mut unsaved = Vec::new();
        for tag in tags {
            let kept = self.bus.reported(tag.id);
            let Some(was) = before.traits(tag.id).filter(|_| kept.value.is_some()) else {
                self.show(self.first_reading(tag));
                continue;
            };
            // It was good until it broke a limit, which may be gone.
            let was_unfit = kept.quality.reason().is_some_and(|reason| reason.starts_with(UNFIT));
            if was_unfit {
                self.show(Reading { quality: Quality::Good, time: Timestamp::now(), ..kept.into() });
            } else if !matches!(kept.quality, Quality::Bad(_)) && self.check(kept.clone().into()).is_err() {
                self.show(kept.into());
            }
            let shown = || self.bus.reported(tag.id);
            if tag.retain && (!was.retain || was_unfit && shown().quality == Quality::Good) {
                unsaved.push(shown().into());
            }
        }
        if let Err(error) = self.store(unsaved).await {
            tracing::warn!("{error}");
        }
        self.bus.own(tags.iter().map(|tag| tag.id))
    }

    fn first_reading(&self, &MemoryTag { id, ref initial, retain, .. }: &MemoryTag) -> Reading {
        let file = self.retained.as_ref().filter(|_| retain);
        let saved = file.and_then(|file| {
            file.lock().unwrap_or_else(PoisonError::into_inner).reading(id, &self.catalog[id].name)
        });
        saved
            .or_else(|| Some(Reading::good(id, initial.clone()?, Timestamp::now())))
            .unwrap_or_else(|| Reading::bad(id, arcstr::literal!("never written"), Timestamp::now()))
    }

    fn show(&self, reading: Reading) {
        let (id, doubt) = (reading.id, reading.quality.reason().cloned());
        match self.check(reading) {
            // A bad reading carries no value to the bus, so its last value goes first.
            Ok(ref reading @ Reading { value: Some(_), quality: Quality::Bad(ref reason), .. }) => {
                let last = Reading { quality: Quality::Uncertain(reason.clone()), ..reading.clone() };
                self.bus.publish([last, reading.clone()]);
            }
            Ok(reading) => self.bus.publish([reading]),
            Err(error) => {
                let problem = match doubt {
                    None => arcstr::format!("{UNFIT}: {error}"),
                    Some(doubt) => arcstr::format!("it was not good ({doubt}), and {UNFIT}: {error}"),
                };
                tracing::warn!("{}: {problem}", self.catalog[id].name);
                self.bus.publish([Reading::bad(id, problem, Timestamp::now())]);
            }
        }
    }

    /// `reading` as its tag would hold it, if that is a memory tag and takes it.
    #[inline]
    pub(crate) fn check(&self, mut reading: Reading) -> Result<Reading, WriteError> {
        let refuse = |cause| Err(WriteError::Rejected(cause));
        let Some(traits) = self.traits(reading.id) else {
            return refuse(arcstr::literal!("it is not a memory tag"));
        };
        if let Some(value) = &mut reading.value {
            *value = match self.catalog[reading.id].accept(value)? {
                Value::Double(x) if traits.single && (x as f32).is_infinite() => {
                    return refuse(arcstr::format!("{x:e} does not fit f32"));
                }
                Value::Double(x) if traits.single => Value::from_f32(x as f32),
                fitting => fitting,
            };
        }
        Ok(reading)
    }

    /// Publishes checked readings. Those of retained tags are on disk first; if that fails, they are
    /// not published, and the others are.
    pub(crate) async fn store(&self, readings: Vec<Reading>) -> Result<(), WriteError> {
        let Some(retained) =
            self.retained.clone().filter(|_| readings.iter().any(|reading| self.is_retained(reading.id)))
        else {
            self.bus.publish(readings);
            return Ok(());
        };
        let memory = self.clone();
        // One lock covers the disk and the bus, so that they agree on the order of two writers.
        let save = tokio::task::spawn_blocking(move || {
            let mut retained = retained.lock().unwrap_or_else(PoisonError::into_inner);
            let saved = retained.save(
                readings
                    .iter()
                    .filter(|reading| memory.is_retained(reading.id))
                    .map(|reading| (memory.catalog[reading.id].name.as_str(), reading)),
            );
            memory.bus.publish(
                readings.into_iter().filter(|reading| saved.is_ok() || !memory.is_retained(reading.id)),
            );
            saved.map_err(|error| match error.is::<Unsynced>() {
                true => WriteError::Unknown(arcstr::format!("{error:#}")),
                false => WriteError::NotSent(arcstr::format!("{error:#}")),
            })
        });
        save.await
            .unwrap_or_else(|_| Err(WriteError::Unknown(arcstr::literal!("the node stopped while saving"))))
    }

    pub(crate) fn is_retained(&self, id: TagId) -> bool {
        self.traits(id).is_some_and(|traits| traits.retain)
    }

    /// Answers writes until `stop`, and those that wait by then. Those that wait together share one trip to the disk.
    pub(crate) async fn run(self, mut queue: WriteQueue, stop: CancellationToken) {
        while let Some(first) = stop.run_until_cancelled(queue.next()).await.or_else(|| queue.try_next()) {
            let waiting = std::iter::once(first).chain(std::iter::from_fn(|| queue.try_next())).take(1024);
            let (mut requests, mut readings): (Vec<WriteRequest>, _) = (Vec::new(), Vec::new());
            for request in waiting {
                match self.check(Reading::good(request.id, request.value.clone(), Timestamp::now())) {
                    Ok(reading) if request.is_wanted() => {
                        readings.push(reading);
                        requests.push(request);
                    }
                    Ok(_) => request.answer(Err(WriteError::NotSent(arcstr::literal!(
                        "it waited too long for its turn"
                    )))),
                    Err(error) => request.answer(Err(error)),
                }
            }
            let saved = self.store(readings).await;
            for request in requests {
                let outcome = if self.is_retained(request.id) { saved.clone() } else { Ok(()) };
                request.answer(outcome);
            }
        }
    }

    fn traits(&self, id: TagId) -> Option<Traits> {
        self.traits.get(id.index()).copied().flatten()
    }
}
