//! `[history]`.

use std::time::Duration;

use tagway_bus::{Kind, Patterns, TagId, Value};
use tagway_history::Retention;

use super::Reader;
use crate::history::Settings;
use crate::input::{self, Keys, Mistake, Separator};
use crate::network::Home;

const DAY: Duration = Duration::from_secs(86_400);
const USUAL: Retention = Retention { age: DAY.saturating_mul(30), bytes: 1_000_000_000 };

impl Reader<'_> {
    /// Each node's `_history_problem`. They come early, so that an alarm can watch one.
    pub(super) fn history_tags(&mut self, plant: &mut Keys<'_>) -> Vec<TagId> {
        let Some(keys) = plant.table("history") else { return Vec::new() };
        let nodes = 0..self.map.nodes.len();
        let add = |node| {
            self.settle(Home::Node(node));
            let description = arcstr::literal!("Why the history is not being written");
            self.tags.add_own(
                &self.map.nodes[node].name,
                "_history_problem",
                Kind::String,
                description,
                &keys,
            )
        };
        nodes.filter_map(add).collect()
    }

    pub(super) fn history(&self, plant: &mut Keys<'_>, problems: Vec<TagId>) -> Option<Settings> {
        let mut keys = plant.table("history")?;
        let tags = self.tags.patterns(&mut keys, "tags").unwrap_or_default();
        let diagnostics = Vec::from_iter(tags.iter().filter(|pattern| pattern.contains("._")));
        let excluded = self.tags.patterns(&mut keys, "exclude").map(|list| Patterns::new(&list));
        let deadband = |(pattern, mut keys): (&str, Keys<'_>)| {
            Some((Patterns::new(&[pattern]), keys.get_with("deadband", not_negative)?))
        };
        let deadbands = match keys.holds_table("deadband") {
            true => keys.table("deadband")?.into_abbreviated("deadband").filter_map(deadband).collect(),
            false => Vec::from_iter(
                keys.get_with("deadband", not_negative).map(|all| (Patterns::new(&["*"]), all)),
            ),
        };
        let age = keys.duration("max_age", Duration::from_secs(1)..=3650 * DAY).unwrap_or(USUAL.age);
        let retention = Retention { age, bytes: keys.get_with("max_size", size).unwrap_or(USUAL.bytes) };
        keys.finish();
        let diagnostics = (!diagnostics.is_empty()).then(|| Patterns::new(&diagnostics));
        Some(Settings { tags: Patterns::new(&tags), diagnostics, excluded, deadbands, retention, problems })
    }
}

pub(super) fn not_negative(number: f64) -> Result<f64, Mistake> {
    (number >= 0.0).then_some(number).ok_or(Mistake::new("it is negative", "write 0 or more"))
}

fn size(text: &str) -> Result<u64, Mistake> {
    const UNITS: [(&str, u64); 6] = [
        ("mb", 1_000_000),
        ("gb", 1_000_000_000),
        ("tb", 1_000_000_000_000),
        ("mib", 1 << 20),
        ("gib", 1 << 30),
        ("tib", 1 << 40),
    ];
    let lower = text.trim().to_lowercase();
    let bytes = UNITS.into_iter().find_map(|(unit, bytes)| {
        Some(
            input::number(lower.strip_suffix(unit)?, Separator::Point)
                .ok()
                .as_ref()
                .and_then(Value::as_f64)?
                * bytes as f64,
        )
    });
    let wrong = || {
        Mistake::new(
            format!("{text:?} is not a size of 1 MB or more"),
            "write one such as \"500MB\" or \"20GB\"",
        )
    };
    bytes.filter(|&bytes| bytes >= 1e6).map(|bytes| bytes as u64).ok_or_else(wrong)
}
