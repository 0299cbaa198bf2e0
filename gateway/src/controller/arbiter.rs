//! Where a pair's view lives: on the disk of one node, or in etcd. Either answers by mail.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tagway_cluster::{Etcd, Member, Swap, View, decide};
use tagway_proto::nodes::v1::Post;
use tagway_proto::nodes::v1::post::Body;
use tokio::sync::watch;
use tonic::transport::Endpoint;

use super::Controller;
use crate::network::{Addressee, Mail, Network, plainly};
use crate::stored::Stored;

/// After this, a member of etcd is asked again.
const PATIENCE: Duration = Duration::from_secs(1);
const FORMAT: u64 = 1;

#[derive(Clone)]
pub(crate) enum Arbiter {
    Embedded(usize),
    Etcd { members: Vec<Endpoint>, key: String },
}

/// `arbiter-NAME.json`. A member is its node and its incarnation.
#[derive(Default, Serialize, Deserialize)]
struct Saved {
    epoch: u64,
    primary: Option<(String, u64)>,
    standby: Option<(String, u64)>,
}

/// Serves as a pair's arbiter, until it is dropped.
pub(crate) fn embedded(
    network: &Network,
    controller: &Arc<Controller>,
    data_dir: &Path,
) -> anyhow::Result<impl Future<Output = ()> + use<>> {
    let (file, saved) = Stored::open::<Saved>(data_dir, &format!("arbiter-{}", controller.name), FORMAT)?;
    let [primary, standby] = [saved.primary, saved.standby]
        .map(|member| member.map(|(node, incarnation)| Member { node, incarnation }));
    let (network, controller, mut view) =
        (network.clone(), Arc::clone(controller), View { epoch: saved.epoch, primary, standby });
    let mut mailbox = network.mailbox(controller.seat, Addressee::Arbiter);
    Ok(async move {
        let mut has_complained = false;
        while let Some(mail) = mailbox.recv().await {
            let Mail::Post(from, Post { settings, body: Some(Body::Swap(swap)), .. }) = mail else {
                continue;
            };
            // One whose outputs we would refuse must not take the place of one whose we would not.
            if settings != controller.settings {
                continue;
            }
            let decided = decide(&view, &swap).clone();
            if decided != view {
                let [primary, standby] = [&decided.primary, &decided.standby]
                    .map(|member| member.clone().map(|member| (member.node, member.incarnation)));
                let saved = tokio::task::block_in_place(|| {
                    file.replace(&Saved { epoch: decided.epoch, primary, standby })
                });
                if !has_complained && let Err(error) = &saved {
                    tracing::warn!("{}: the roles cannot change: {error:#}", controller.name);
                }
                has_complained = saved.is_err();
                if saved.is_ok() {
                    view = decided;
                }
            }
            network.post(from, controller.post(Body::View(view.clone())));
        }
    })
}

/// Puts the newest of `swaps` to one member of etcd. Every member is asked, so a dead one costs no time.
pub(super) async fn ask_etcd(
    network: Network,
    controller: Arc<Controller>,
    member: Endpoint,
    key: String,
    mut swaps: watch::Receiver<Swap>,
) {
    let name = member.uri().clone();
    let member = member
        .connect_timeout(PATIENCE)
        .http2_keep_alive_interval(10 * PATIENCE)
        .keep_alive_timeout(2 * PATIENCE);
    let (mut etcd, mut has_complained) = (Etcd::new(member.connect_lazy(), &key), false);
    while swaps.changed().await.is_ok() {
        let swap = swaps.borrow_and_update().clone();
        let outcome = match tokio::time::timeout(PATIENCE, etcd.ask(&swap)).await {
            Ok(outcome) => outcome.map_err(|error| plainly(&error.into())),
            Err(_) => Err("no answer".into()),
        };
        match (std::mem::replace(&mut has_complained, outcome.is_err()), outcome) {
            (_, Ok(view)) => network.post(network.me, controller.post(Body::View(view))),
            (false, Err(error)) => tracing::warn!("{}: etcd at {name}: {error}", controller.name),
            (true, Err(_)) => {}
        }
    }
}
