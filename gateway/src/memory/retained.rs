//! Values that outlive the process: `retained.json` for memory tags, and a file like it for each controller.
//!
//! It keeps the values of tags that have left the plant file, in case they return.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tagway_bus::{Quality, Reading, TagId, Timestamp, Value};

use crate::stored::Stored;

const FORMAT: u64 = 1;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Content {
    tags: BTreeMap<String, Entry>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Entry {
    value: Option<SavedValue>,
    quality: SavedQuality,
    /// Microseconds since 1970 UTC.
    time: i64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum SavedValue {
    Bool(bool),
    Uint(u64),
    Int(i64),
    Double(f64),
    String(String),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum SavedQuality {
    Good,
    Uncertain(String),
    Bad(String),
}

pub(crate) struct Retained {
    file: Stored,
    content: Content,
    /// The last save failed, so the file may hold anything that was tried.
    is_stale: bool,
}

impl Retained {
    pub(crate) fn open(folder: &Path, name: &str) -> anyhow::Result<Self> {
        Stored::open(folder, name, FORMAT).map(|(file, content)| Self { file, content, is_stale: false })
    }

    pub(crate) fn reading(&self, id: TagId, name: &str) -> Option<Reading> {
        let Entry { value, quality, time } = self.content.tags.get(name)?.clone();
        let value = value.map(|value| match value {
            SavedValue::Bool(on) => Value::Bool(on),
            SavedValue::Uint(n) => Value::Uint(n),
            SavedValue::Int(n) => Value::Int(n),
            SavedValue::Double(x) => Value::Double(x),
            SavedValue::String(text) => Value::String(text.into()),
        });
        let quality = match quality {
            SavedQuality::Good => Quality::Good,
            SavedQuality::Uncertain(reason) => Quality::Uncertain(reason.into()),
            SavedQuality::Bad(reason) => Quality::Bad(reason.into()),
        };
        Some(Reading { id, value, quality, time: Timestamp(time) })
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Returns when the readings are on disk. If it fails, it forgets them.
    pub(crate) fn save<'a>(
        &mut self,
        readings: impl Iterator<Item = (&'a str, &'a Reading)>,
    ) -> anyhow::Result<()> {
        let mut content = self.content.clone();
        for (name, reading) in readings {
            let entry = entry(reading, content.tags.get(name));
            content.tags.insert(name.into(), entry);
        }
        if self.is_stale || content.tags != self.content.tags {
            self.is_stale = true;
            self.file.replace(&content)?;
            (self.content, self.is_stale) = (content, false);
        }
        Ok(())
    }
}

/// What the bus will show once `reading` follows `before`.
fn entry(reading: &Reading, before: Option<&Entry>) -> Entry {
    let quality = match &reading.quality {
        Quality::Good | Quality::Forced(_) => SavedQuality::Good,
        Quality::Uncertain(reason) => SavedQuality::Uncertain(reason.to_string()),
        Quality::Bad(reason) => SavedQuality::Bad(reason.to_string()),
    };
    let value =
        reading.value.as_ref().filter(|_| !matches!(quality, SavedQuality::Bad(_))).map(
            |value| match *value {
                Value::Bool(on) => SavedValue::Bool(on),
                Value::Int(n) => u64::try_from(n).map_or(SavedValue::Int(n), SavedValue::Uint),
                Value::Uint(n) => SavedValue::Uint(n),
                Value::Double(x) => SavedValue::Double(x),
                Value::String(ref text) => SavedValue::String(text.to_string()),
            },
        );
    let value = value.or_else(|| before?.value.clone());
    let unchanged = before.filter(|before| before.value == value && before.quality == quality);
    Entry { time: unchanged.map_or(reading.time.0, |before| before.time), value, quality }
}
