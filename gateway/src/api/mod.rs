//! What clients can ask of a node. `tag_bus.proto` says what each call does.
//!
//! A [`Service`] has the calls, and checks each against its caller's token. [`grpc`] serves them, and so does
//! `http/`. What only another node knows is fetched by [`inquiries`].

mod buckets;
mod encoder;
mod events;
mod feed;
mod follow;
mod frames;
mod grpc;
mod history;
mod inquiries;
mod limits;
mod publish;
mod status;
mod subscribe;
mod tags;
mod writes;

use std::sync::Arc;

use tagway_bus::{Bus, Timestamp};
use tagway_proto::v1 as pb;
use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;
use tonic::Status;

pub(crate) use self::grpc::serve;
use crate::access::{Caller, Role, Tokens, Visitor};
use crate::alarms::Alarm;
use crate::controller::Controller;
use crate::drivers::{Device, Line};
use crate::events::Actor;
use crate::history::{Archive, Settings};
use crate::memory::Memory;
use crate::network::Network;

/// What the tags alone do not tell. A reload replaces it. Lines, served ports and alarms are this node's own.
pub(crate) struct Outline {
    pub(crate) network: Network,
    pub(crate) started: Timestamp,
    pub(crate) lines: Vec<(Line, Vec<Device>)>,
    pub(crate) serves: Vec<Line>,
    pub(crate) memory: Memory,
    pub(crate) controllers: Vec<Arc<Controller>>,
    pub(crate) alarms: Vec<Alarm>,
    pub(crate) history: Option<(Settings, Archive)>,
    pub(crate) tokens: Tokens,
}

/// A request to the node to read its plant file again.
pub(crate) struct Reload {
    pub(crate) actor: Actor,
    pub(crate) answer: oneshot::Sender<Result<pb::ReloadResponse, String>>,
}

/// Clones share it.
#[derive(Clone)]
pub(crate) struct Service {
    pub(crate) bus: Bus,
    pub(crate) network: Network,
    outlines: watch::Receiver<Arc<Outline>>,
    reloader: mpsc::Sender<Reload>,
    streams: limits::Streams,
    /// It ends every stream.
    stop: CancellationToken,
}

impl Service {
    pub(crate) fn new(outlines: watch::Receiver<Arc<Outline>>, reloader: mpsc::Sender<Reload>) -> Self {
        let (network, (streams, stop)) = (outlines.borrow().network.clone(), Default::default());
        Self { bus: network.bus.clone(), network, outlines, reloader, streams, stop }
    }

    pub(crate) fn outline(&self) -> Arc<Outline> {
        Arc::clone(&self.outlines.borrow())
    }

    pub(crate) fn admit(&self, visitor: &Visitor, authorization: Option<&[u8]>) -> Result<Caller, Status> {
        self.outline().tokens.admit(visitor, authorization)
    }

    pub(crate) async fn reload(&self, caller: &Caller) -> Result<pb::ReloadResponse, Status> {
        caller.require(Role::Engineer).and(caller.require_all())?;
        let (answer, answered) = oneshot::channel();
        self.reloader.send(Reload { actor: caller.actor(), answer }).await.map_err(|_| stopping())?;
        // The message travels in a header, which clients keep short.
        let refusal = |text: String| {
            Status::failed_precondition(match text.char_indices().nth(1200) {
                Some((end, _)) => format!("{}...\n`tagway check` shows the rest", &text[..end]),
                None => text,
            })
        };
        answered.await.map_err(|_| stopping())?.map_err(refusal)
    }
}

fn stopping() -> Status {
    Status::unavailable("the node is stopping")
}
