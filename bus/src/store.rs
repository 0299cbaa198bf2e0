//! The current sample of every tag, how it changes, and forces.

use std::collections::HashMap;
use std::sync::Arc;

use arcstr::ArcStr;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;

use crate::log::Log;
use crate::sample::FORCED_HERE;
use crate::write::Routes;
use crate::{Catalog, Quality, Reading, Sample, TagId, Timestamp, Value, WriteError};

/// The bytes of changes that are kept for a slow subscriber, besides room for each tag to change once.
const BACKLOG: usize = 8 << 20;
/// The most samples that a reader copies while it holds up publishers.
pub(crate) const CHUNK: usize = 2048;

/// The tag bus. Clones share it.
#[derive(Clone)]
pub struct Bus {
    pub(crate) shared: Arc<Shared>,
}

pub(crate) struct Shared {
    catalog: RwLock<Arc<Catalog>>,
    pub(crate) store: Mutex<Store>,
    pub(crate) changed: Notify,
    pub(crate) routes: RwLock<Routes>,
    /// Those that devices have reported.
    units: RwLock<HashMap<TagId, ArcStr>>,
}

pub(crate) struct Store {
    pub(crate) current: Vec<Sample>,
    /// What the owners of forced tags report meanwhile.
    behind_forces: HashMap<TagId, Sample>,
    pub(crate) log: Log,
}

/// The sample of each tag, by its id.
#[derive(Clone, Copy)]
pub struct Current<'a>(&'a [Sample]);

impl std::ops::Index<TagId> for Current<'_> {
    type Output = Sample;

    #[inline]
    fn index(&self, id: TagId) -> &Sample {
        &self.0[id.index()]
    }
}

impl Bus {
    /// A bus on which every tag is bad, with no value.
    pub fn new(catalog: Catalog) -> Self {
        let (current, behind_forces) = Default::default();
        let shared = Shared {
            catalog: RwLock::default(),
            store: Mutex::new(Store { current, behind_forces, log: Log::default() }),
            changed: Notify::new(),
            routes: RwLock::default(),
            units: RwLock::default(),
        };
        let bus = Self { shared: Arc::new(shared) };
        bus.replace_catalog(catalog);
        bus
    }

