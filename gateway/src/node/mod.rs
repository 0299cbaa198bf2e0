//! A running node: its ports, its [`parts`] of the plant, and reloads.

mod controllers;
mod parts;
mod report;
mod task;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use tagway_bus::{Bus, Catalog};
use tagway_proto::v1 as pb;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use self::parts::Parts;
use self::task::{Supervisor, Task};
use crate::access::{Doorman, Tls};
use crate::api::{self, Outline, Reload, Service};
use crate::events::{Journal, Kind};
use crate::input::Problems;
use crate::network::Network;
use crate::plant::Plant;

pub(crate) struct Node {
    /// For asking it to reload.
    pub(crate) reloader: mpsc::Sender<Reload>,
    path: PathBuf,
    /// See [`Plant::frame`].
    frame: u64,
    pub(crate) network: Network,
    supervisor: Supervisor,
    parts: Parts,
    outline: watch::Sender<Arc<Outline>>,
    reloads: mpsc::Receiver<Reload>,
    front: Vec<Task<anyhow::Result<()>>>,
    calls: JoinSet<()>,
    _journal: Journal,
}

impl Node {
    /// Whatever can fail does so before any field port is opened. `path` is the plant's file.
    pub(crate) async fn start(path: PathBuf, plant: Plant, me: usize) -> anyhow::Result<Self> {
        let (nodes, frame, supervisor, mut calls) =
            (plant.map.nodes.clone(), plant.frame, Supervisor::default(), JoinSet::new());
        let (own, addresses) = (nodes[me].clone(), nodes.iter().map(|node| node.grpc.ip()).collect());
        let tls = plant
            .tls
            .as_ref()
            .map(|folder| Tls::load(folder, &own.name, own.grpc.ip(), addresses))
            .transpose()?;
        let (client, scheme) =
            (tls.as_ref().map(|tls| tls.client.clone()), if tls.is_some() { "https" } else { "http" });
        let doorman = Doorman::new(tls);
        let grpc = doorman.open(own.grpc, "h2").await?;
        let usual = SocketAddr::from(([127, 0, 0, 1], if own.grpc.port() == 0 { 0 } else { 7411 }));
        let http = match own.http {
            Some(address) => Some(doorman.open(address, "http/1.1").await?),
            None if nodes.len() > 1 => None,
            None => doorman
                .open(usual, "http/1.1")
                .await
                .inspect_err(|error| tracing::warn!("no console: {error:#}"))
                .ok(),
        };
        let journal = Journal::open(&own.data_dir)?;

        let network = Network::start(&Bus::new(Catalog::default()), nodes, me, client, &mut calls);
        let mut parts = Parts::new(&network, &supervisor);
        let outline = watch::Sender::new(Arc::new(parts.apply(plant).await?.0));
        let ((reloader, reloads), has_tls) = (mpsc::channel(8), doorman.has_tls());
        let service = Service::new(outline.subscribe(), reloader.clone());
        Kind::Node.note(&own.name, format!("started, version {}", env!("CARGO_PKG_VERSION")));
        if let Some(door) = &http {
            tracing::info!("console on {scheme}://{}", door.address);
        }
        tracing::info!("node {}: {} tags, gRPC on {}", own.name, network.bus.catalog().len(), grpc.address);
        let mut front =
            Vec::from_iter(http.map(|door| {
                supervisor.spawn(|stop| crate::http::serve(door, service.clone(), has_tls, stop))
            }));
        front.push(supervisor.spawn(|stop| api::serve(grpc, service, has_tls, stop)));
        Ok(Self {
            reloader,
            path,
            frame,
            network,
            supervisor,
            parts,
            outline,
            reloads,
            front,
            calls,
            _journal: journal,
        })
    }

    /// Runs until `signal`, or until any part dies, and then stops.
    pub(crate) async fn run_until(mut self, signal: impl Future<Output = ()>) -> anyhow::Result<()> {
        let (name, mut signal) = (self.network.name(self.network.me).clone(), std::pin::pin!(signal));
        let mut outcome = loop {
            let Reload { actor, answer } = tokio::select! {
                () = &mut signal => break Ok(()),
                () = self.supervisor.failed() => break Err(anyhow!("a part of the node has failed")),
                Some(_) = self.calls.join_next() => break Err(anyhow!("the calls to another node have failed")),
                Some(reload) = self.reloads.recv() => reload,
            };
            let outcome = self.reload().await.map_err(|error| format!("{error:#}"));
            let text = match &outcome {
                Ok(done) if done.changes.is_empty() => "reloaded, with no change".into(),
                Ok(done) => format!("reloaded: {}", done.changes.join("; ")),
                Err(error) => {
                    format!("not reloaded: {}", error.split_whitespace().collect::<Vec<_>>().join(" "))
                }
            };
            Kind::Reload.record(&actor, &name, text, outcome.is_err());
            drop(answer.send(outcome));
        };
        Kind::Node.note(&name, "stopping");
        self.parts.stop().await;
        // It comes last, since it delivers the answers to the writes that were under way.
        for ended in futures_util::future::join_all(self.front.into_iter().map(Task::finish)).await {
            outcome = ended.unwrap_or(Ok(())).and(outcome);
        }
        outcome
    }

    async fn reload(&mut self) -> anyhow::Result<pb::ReloadResponse> {
        let (path, catalog, map) = (self.path.clone(), self.network.bus.catalog(), self.network.map());
        let load = move || {
            let problems = Problems::default();
            let plant = Plant::load(&path, Some((&catalog, &map)), &problems)?;
            anyhow::Ok((
                plant.with_context(|| format!("{problems}{} has errors", path.display()))?,
                problems.to_string(),
            ))
        };
        let (plant, warnings) = tokio::task::spawn_blocking(load).await??;
        ensure!(plant.frame == self.frame, "a change of [node.*] or [tls] needs a restart");
        let (outline, changes) = self.parts.apply(plant).await?;
        self.outline.send_replace(Arc::new(outline));
        Ok(pb::ReloadResponse { changes, warnings })
    }
}
