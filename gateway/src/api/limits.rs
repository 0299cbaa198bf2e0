//! What one client may ask for. `tag_bus.proto` states the same numbers.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tonic::Status;

pub(super) const MESSAGE_BYTES: usize = 4 << 20;
pub(super) const PATTERNS: usize = 10_000;
pub(super) const WILD_PATTERNS: usize = 256;
pub(super) const PATTERN_BYTES: usize = 512;
pub(super) const READ_TAGS: usize = 250_000;
pub(super) const WRITES: usize = 1000;
pub(super) const REASON_BYTES: usize = 1024;
pub(super) const LARGEST_PAGE: usize = 10_000;
const PAGE_BYTES: usize = 3 << 20;
/// Above the streams' own limit, so that a client past that is told and not left waiting.
pub(super) const CALLS_ON_A_CONNECTION: u32 = 256;
const STREAMS_ON_A_CONNECTION: usize = 64;
const STREAMS: usize = 1024;

pub(super) fn at_most(count: usize, limit: usize, what: &str) -> Result<(), Status> {
    if count > limit {
        return Err(Status::invalid_argument(format!("{count} {what} are too many: the limit is {limit}")));
    }
    Ok(())
}

/// A page's size, as a request gives it.
pub(super) fn page(size: u32) -> usize {
    if size == 0 { 1000 } else { LARGEST_PAGE.min(size as usize) }
}

/// How many of these one response holds.
pub(super) fn fitting<'a, M: prost::Message + 'a>(items: impl IntoIterator<Item = &'a M>) -> usize {
    let mut bytes = 0;
    let fits = |item: &&M| {
        bytes += item.encoded_len() + 4;
        bytes <= PAGE_BYTES
    };
    items.into_iter().take(LARGEST_PAGE).take_while(fits).count()
}

/// The open streams of each connection.
#[derive(Clone, Default)]
pub(super) struct Streams(Arc<Mutex<HashMap<SocketAddr, usize>>>);

/// One open stream, until it is dropped.
pub(super) struct Permit {
    streams: Streams,
    peer: SocketAddr,
}

impl Streams {
    pub(super) fn admit(&self, peer: SocketAddr) -> Result<Permit, Status> {
        let mut counts = self.counts();
        if counts.values().sum::<usize>() >= STREAMS {
            return Err(Status::resource_exhausted(format!(
                "the node has {STREAMS} open streams, which is its limit"
            )));
        }
        let count = counts.entry(peer).or_default();
        if *count >= STREAMS_ON_A_CONNECTION {
            return Err(Status::resource_exhausted(format!(
                "this connection has {STREAMS_ON_A_CONNECTION} open streams, which is its limit; one Subscribe takes many patterns"
            )));
        }
        *count += 1;
        Ok(Permit { streams: self.clone(), peer })
    }

    fn counts(&self) -> MutexGuard<'_, HashMap<SocketAddr, usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = self.streams.counts();
        if let Some(count @ 2..) = counts.remove(&self.peer) {
            counts.insert(self.peer, count - 1);
        }
    }
}
