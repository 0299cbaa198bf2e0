//! `[history]` at work. A node records the tags that it owns.
//!
//! The [`recorder`] follows the bus and chooses samples. The [`scribe`] takes them to the disk, on a thread of
//! its own. The [`archive`] reads them back. If the disk falls behind, the recorder does, and never the bus.

mod archive;
mod recorder;
mod scribe;

use tagway_bus::{Patterns, TagId};
use tagway_history::Retention;

pub(crate) use self::archive::Archive;
pub(crate) use self::recorder::Recorder;
pub(crate) use self::scribe::{Opened, Scribe};

/// The plant file's table.
#[derive(Clone, PartialEq)]
pub(crate) struct Settings {
    pub(crate) tags: Patterns,
    /// Those of the patterns that may match a `_` tag.
    pub(crate) diagnostics: Option<Patterns>,
    pub(crate) excluded: Option<Patterns>,
    /// The first that matches counts.
    pub(crate) deadbands: Vec<(Patterns, f64)>,
    pub(crate) retention: Retention,
    /// `NODE._history_problem`, by node.
    pub(crate) problems: Vec<TagId>,
}

impl Settings {
    pub(crate) fn records(&self, tag: &str) -> bool {
        let patterns = if tag.contains("._") { self.diagnostics.as_ref() } else { Some(&self.tags) };
        patterns.is_some_and(|patterns| patterns.matches(tag))
            && !self.excluded.as_ref().is_some_and(|excluded| excluded.matches(tag))
    }

    fn deadband(&self, tag: &str) -> f64 {
        self.deadbands
            .iter()
            .find(|(patterns, _)| patterns.matches(tag))
            .map_or(0.0, |&(_, deadband)| deadband)
    }
}
