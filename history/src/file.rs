//! The tables, and the format version.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags};

use crate::Error;

pub(crate) const FORMAT: i64 = 1;

/// A chunk's id is its segment's, and below that this many bits of its tags' shard.
pub(crate) const SHARD_BITS: u32 = 24;

/// Times are in microseconds since 1970. `first` is the number of a row's first sample, and `next` is one
/// more than that of its last. A chunk's `tags` has a bit for each of its sixteen that has a sample.
/// The chunks of segment 0, which has no row, hold each tag's last sample among those that have been dropped.
pub(crate) const TABLES: &str = "
    CREATE TABLE state (identity INTEGER NOT NULL, oldest INTEGER NOT NULL, next INTEGER NOT NULL, alive INTEGER NOT NULL);
    CREATE TABLE tags (id INTEGER PRIMARY KEY, name TEXT NOT NULL, is_open INTEGER NOT NULL);
    CREATE TABLE batches (next INTEGER PRIMARY KEY, first INTEGER, earliest INTEGER, latest INTEGER, written INTEGER, data BLOB);
    CREATE TABLE segments (id INTEGER PRIMARY KEY, first INTEGER, next INTEGER, earliest INTEGER, latest INTEGER, written INTEGER);
    CREATE TABLE chunks (id INTEGER PRIMARY KEY, tags INTEGER, earliest INTEGER, latest INTEGER, data BLOB);";

/// The one row of `state`.
#[derive(Clone, Copy)]
pub(crate) struct State {
    pub(crate) identity: u64,
    /// The numbers of the samples that are kept run from this to before `next`.
    pub(crate) oldest: u64,
    pub(crate) next: u64,
    /// Every change up to this time has been recorded.
    pub(crate) alive: i64,
}

impl State {
    pub(crate) fn read(file: &Connection) -> Result<Self, Error> {
        let mut query = file.prepare_cached("SELECT identity, oldest, next, alive FROM state")?;
        let [identity, oldest, next, alive] = query.query_row([], integers)?;
        Ok(Self { identity: identity as u64, oldest: oldest as u64, next: next as u64, alive })
    }
}

/// A row's first columns.
pub(crate) fn integers<const N: usize>(row: &rusqlite::Row<'_>) -> rusqlite::Result<[i64; N]> {
    let mut integers = [0; N];
    (0..N).try_for_each(|column| row.get(column).map(|integer| integers[column] = integer))?;
    Ok(integers)
}

/// Also says whether it has its tables yet.
pub(crate) fn open(path: &Path, flags: OpenFlags) -> Result<(Connection, bool), Error> {
    let file = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    file.busy_timeout(Duration::from_secs(5))?;
    match file.pragma_query_value(None, "user_version", |row| row.get(0))? {
        format @ (0 | FORMAT) => Ok((file, format == FORMAT)),
        newer => Err(Error::Newer(newer)),
    }
}
