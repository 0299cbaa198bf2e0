//! `events.db`: each event as its gRPC message, under its number.

use std::path::Path;

use prost::Message;
use rusqlite::{Connection, OpenFlags, params};
use tagway_history::Error;
use tagway_proto::v1 as pb;

const FORMAT: i64 = 1;
const KEPT: usize = 1_000_000;

pub(super) struct File {
    file: Connection,
    /// Since the oldest were dropped.
    added: usize,
}

impl File {
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        let file = Connection::open(path)?;
        let format = file.pragma_query_value(None, "user_version", |row| row.get(0))?;
        if !(0..=FORMAT).contains(&format) {
            return Err(Error::Newer(format));
        }
        file.execute_batch("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 4194304")?;
        if format == 0 {
            file.execute_batch(&format!(
                "BEGIN; CREATE TABLE events (number INTEGER PRIMARY KEY, event BLOB NOT NULL); PRAGMA user_version = {FORMAT}; COMMIT"
            ))?;
        }
        Ok(Self { file, added: KEPT })
    }

    pub(super) fn last_number(&self) -> Result<u64, Error> {
        Ok(self.file.query_row("SELECT ifnull(max(number), 0) FROM events", [], |row| row.get::<_, i64>(0))?
            as u64)
    }

    pub(super) fn append(&mut self, events: &[(u64, pb::Event)]) -> Result<(), Error> {
        let transaction = self.file.transaction()?;
        for (number, event) in events {
            let mut insert = transaction.prepare_cached("INSERT OR IGNORE INTO events VALUES (?, ?)")?;
            insert.execute(params![*number as i64, event.encode_to_vec()])?;
        }
        self.added += events.len();
        if self.added > KEPT / 20 {
            let trim = "DELETE FROM events WHERE number <= (SELECT number FROM events ORDER BY number DESC LIMIT 1 OFFSET ?)";
            transaction.execute(trim, [KEPT as i64])?;
            self.added = 0;
        }
        Ok(transaction.commit()?)
    }
}

/// Up to `limit` of those after a number: the first, or else the newest.
pub(super) fn read(
    path: &Path,
    after: u64,
    limit: usize,
    newest: bool,
) -> Result<Vec<(u64, pb::Event)>, Error> {
    let file = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let order = if newest { "DESC" } else { "ASC" };
    let mut query = file.prepare(&format!(
        "SELECT number, event FROM events WHERE number > ? ORDER BY number {order} LIMIT ?"
    ))?;
    let rows = query.query_map([after.min(i64::MAX as u64) as i64, limit as i64], |row| {
        let damaged =
            |_| pb::Event { text: "this event is damaged".into(), abnormal: true, ..Default::default() };
        Ok((
            row.get::<_, i64>(0)? as u64,
            pb::Event::decode(row.get_ref(1)?.as_blob().unwrap_or_default()).unwrap_or_else(damaged),
        ))
    })?;
    Ok(rows.collect::<Result<_, _>>()?)
}
