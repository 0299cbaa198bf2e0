//! Tags as someone else's master sees them: raw values at the points of a device.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::join_all;
use tagway_bus::{Bus, Quality, Sample, Value, WriteError};

use super::health::Health;
use super::{Line, Point};
use crate::events::{Actor, Audit, Kind};

tokio::task_local! {
    /// Whose requests this task answers, for the event log.
    static MASTER: Actor;
}

/// The bus, for the adapter of a served or simulated line.
#[derive(Clone)]
pub(crate) struct Exposed {
    pub(super) bus: Bus,
    pub(super) health: Arc<Health>,
}

impl Point {
    /// `None` if the sample cannot be trusted, or the point's type cannot hold it.
    #[inline]
    pub(super) fn raw(&self, sample: &Sample) -> Option<Value> {
        self.conversion.to_raw(sample.usable()?)
    }
}

impl Exposed {
    pub(super) fn for_master<F: Future>(
        line: &Line,
        origin: impl ToString,
        serving: F,
    ) -> tokio::task::futures::TaskLocalFuture<Actor, F> {
        MASTER.scope(
            Actor { who: arcstr::format!("serve.{}", line.name), origin: origin.to_string().into() },
            serving,
        )
    }

    /// The [raw](Point::raw) values of `points` at one instant.
    pub(super) fn read<'a>(
        &self,
        points: impl Iterator<Item = &'a Point>,
    ) -> impl Iterator<Item = Option<Value>> {
        self.read_marked(points).map(|raw| Some(raw?.0))
    }

    /// The same, each with whether it is forced.
    pub(super) fn read_marked<'a>(
        &self,
        points: impl Iterator<Item = &'a Point>,
    ) -> impl Iterator<Item = Option<(Value, bool)>> {
        let raw = |point: &Point, sample: &Sample| {
            Some((point.raw(sample)?, matches!(sample.quality, Quality::Forced(_))))
        };
        self.bus
            .inspect(|current| Vec::from_iter(points.map(|point| raw(point, &current[point.id]))))
            .into_iter()
    }

    /// Writes raw values to writable points. If any is rejected, none is written. Every error but
    /// [`Unknown`](WriteError::Unknown) means that none has taken effect.
    pub(super) async fn write(&self, raws: Vec<(&Point, Value)>) -> Result<(), WriteError> {
        let (catalog, master, mut writes) =
            (self.bus.catalog(), MASTER.try_get().unwrap_or_default(), Vec::new());
        for (point, raw) in raws {
            let value = point.conversion.to_value(raw);
            // A master's 2 is not plainly "on", and its 7.5 is not an integer.
            let fitting = value
                .nearest(catalog[point.id].kind)
                .filter(|near| near.nearest(value.kind()).as_ref() == Some(&value));
            let (value, old) = (fitting.unwrap_or(value), self.bus.sample(point.id).value);
            let audit =
                || Audit::begin(Kind::Write, &master, &catalog[point.id].name, old.as_ref(), Some(&value));
            let checked = self
                .bus
                .check_write(point.id, &value)
                .inspect_err(|error| audit().end(&Err(error.clone()), ""))?;
            writes.push((point.id, checked, old));
        }
        let write = |(id, value, old): (_, Value, Option<Value>)| {
            // Many a master writes the same values in every cycle, which is no event.
            let audit = (old.as_ref() != Some(&value))
                .then(|| Audit::begin(Kind::Write, &master, &catalog[id].name, old.as_ref(), Some(&value)));
            self.bus
                .write(id, &value)
                .inspect(|outcome| audit.into_iter().for_each(|audit| audit.end(outcome, "written")))
        };
        let outcomes = join_all(writes.into_iter().map(write)).await;
        let may_have_acted =
            outcomes.iter().any(|outcome| matches!(outcome, Ok(()) | Err(WriteError::Unknown(_))));
        match outcomes.into_iter().collect() {
            Err(_) if may_have_acted => {
                Err(WriteError::Unknown(arcstr::literal!("not every value was confirmed")))
            }
            outcome => outcome,
        }
    }

    pub(super) fn unit(&self, point: &Point) -> arcstr::ArcStr {
        if point.conversion.is_scaled() { arcstr::ArcStr::new() } else { self.bus.unit(point.id) }
    }

    /// Counts a request in the line's diagnostics.
    pub(super) fn counted<T, E>(&self, outcome: Result<T, E>) -> Result<T, E> {
        self.health.count(outcome.is_ok());
        outcome
    }
}
