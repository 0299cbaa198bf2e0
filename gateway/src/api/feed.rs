//! Server streams: their sources, and what ends them.

use futures_util::FutureExt;
use futures_util::stream::{self, BoxStream};
use tonic::Status;

use super::{Service, stopping};
use crate::access::Caller;

pub(crate) type Stream<T> = BoxStream<'static, Result<T, Status>>;

/// What produces a stream's messages.
pub(super) trait Feed: Send + 'static {
    type Message: Send;

    /// `None` ends the stream.
    fn next(&mut self) -> impl Future<Output = Result<Option<Self::Message>, Status>> + Send;
}

impl Service {
    /// The feed's messages, until it ends or fails, the node stops, or a reload changes the caller's token.
    pub(super) fn stream<F: Feed>(&self, caller: &Caller, feed: F) -> Result<Stream<F::Message>, Status> {
        let (permit, caller, mut outlines, stop) =
            (self.streams.admit(caller.address)?, caller.clone(), self.outlines.clone(), self.stop.clone());
        let end = async move {
            let _permit = permit;
            match stop.run_until_cancelled(outlines.wait_for(|outline| !outline.tokens.uphold(&caller))).await
            {
                Some(Ok(_)) => Status::unauthenticated("the token has been changed or withdrawn"),
                _ => stopping(),
            }
        };
        let next = async |state: Option<(F, futures_util::future::BoxFuture<'static, Status>)>| {
            let (mut feed, mut end) = state?;
            let message = tokio::select! {
                biased;
                status = &mut end => Err(status),
                message = feed.next() => message.transpose()?,
            };
            let state = message.is_ok().then_some((feed, end));
            Some((message, state))
        };
        Ok(Box::pin(stream::unfold(Some((feed, end.boxed())), next)))
    }
}
