//! A line's diagnostic tags.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arcstr::ArcStr;
use tagway_bus::{Bus, Reading, TagId, Timestamp, Value};
use tokio::sync::Notify;

use super::Line;
use crate::events::Kind;

/// Counters change with every request, so they are published no more often than this.
const COUNTER_INTERVAL: Duration = Duration::from_secs(1);

/// `LINE._connected`, `_problem`, `_requests` and `_errors`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct HealthTags {
    pub(crate) connected: TagId,
    pub(crate) problem: TagId,
    pub(crate) requests: TagId,
    pub(crate) errors: TagId,
}

/// Keeps a line's [`HealthTags`] true.
pub(super) struct Health {
    bus: Bus,
    name: ArcStr,
    tags: HealthTags,
    requests: AtomicU64,
    errors: AtomicU64,
    counted: Notify,
}

impl Health {
    pub(super) fn new(bus: &Bus, line: &Line) -> Arc<Self> {
        let health = Self {
            bus: bus.clone(),
            name: line.name.clone(),
            tags: line.health,
            requests: AtomicU64::new(0),
            errors: AtomicU64::new(0),
            counted: Notify::new(),
        };
        show_state(bus, health.tags.connected, health.tags.problem, Some(&NOT_YET));
        health.publish_counters();
        Arc::new(health)
    }

    pub(super) fn count(&self, succeeded: bool) {
        self.requests.fetch_add(1, Relaxed);
        self.errors.fetch_add((!succeeded).into(), Relaxed);
        self.counted.notify_one();
    }

    /// The port is open, or else why not.
    pub(super) fn set_problem(&self, problem: Option<&ArcStr>) {
        match (show_state(&self.bus, self.tags.connected, self.tags.problem, problem), problem) {
            (false, _) => {}
            (true, Some(problem)) => Kind::Line.warn(&self.name, problem),
            (true, None) => Kind::Line.note(&self.name, "port open"),
        }
    }

    /// Publishes the counters as they change. It never returns, and sleeps while they do not.
    pub(super) async fn run(&self) {
        loop {
            self.counted.notified().await;
            self.publish_counters();
            tokio::time::sleep(COUNTER_INTERVAL).await;
        }
    }

    fn publish_counters(&self) {
        let counters = [(self.tags.requests, &self.requests), (self.tags.errors, &self.errors)];
        self.bus.publish(
            counters.map(|(id, count)| Reading::good(id, Value::Uint(count.load(Relaxed)), Timestamp::now())),
        );
    }
}

pub(crate) const NOT_YET: ArcStr = arcstr::literal!("not tried yet");

/// Publishes "is it well?" and "why not?" together, and says whether that was news.
pub(super) fn show_state(bus: &Bus, well: TagId, why_not: TagId, problem: Option<&ArcStr>) -> bool {
    let (text, now) = (Value::String(problem.cloned().unwrap_or_default()), Timestamp::now());
    let news = bus.sample(why_not).value.as_ref() != Some(&text);
    bus.publish([
        Reading::good(well, Value::Bool(problem.is_none()), now),
        Reading::good(why_not, text, now),
    ]);
    news
}
