//! A value with how far it can be trusted, and since when.

use std::time::{SystemTime, UNIX_EPOCH};

use arcstr::ArcStr;

use crate::{TagId, Value};

pub(crate) const FORCED_HERE: Quality = Quality::Forced(arcstr::literal!("forced in the gateway"));

/// A time of day, in microseconds since 1970 UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// By the system's clock, which may step.
    pub fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64))
    }
}

/// How far a value can be trusted. All but `Good` carry the reason.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Quality {
    /// It is what the source holds.
    Good,
    /// Someone has pinned it, here or in the device.
    Forced(ArcStr),
    /// It is current, but the source does not vouch for it.
    Uncertain(ArcStr),
    /// It is the last value known, if any, and must not be acted on.
    Bad(ArcStr),
}

impl Quality {
    /// Whether the value may be passed to something that cannot carry a quality.
    pub fn is_usable(&self) -> bool {
        matches!(self, Self::Good | Self::Forced(_))
    }

    /// Why it is not good.
    pub fn reason(&self) -> Option<&ArcStr> {
        match self {
            Self::Good => None,
            Self::Forced(reason) | Self::Uncertain(reason) | Self::Bad(reason) => Some(reason),
        }
    }
}

/// What an owner has learned about one of its tags. The bus drops it if it is no news.
#[derive(Debug, Clone, PartialEq)]
pub struct Reading {
    /// Which tag.
    pub id: TagId,
    /// `None` keeps the last value. So does a bad quality.
    pub value: Option<Value>,
    /// How far it can be trusted.
    pub quality: Quality,
    /// When it was seen.
    pub time: Timestamp,
}

impl Reading {
    /// A value that can be trusted.
    pub fn good(id: TagId, value: Value, time: Timestamp) -> Self {
        Self { id, value: Some(value), quality: Quality::Good, time }
    }

    /// No value, and why.
    pub fn bad(id: TagId, reason: ArcStr, time: Timestamp) -> Self {
        Self { id, value: None, quality: Quality::Bad(reason), time }
    }
}

/// The state of a tag on the bus.
#[derive(Debug, Clone, PartialEq)]
pub struct Sample {
    /// Which tag.
    pub id: TagId,
    /// `None` until the first reading, and then only with a bad quality. A double is finite.
    pub value: Option<Value>,
    /// How far it can be trusted.
    pub quality: Quality,
    /// When this value and quality were first seen.
    pub time: Timestamp,
    /// Counts the tag's changes, so that a subscription can tell how many it missed.
    pub(crate) version: u32,
}

impl From<Sample> for Reading {
    fn from(Sample { id, value, quality, time, .. }: Sample) -> Self {
        Self { id, value, quality, time }
    }
}

impl Sample {
    /// The value, if its quality [is usable](Quality::is_usable).
    pub fn usable(&self) -> Option<&Value> {
        self.value.as_ref().filter(|_| self.quality.is_usable())
    }

    /// How often the tag has changed. It wraps around.
    pub fn version(&self) -> u32 {
        self.version
    }

    /// Whether it is [forced on this bus](crate::Bus::force), and not in its device.
    pub fn is_forced_here(&self) -> bool {
        self.quality == FORCED_HERE
    }

    /// Takes a reading in, and says whether it was news.
    #[inline]
    pub(crate) fn update(&mut self, reading: Reading) -> bool {
        let stays_good = matches!((&self.quality, &reading.quality), (Quality::Good, Quality::Good));
        match &reading.value {
            Some(Value::Double(x)) if !x.is_finite() => self.requalify(reading),
            Some(_) if stays_good && reading.value == self.value => false,
            Some(_) if stays_good => {
                (self.value, self.time) = (reading.value, reading.time);
                self.version = self.version.wrapping_add(1);
                true
            }
            _ => self.requalify(reading),
        }
    }

    /// Any update but the usual one, from one good value to another.
    #[cold]
    fn requalify(&mut self, reading: Reading) -> bool {
        let Reading { value, mut quality, time, .. } = reading;
        if !matches!(quality, Quality::Bad(_)) {
            match value.as_ref().or(self.value.as_ref()) {
                Some(Value::Double(x)) if !x.is_finite() => {
                    quality = Quality::Bad(arcstr::literal!("the value is not a finite number"));
                }
                None => quality = Quality::Bad(arcstr::literal!("no value was given")),
                Some(_) => {}
            }
        }
        let value =
            value.filter(|value| !matches!(quality, Quality::Bad(_)) && self.value.as_ref() != Some(value));
        if value.is_none() && quality == self.quality {
            return false;
        }
        // A new reason for the same quality does not hide since when it has held.
        if value.is_some() || std::mem::discriminant(&quality) != std::mem::discriminant(&self.quality) {
            self.time = time;
        }
        self.value = value.or(self.value.take());
        self.quality = quality;
        self.version = self.version.wrapping_add(1);
        true
    }

    /// Roughly the memory that a stored copy takes.
    #[inline]
    pub(crate) fn weight(&self) -> usize {
        let text = if let Some(Value::String(text)) = &self.value { text.len() } else { 0 };
        size_of::<Self>() + text + self.quality.reason().map_or(0, |reason| reason.len())
    }
}
