//! Routing a write to the owner of its tag, and the answer back.

use std::sync::Arc;
use std::time::Duration;

use arcstr::ArcStr;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use crate::{Bus, TagId, Value};

/// How many writes may wait for one owner.
const QUEUE: usize = 1024;
/// A write that has waited this long for its turn is no longer what anyone expects to happen.
const STALE: Duration = Duration::from_secs(30);

/// Why a write did not succeed, by what that says about the device.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum WriteError {
    /// The tag does not take this write. Nothing was sent, and trying again will not help.
    #[error("{0}")]
    Rejected(ArcStr),
    /// Nothing was sent, and nothing will be. Trying again is safe.
    #[error("not sent: {0}")]
    NotSent(ArcStr),
    /// The device got it and said no.
    #[error("refused by the device: {0}")]
    Refused(ArcStr),
    /// It was sent, and the device may or may not have acted on it.
    #[error("outcome unknown: {0}")]
    Unknown(ArcStr),
}

/// What a [`WriteRequest`] asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Intent {
    /// To set the value.
    Write,
    /// To set it, for the one who [feeds](Bus::drive) the tag.
    Drive,
    /// To pin it. Only an owner that [keeps its own forces](Bus::own_with_forces) is asked.
    Force,
    /// To let it go. The request's value means nothing.
    Unforce,
}

/// A checked write, for the owner of its tag to carry out and [answer](Self::answer).
#[derive(Debug)]
pub struct WriteRequest {
    /// Which tag.
    pub id: TagId,
    /// Of the tag's kind, and in its range.
    pub value: Value,
    /// What to do with it.
    pub intent: Intent,
    queued: Instant,
    reply: oneshot::Sender<Result<(), WriteError>>,
}

impl WriteRequest {
    /// When it was asked for.
    pub fn queued(&self) -> Instant {
        self.queued
    }

    /// Whether the writer still waits for it. One that is not wanted must not be sent.
    pub fn is_wanted(&self) -> bool {
        !self.reply.is_closed() && self.queued.elapsed() < STALE
    }

    /// Tells the writer how it ended.
    pub fn answer(self, outcome: Result<(), WriteError>) {
        // A writer that has gone needs no answer.
        let _ = self.reply.send(outcome);
    }
}

/// The writes to one owner's tags, in the order that they were asked for.
/// Dropping it answers those that still wait as not sent.
#[derive(Debug)]
pub struct WriteQueue(mpsc::Receiver<WriteRequest>);

impl WriteQueue {
    /// Waits for the next write. Dropping the future loses none.
    pub async fn next(&mut self) -> WriteRequest {
        match self.0.recv().await {
            Some(request) => request,
            None => std::future::pending().await,
        }
    }

    /// The next write, if one is waiting.
    pub fn try_next(&mut self) -> Option<WriteRequest> {
        self.0.try_recv().ok()
    }
}

impl Drop for WriteQueue {
    fn drop(&mut self) {
        self.0.close();
        while let Some(request) = self.try_next() {
            request.answer(Err(WriteError::NotSent(arcstr::literal!("the node is stopping or reloading"))));
        }
    }
}

/// The owner of each tag, by its id.
#[derive(Default)]
pub(crate) struct Routes(Vec<Option<Arc<Owner>>>);

struct Owner {
    queue: mpsc::Sender<WriteRequest>,
    keeps_forces: bool,
}

impl Routes {
    fn owner(&self, id: TagId) -> Option<&Owner> {
        self.0.get(id.index())?.as_deref()
    }
}

impl Bus {
    /// Makes the caller the owner of `tags`: their writes arrive in the returned queue.
    pub fn own(&self, tags: impl IntoIterator<Item = TagId>) -> WriteQueue {
        self.add_owner(tags, false)
    }

    /// The same, for an owner that is to carry out [`pin`](Self::pin) itself and publish it as a quality.
    pub fn own_with_forces(&self, tags: impl IntoIterator<Item = TagId>) -> WriteQueue {
        self.add_owner(tags, true)
    }

    pub(crate) fn is_forced_by_owner(&self, id: TagId) -> bool {
        self.shared
            .routes
            .read()
            .owner(id)
            .is_some_and(|owner| owner.keeps_forces && !owner.queue.is_closed())
    }

