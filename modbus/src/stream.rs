//! Reading and writing a byte stream against the clock, for both ends' async layers.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_timer::Delay;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::coop::unconstrained;
use tokio::time::{timeout, timeout_at};

use crate::Timing;

/// Room for what one read returns. The end of the stream is an error.
pub(crate) struct Chunk([u8; 1024]);

impl Chunk {
    pub(crate) fn new() -> Self {
        Self([0; 1024])
    }

    /// The next bytes, or none if the deadline comes first.
    pub(crate) async fn read<S>(&mut self, stream: &mut S, deadline: Option<Instant>) -> io::Result<&[u8]>
    where
        S: AsyncRead + Unpin,
    {
        let read = stream.read(&mut self.0);
        let count = match deadline {
            Some(deadline) => before(deadline, read).await,
            None => Some(read.await),
        };
        self.filled(count)
    }

    /// The bytes that have already arrived.
    pub(crate) async fn read_waiting<S: AsyncRead + Unpin>(&mut self, stream: &mut S) -> io::Result<&[u8]> {
        let count = {
            // A task that has used up its turn would otherwise be told that nothing is waiting.
            let mut read = pin!(unconstrained(stream.read(&mut self.0)));
            poll_fn(|cx| match read.as_mut().poll(cx) {
                Poll::Ready(count) => Poll::Ready(Some(count)),
                Poll::Pending => Poll::Ready(None),
            })
            .await
        };
        self.filled(count)
    }

    fn filled(&self, count: Option<io::Result<usize>>) -> io::Result<&[u8]> {
        match count.transpose()? {
            Some(0) => {
                Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed the connection"))
            }
            count => Ok(&self.0[..count.unwrap_or(0)]),
        }
    }
}

/// What `work` gives, unless the deadline comes first.
///
/// Tokio's timers are up to 2 ms late, which would double a fast line's silence between frames. So a short
/// wait also has an alarm on another thread.
pub(crate) async fn before<T>(deadline: Instant, work: impl Future<Output = T>) -> Option<T> {
    const SHORT: Duration = Duration::from_millis(10);
    let left = || deadline.saturating_duration_since(tokio::time::Instant::now().into_std());
    let mut alarm = Some(left()).filter(|&left| left < SHORT).map(Delay::new);
    let mut work = pin!(timeout_at(deadline.into(), work));
    poll_fn(|cx| {
        let done = work.as_mut().poll(cx).map(Result::ok);
        let has_rung = alarm.as_mut().is_some_and(|alarm| Pin::new(alarm).poll(cx).is_ready());
        // The alarm knows nothing of a paused clock.
        if done.is_pending() && has_rung && left().is_zero() { Poll::Ready(None) } else { done }
    })
    .await
}

/// Writes and flushes one frame. A peer that takes no bytes cannot hold us for ever.
pub(crate) async fn send<S: AsyncWrite + Unpin>(
    stream: &mut S,
    frame: &[u8],
    timing: &Timing,
) -> io::Result<()> {
    let write = async {
        stream.write_all(frame).await?;
        stream.flush().await
    };
    timeout(timing.timeout + timing.on_wire(frame.len()), write)
        .await
        .unwrap_or_else(|_| Err(io::Error::new(io::ErrorKind::TimedOut, "the other end takes no more bytes")))
}
