//! The plant's other nodes, made to look like a part of this one's bus. `nodes.proto` has the messages.
//!
//! A node is the [`caller`] of each other node, and the [`callee`] of each. [`knowledge`] is what it has learned so:
//! who is there, who runs which controller, and so where each wanted tag comes from. The [`router`] sends writes
//! there. Controllers talk to each other and to their outputs by [`mail`].

mod callee;
mod caller;
mod knowledge;
mod mail;
mod map;
mod router;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tagway_bus::{Bus, TagId};
use tagway_proto::v1 as pb;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tonic::transport::ClientTlsConfig;

pub(crate) use self::callee::{Callee, Host};
use self::caller::Question;
pub(crate) use self::caller::plainly;
use self::knowledge::Knowledge;
pub(crate) use self::knowledge::NOT_FOLLOWED;
pub(crate) use self::mail::{Addressee, Mail};
pub(crate) use self::map::{Home, Map, NodeSettings, Seat, digest};

/// A node that is silent for this long is lost.
const LOSS: Duration = Duration::from_secs(1);
const BEAT: Duration = Duration::from_millis(100);
/// Room for a copy of the largest controller's state, or for the names of every tag.
const MESSAGE_BYTES: usize = 128 << 20;
/// How many questions may wait for one node, and how many commands for one controller.
const WAITING: usize = 4096;

/// Clones share it.
#[derive(Clone)]
pub(crate) struct Network(Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) bus: Bus,
    /// A reload replaces it, but for the nodes.
    map: watch::Sender<Arc<Map>>,
    pub(crate) nodes: Vec<NodeSettings>,
    /// What this node proves itself with, and whom it trusts.
    tls: Option<ClientTlsConfig>,
    pub(crate) me: usize,
    knowledge: Mutex<Knowledge>,
    /// It rises whenever a tag is to be followed, or no longer, or from elsewhere.
    generation: watch::Sender<u64>,
    /// Of the controllers that run here.
    claims: watch::Sender<Vec<pb::ControllerStatus>>,
    peers: Vec<Peer>,
    offices: Mutex<mail::Offices>,
}

/// The way to a caller's task.
struct Peer {
    questions: mpsc::Sender<Question>,
    /// The last generation whose tags have come, or the highest if none will.
    followed: watch::Sender<u64>,
}

impl std::ops::Deref for Network {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

/// Keeps other nodes' tags current here, until a while after it is dropped.
pub(crate) struct Interest(Network, Vec<TagId>);

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.release(&self.1);
    }
}

impl Network {
    /// It knows no tag until it is [given a map](Self::replace_map). Its work goes into `tasks`.
    pub(crate) fn start(
        bus: &Bus,
        nodes: Vec<NodeSettings>,
        me: usize,
        tls: Option<ClientTlsConfig>,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let (senders, receivers): (Vec<_>, Vec<_>) = nodes.iter().map(|_| mpsc::channel(WAITING)).unzip();
        let network = Self(Arc::new(Shared {
            bus: bus.clone(),
            knowledge: Mutex::new(Knowledge::new(nodes.len())),
            map: watch::Sender::default(),
            nodes,
            tls,
            me,
            generation: watch::Sender::new(0),
            claims: watch::Sender::default(),
            peers: senders
                .into_iter()
                .map(|questions| Peer { questions, followed: watch::Sender::new(0) })
                .collect(),
            offices: Mutex::default(),
        }));
        for (node, questions) in receivers.into_iter().enumerate().filter(|&(node, _)| node != me) {
            tasks.spawn(caller::run(network.clone(), node, questions));
        }
        if network.nodes.len() > 1 {
            tasks.spawn(network.clone().keep_house());
        }
        network
    }

    pub(crate) fn name(&self, node: usize) -> &arcstr::ArcStr {
        &self.nodes[node].name
    }

    pub(crate) fn map(&self) -> Arc<Map> {
        Arc::clone(&self.map.borrow())
    }

    /// It changes with each reload, once the bus has the new catalog.
    pub(crate) fn maps(&self) -> watch::Receiver<Arc<Map>> {
        self.map.subscribe()
    }

    /// Has these tags sent here, as far as they are other nodes'.
    pub(crate) fn want(&self, ids: impl IntoIterator<Item = TagId>) -> Interest {
        let map = self.map();
        let is_foreign = |&id: &TagId| map.home(id) != Home::Everywhere && map.node_of(id) != Some(self.me);
        let ids =
            if self.nodes.len() > 1 { ids.into_iter().filter(is_foreign).collect() } else { Vec::new() };
        self.hold(&ids);
        Interest(self.clone(), ids)
    }

    /// The same, and waits until the bus shows them as their owners do, or shows why not.
    pub(crate) async fn follow(&self, ids: &[TagId]) -> Interest {
        let interest = self.want(ids.iter().copied());
        let generation = *self.generation.borrow();
        let arrivals = self.sources(&interest.1).into_iter().map(async |node| {
            drop(self.peers[node].followed.subscribe().wait_for(|&followed| followed >= generation).await);
        });
        // After that they are bad for not having come.
        let _ = tokio::time::timeout(5 * LOSS, join_all(arrivals)).await;
        interest
    }
}