    /// The tags, as they are now.
    pub fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(&self.shared.catalog.read())
    }

    /// Goes on with a catalog that [succeeds](Catalog::succeeding) the present one. Tags that stay keep
    /// their samples, owners and forces. Those that have left turn bad.
    pub fn replace_catalog(&self, catalog: Catalog) {
        let (before, time) = (self.catalog(), Timestamp::now());
        let left =
            Vec::from_iter(before.iter().map(|(id, _)| id).filter(|id| catalog.id(id.index()).is_none()));
        let quality = Quality::Bad(arcstr::literal!("no value yet"));
        let unread = |index| Sample {
            id: TagId(index as u32),
            value: None,
            quality: quality.clone(),
            time,
            version: 0,
        };
        {
            let Store { current, behind_forces, .. } = &mut *self.shared.store.lock();
            current.reserve_exact(catalog.id_limit() - current.len());
            current.extend((current.len()..catalog.id_limit()).map(unread));
            left.iter().for_each(|id| _ = behind_forces.remove(id));
        }
        self.shared.units.write().retain(|&id, _| catalog[id] == before[id]);
        *self.shared.catalog.write() = Arc::new(catalog);
        self.publish(
            left.into_iter().map(|id| Reading::bad(id, arcstr::literal!("it has left the plant"), time)),
        );
    }

    /// The unit that a tag's device has last reported, or else the catalog's.
    pub fn unit(&self, id: TagId) -> ArcStr {
        self.shared.units.read().get(&id).unwrap_or(&self.catalog()[id].unit).clone()
    }

    /// For a tag whose unit is its device's to choose.
    pub fn set_unit(&self, id: TagId, unit: ArcStr) {
        self.shared.units.write().insert(id, unit);
    }

    /// The current sample of one tag.
    pub fn sample(&self, id: TagId) -> Sample {
        self.shared.store.lock().current[id.index()].clone()
    }

    /// The current samples of several tags. Up to 2048 of them are of the same instant.
    pub fn samples(&self, ids: &[TagId]) -> Vec<Sample> {
        let mut samples = Vec::with_capacity(ids.len());
        for chunk in ids.chunks(CHUNK) {
            let store = self.shared.store.lock();
            samples.extend(chunk.iter().map(|id| store.current[id.index()].clone()));
        }
        samples
    }

    /// Lets `look` see the current samples of any tags, all of one instant and with no copying.
    /// It runs under the bus's lock, so it must be short.
    pub fn inspect<T>(&self, look: impl FnOnce(Current<'_>) -> T) -> T {
        look(Current(&self.shared.store.lock().current))
    }

    /// Stores the readings that are news, as one batch. Each value must be of its tag's kind.
    /// The iterator runs under the bus's lock, so it should only hand over what is ready.
    pub fn publish(&self, readings: impl IntoIterator<Item = Reading>) {
        let readings = readings.into_iter();
        self.change(|store, batch| {
            let (watched, expected) = (store.log.is_watched(), readings.size_hint().0);
            for reading in readings {
                let sample = &mut store.current[reading.id.index()];
                if matches!(sample.quality, Quality::Forced(_))
                    && let Some(hidden) = store.behind_forces.get_mut(&reading.id)
                {
                    hidden.update(reading);
                } else if sample.update(reading) && watched {
                    if batch.is_empty() {
                        batch.reserve_exact(expected);
                    }
                    // It clones in place, where `push` would go through the stack.
                    batch.extend_from_slice(std::slice::from_ref(sample));
                }
            }
        });
    }

    /// Shows samples of another bus just as they are, as one batch: a bad one brings its last value too.
    pub fn relay(&self, readings: Vec<Reading>) {
        let catalog = self.catalog();
        self.change(|store, batch| {
            for Reading { id, value, quality, time } in readings {
                let sample = &mut store.current[id.index()];
                let is_sound = value.as_ref().map_or(!quality.is_usable(), |value| {
                    value.kind() == catalog[id].kind && !matches!(value, Value::Double(x) if !x.is_finite())
                });
                if is_sound && (&value, &quality) != (&sample.value, &sample.quality) {
                    *sample = Sample { id, value, quality, time, version: sample.version.wrapping_add(1) };
                    batch.push(sample.clone());
                }
            }
        });
    }

    /// Pins a tag to `value`, whatever its owner reports, until it is [unforced](Self::unforce).
    pub fn force(&self, id: TagId, value: &Value) -> Result<(), WriteError> {
        let value = Some(self.catalog()[id].accept(value)?);
        self.change(|store, batch| {
            let sample = &mut store.current[id.index()];
            store.behind_forces.entry(id).or_insert_with(|| sample.clone());
            if sample.update(Reading { id, value, quality: FORCED_HERE, time: Timestamp::now() }) {
                batch.push(sample.clone());
            }
        });
        Ok(())
    }

    /// Shows again what the owner reports. Says whether the tag was forced.
    pub fn unforce(&self, id: TagId) -> bool {
        self.change(|store, batch| {
            let Some(hidden) = store.behind_forces.remove(&id) else { return false };
            let sample = &mut store.current[id.index()];
            *sample = Sample { time: Timestamp::now(), version: sample.version.wrapping_add(1), ..hidden };
            batch.push(sample.clone());
            true
        })
    }

    /// The tags that are forced on this bus or by their owners, by id.
    pub fn forced(&self) -> Vec<TagId> {
        let forced = |sample: &Sample| {
            matches!(sample.quality, Quality::Forced(_)).then(|| (sample.id, sample.is_forced_here()))
        };
        let all: Vec<_> = self.shared.store.lock().current.iter().filter_map(forced).collect();
        all.into_iter().filter(|&(id, here)| here || self.is_forced_by_owner(id)).map(|(id, _)| id).collect()
    }

    /// What a tag's owner reports, even while the tag is forced here.
    pub fn reported(&self, id: TagId) -> Sample {
        let store = self.shared.store.lock();
        store.behind_forces.get(&id).unwrap_or(&store.current[id.index()]).clone()
    }

    fn change<T>(&self, make: impl FnOnce(&mut Store, &mut Vec<Sample>) -> T) -> T {
        let mut store = self.shared.store.lock();
        let mut batch = Vec::new();
        let result = make(&mut store, &mut batch);
        if !batch.is_empty() && store.log.is_watched() {
            batch.shrink_to_fit();
            let limit = BACKLOG + size_of_val(store.current.as_slice());
            store.log.push(batch, limit);
            drop(store);
            self.shared.changed.notify_waiters();
        }
        result
    }
}
