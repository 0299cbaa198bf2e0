//! Reading this node's history, for its own clients and for other nodes'.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tagway_bus::{Patterns, Timestamp};
use tagway_history::{Cursor, Error, Reader, Record};
use tagway_proto::nodes::v1::{Finding, SamplesAfter, SamplesBetween};
use tokio::sync::{Mutex, watch};
use tonic::Code;

use crate::wire;

/// With the number of the file that it has open.
type Desk = Arc<Mutex<Option<(u64, Reader)>>>;

/// Clones share it.
#[derive(Clone)]
pub(crate) struct Archive {
    path: PathBuf,
    commits: watch::Receiver<u64>,
    /// Each has a reader of its own, so that a long trend does not delay an MES.
    followers: Desk,
    searchers: Desk,
}

impl Archive {
    pub(super) fn new(path: PathBuf, commits: watch::Receiver<u64>) -> Self {
        Self { path, commits, followers: Desk::default(), searchers: Desk::default() }
    }

    /// If there is nothing new, it waits for as long as `patience`.
    pub(crate) async fn after(
        mut self,
        SamplesAfter { patterns, identity, from }: SamplesAfter,
        patience: Duration,
    ) -> Finding {
        let (patterns, until) = (Arc::new(Patterns::new(&patterns)), tokio::time::Instant::now() + patience);
        let mut cursor = (identity != 0).then_some(Cursor { identity, next: from });
        loop {
            self.commits.mark_unchanged();
            let patterns = Arc::clone(&patterns);
            let (page, next) =
                match self.read(&self.followers, move |reader| reader.after(&patterns, cursor)).await {
                    Ok(found) => found,
                    Err(error) => return failure(&error),
                };
            let is_news = !page.records.is_empty() || page.has_more || cursor.replace(next).is_none();
            if is_news || !matches!(tokio::time::timeout_at(until, self.commits.changed()).await, Ok(Ok(())))
            {
                return Finding {
                    identity: next.identity,
                    next: next.next,
                    ..finding(&page.records, page.has_more)
                };
            }
        }
    }

    pub(crate) async fn between(
        self,
        SamplesBetween { patterns, start, from, end, limit }: SamplesBetween,
    ) -> Finding {
        let search = move |reader: &mut Reader| match (Patterns::new(&patterns), limit) {
            (patterns, 0) => Ok(finding(&reader.before(&patterns, Timestamp(start))?, false)),
            (patterns, _) => {
                let page =
                    reader.between(&patterns, Timestamp(start)..Timestamp(end), from, limit as usize)?;
                Ok(finding(&page.records, page.has_more))
            }
        };
        self.read(&self.searchers, search).await.unwrap_or_else(|error| failure(&error))
    }

    async fn read<T: Send + 'static>(
        &self,
        desk: &Desk,
        read: impl FnOnce(&mut Reader) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (mut desk, path, file) =
            (Arc::clone(desk).lock_owned().await, self.path.clone(), *self.commits.borrow());
        let read = move || {
            let open = desk.take().filter(|(open, _)| *open == file).map(|(_, reader)| reader);
            let mut reader = open.map_or_else(|| Reader::open(&path), Ok)?;
            read(&mut reader).inspect(|_| *desk = Some((file, reader)))
        };
        tokio::task::spawn_blocking(read)
            .await
            .unwrap_or_else(|_| Err(Error::Disk("the node is stopping".into())))
    }
}

fn finding(records: &[Record], has_more: bool) -> Finding {
    let (samples, numbers) = records.iter().map(|record| (wire::record(record), record.number)).unzip();
    Finding { samples, numbers, has_more, ..Default::default() }
}

fn failure(error: &Error) -> Finding {
    let (code, Cursor { identity, next }) = match *error {
        Error::Expired(resume) => (Code::OutOfRange, resume),
        Error::Lost(resume) => (Code::DataLoss, resume),
        Error::Damaged(_) => (Code::DataLoss, Cursor { identity: 0, next: 0 }),
        _ => (Code::Unavailable, Cursor { identity: 0, next: 0 }),
    };
    Finding { code: code.into(), error: error.to_string(), identity, next, ..Default::default() }
}
