//! The event log: what has happened on this node, and who has asked for what.
//!
//! Like the log on standard error it is the process's own, so any part can add to it with no handle.
//! Adding never waits for the disk.

mod file;
mod journal;

use std::fmt::Display;

use arcstr::ArcStr;
use tagway_bus::{Timestamp, Value, WriteError};
use tagway_proto::v1 as pb;

pub(crate) use self::journal::{Journal, read};
use crate::wire;

/// Longer text is cut, since some of it is a client's.
const LONGEST_TEXT: usize = 1024;

/// In lower case these are the `kind`s of `tag_bus.proto`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Alarm,
    Device,
    Line,
    Node,
    Mode,
    Stage,
    Role,
    Message,
    Write,
    Force,
    History,
    Reload,
}

/// Who asks for something, and from where.
#[derive(Clone, Default)]
pub(crate) struct Actor {
    pub(crate) who: ArcStr,
    pub(crate) origin: ArcStr,
}

impl Kind {
    pub(crate) fn note(self, subject: &str, text: impl Display) {
        self.record(&Actor::default(), subject, text, false);
    }

    pub(crate) fn warn(self, subject: &str, text: impl Display) {
        self.record(&Actor::default(), subject, text, true);
    }

    /// It goes to standard error too.
    pub(crate) fn record(self, actor: &Actor, subject: &str, text: impl Display, is_abnormal: bool) {
        let event = pb::Event { abnormal: is_abnormal, ..self.event(actor, subject, &text.to_string()) };
        let (kind, text) = (&event.kind, &event.text);
        match is_abnormal {
            true => tracing::warn!(kind, "{subject}: {text}"),
            false => tracing::info!(kind, "{subject}: {text}"),
        }
        journal::add(event);
    }

    fn event(self, actor: &Actor, subject: &str, text: &str) -> pb::Event {
        pb::Event {
            time: Some(wire::time(Timestamp::now())),
            kind: format!("{self:?}").to_lowercase(),
            subject: cut(subject).into(),
            text: cut(text).into(),
            who: actor.who.to_string(),
            origin: actor.origin.to_string(),
            ..Default::default()
        }
    }
}

/// A write or a force that is under way. It is recorded when this is dropped, so also if its caller leaves.
pub(crate) struct Audit(pb::Event);

impl Audit {
    pub(crate) fn begin(
        kind: Kind,
        actor: &Actor,
        tag: &str,
        old: Option<&Value>,
        new: Option<&Value>,
    ) -> Self {
        let value = |value: &Value| match value {
            Value::String(text) => wire::value(&Value::String(cut(text).into())),
            other => wire::value(other),
        };
        let event = kind.event(actor, tag, "outcome unknown: the caller has not waited for it");
        Self(pb::Event { old_value: old.map(value), new_value: new.map(value), abnormal: true, ..event })
    }

    /// `done` is the word for success.
    pub(crate) fn end(mut self, outcome: &Result<(), WriteError>, done: &str) {
        self.0.text = outcome.as_ref().map_or_else(|error| cut(&error.to_string()).into(), |()| done.into());
        self.0.abnormal = outcome.is_err();
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        journal::add(std::mem::take(&mut self.0));
    }
}

fn cut(text: &str) -> &str {
    text.char_indices().nth(LONGEST_TEXT).map_or(text, |(end, _)| &text[..end])
}
