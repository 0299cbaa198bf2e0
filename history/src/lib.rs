//! A record of tag changes, in one SQLite file.
//!
//! One [`Writer`] appends samples, and numbers them without gaps. Any number of [`Reader`]s give them
//! back: [in that order](Reader::after), or [by time](Reader::between).
//!
//! Each append is one row of `batches`. When those have piled up they become a row of `segments`, whose
//! samples lie in `chunks` of sixteen tags each. So writing touches no index, and one tag's samples are
//! found without reading the other tags'. Old samples leave a segment at a time.

mod codec;
mod file;
mod reader;
mod writer;

use tagway_bus::{ArcStr, Quality, Timestamp, Value};

pub use self::reader::{Page, Reader};
pub use self::writer::{Retention, Writer};

/// A place between two samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cursor {
    /// Random for each file, and never 0, so that a cursor is not taken for a place in another.
    pub identity: u64,
    /// The number of the sample after it.
    pub next: u64,
}

/// A recorded sample.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs, reason = "they are as in `tagway_bus::Sample`")]
pub struct Record {
    /// Its place in the order of recording.
    pub number: u64,
    pub tag: ArcStr,
    pub value: Option<Value>,
    pub quality: Quality,
    pub time: Timestamp,
}

/// Why the file cannot give or take what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It has been left untouched.
    #[error("it has format {0}, and this Tagway knows format {FORMAT}; run a newer Tagway", FORMAT = file::FORMAT)]
    Newer(i64),
    /// It is no use trying again.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// What followed the cursor is no longer kept. It holds the oldest place that is.
    #[error("the cursor is older than the history that is kept")]
    Expired(Cursor),
    /// Some samples after the cursor cannot be read. It holds the place after them.
    #[error("a part of the history is damaged")]
    Lost(Cursor),
    /// The disk is full, for one. It may pass.
    #[error("{0}")]
    Disk(String),
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::{DatabaseCorrupt, NotADatabase};
        match error.sqlite_error_code() {
            Some(DatabaseCorrupt | NotADatabase) | None => Self::Damaged(error.to_string()),
            Some(_) => Self::Disk(error.to_string()),
        }
    }
}