    /// Forces a tag, or with `None` releases it: in its owner if that keeps its own forces, and otherwise here.
    /// It keeps its place among the [writes](Self::write).
    pub fn pin(
        &self,
        id: TagId,
        value: Option<&Value>,
    ) -> impl Future<Output = Result<(), WriteError>> + use<> {
        let queued = match (self.is_forced_by_owner(id), value) {
            (true, Some(value)) => Ok(Some(self.route(id, self.catalog()[id].accept(value), Intent::Force))),
            (true, None) => Ok(Some(self.route(id, Ok(Value::Bool(false)), Intent::Unforce))),
            (false, Some(value)) => self.force(id, value).map(|()| None),
            (false, None) => {
                self.unforce(id);
                Ok(None)
            }
        };
        async {
            match queued? {
                Some(answer) => answer.await,
                None => Ok(()),
            }
        }
    }

    fn add_owner(&self, tags: impl IntoIterator<Item = TagId>, keeps_forces: bool) -> WriteQueue {
        let (queue, receiver) = mpsc::channel(QUEUE);
        let (owner, mut routes) = (Arc::new(Owner { queue, keeps_forces }), self.shared.routes.write());
        routes.0.resize(self.catalog().id_limit(), None);
        tags.into_iter().for_each(|id| routes.0[id.index()] = Some(Arc::clone(&owner)));
        WriteQueue(receiver)
    }

    /// `value` as the tag's kind, if the tag would take it now.
    pub fn check_write(&self, id: TagId, value: &Value) -> Result<Value, WriteError> {
        let value = self.check_writable(id, value)?;
        if let Some(writer) = self.catalog().reserved_for(id) {
            return Err(WriteError::Rejected(arcstr::format!(
                "the tag is an output of {writer}; force it to override"
            )));
        }
        if self.sample(id).is_forced_here() {
            return Err(WriteError::Rejected(arcstr::literal!("the tag is forced; unforce it first")));
        }
        Ok(value)
    }

    /// Checks a write and queues it at once, so that writes keep the order of the calls. The future
    /// gives the owner's answer; dropping it withdraws a write that has not been sent.
    pub fn write(&self, id: TagId, value: &Value) -> impl Future<Output = Result<(), WriteError>> + use<> {
        self.route(id, self.check_write(id, value), Intent::Write)
    }

    /// Like [`write`](Self::write), but also to a forced or reserved tag: for the one who feeds it.
    pub fn drive(&self, id: TagId, value: &Value) -> impl Future<Output = Result<(), WriteError>> + use<> {
        self.route(id, self.check_writable(id, value), Intent::Drive)
    }

    fn check_writable(&self, id: TagId, value: &Value) -> Result<Value, WriteError> {
        let tag = &self.catalog()[id];
        if !tag.writable {
            return Err(WriteError::Rejected(arcstr::literal!("the tag is read-only")));
        }
        tag.accept(value)
    }

    fn route(
        &self,
        id: TagId,
        value: Result<Value, WriteError>,
        intent: Intent,
    ) -> impl Future<Output = Result<(), WriteError>> + use<> {
        let queued = value.and_then(|value| self.enqueue(id, value, intent));
        let vanished =
            || WriteError::Unknown(arcstr::literal!("the node stopped before the device answered"));
        async move { queued?.await.unwrap_or_else(|_| Err(vanished())) }
    }

    fn enqueue(
        &self,
        id: TagId,
        value: Value,
        intent: Intent,
    ) -> Result<oneshot::Receiver<Result<(), WriteError>>, WriteError> {
        let routes = self.shared.routes.read();
        let owner = routes.owner(id).ok_or(WriteError::NotSent(arcstr::literal!("nothing owns the tag")))?;
        let (reply, answer) = oneshot::channel();
        match owner.queue.try_send(WriteRequest { id, value, intent, queued: Instant::now(), reply }) {
            Ok(()) => Ok(answer),
            Err(mpsc::error::TrySendError::Full(_)) => {
                Err(WriteError::NotSent(arcstr::format!("{QUEUE} writes are already waiting")))
            }
            Err(mpsc::error::TrySendError::Closed(_)) => {
                Err(WriteError::NotSent(arcstr::literal!("the node is stopping or reloading")))
            }
        }
    }
}
