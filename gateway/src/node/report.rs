//! What a reload has done, for people.

use std::collections::BTreeMap;

use tagway_bus::Catalog;

#[derive(Default)]
pub(super) struct Report {
    changes: BTreeMap<String, String>,
    failure: Option<anyhow::Error>,
}

impl Report {
    pub(super) fn stopped(&mut self, what: &str, name: &str) {
        self.note(what, name, "stopped");
    }

    pub(super) fn started<T>(&mut self, what: &str, name: &str, outcome: anyhow::Result<T>) -> Option<T> {
        let how = match &outcome {
            Err(error) => format!("cannot start: {error:#}"),
            Ok(_) if self.changes.contains_key(format!("{what} {name}").trim()) => "restarted".into(),
            Ok(_) => "started".into(),
        };
        self.note(what, name, &how);
        outcome.map_err(|error| self.failure.get_or_insert(error)).ok()
    }

    pub(super) fn note(&mut self, what: &str, name: &str, how: &str) {
        self.changes.insert(format!("{what} {name}").trim().into(), how.into());
    }

    pub(super) fn note_tags(&mut self, before: &Catalog, after: &Catalog) {
        let added = after.iter().filter(|(id, _)| before.id(id.index()).is_none()).count();
        let removed = before.len() + added - after.len();
        if added + removed > 0 {
            self.note("tags", "", &format!("{added} added, {removed} removed"));
        }
        let redefined = before.iter().filter(|&(id, tag)| after[id] != *tag).count();
        if redefined > 0 {
            self.note("definitions of", &format!("{redefined} of the tags"), "changed");
        }
    }

    /// The error of the first part that could not start.
    pub(super) fn take_failure(&mut self) -> Option<anyhow::Error> {
        self.failure.take()
    }

    pub(super) fn into_changes(self) -> Vec<String> {
        self.changes.into_iter().map(|(what, how)| format!("{what}: {how}")).collect()
    }
}
