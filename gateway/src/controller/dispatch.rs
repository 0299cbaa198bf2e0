//! Sending a controller's outputs to the nodes that have them, each node's in one message.

use std::sync::Arc;

use arcstr::ArcStr;
use tagway_proto::nodes::v1::post::Body;
use tagway_proto::nodes::v1::{Outputs, Receipt};
use tagway_proto::v1 as pb;
use tokio::time::Instant;

use super::Controller;
use super::outputs::Wanted;
use crate::network::Network;
use crate::wire;

pub(super) struct Dispatch {
    network: Network,
    controller: Arc<Controller>,
    targets: Vec<Target>,
    serial: u64,
    /// Empty while the outputs are to stay as they are.
    wanted: Vec<Wanted>,
}

struct Target {
    node: usize,
    /// When it last answered, and with which problem.
    receipt: Option<(Instant, String)>,
}

impl Dispatch {
    pub(super) fn new(network: &Network, controller: &Arc<Controller>) -> Self {
        let targets =
            controller.output_nodes().into_iter().map(|node| Target { node, receipt: None }).collect();
        Self {
            network: network.clone(),
            controller: Arc::clone(controller),
            targets,
            serial: 0,
            wanted: Vec::new(),
        }
    }

    /// Goes on with a changed controller. A fence refuses a serial that does not rise.
    pub(super) fn succeed(&mut self, controller: &Arc<Controller>) {
        let before = std::mem::replace(self, Self::new(&self.network, controller));
        self.serial = before.serial;
        for Target { node, receipt } in before.targets {
            if let Some(target) = self.targets.iter_mut().find(|target| target.node == node) {
                target.receipt = receipt;
            }
        }
    }

    /// Sends them at once if they have changed.
    pub(super) fn want(&mut self, wanted: Vec<Wanted>, epoch: u64) {
        if std::mem::replace(&mut self.wanted, wanted) != self.wanted {
            self.send(epoch, true);
        }
    }

    /// With each beat. One that does not lead only asks for a receipt.
    pub(super) fn send(&mut self, epoch: u64, is_primary: bool) {
        self.serial += 1;
        if !is_primary {
            self.wanted.clear();
        }
        for Target { node, .. } in &self.targets {
            let own =
                self.controller.outputs.iter().zip(&self.wanted).filter(|(output, _)| output.node == *node);
            let values = own.map(|(_, wanted)| {
                if let Wanted::Value(value) = wanted { wire::value(value) } else { pb::Value::default() }
            });
            let outputs = Outputs { epoch, serial: self.serial, is_primary, values: values.collect() };
            self.network.post(*node, self.controller.post(Body::Outputs(outputs)));
        }
    }

    pub(super) fn note(&mut self, node: usize, receipt: Receipt) {
        if let Some(target) = self.targets.iter_mut().find(|target| target.node == node) {
            target.receipt = Some((Instant::now(), receipt.problem));
        }
    }

    /// How many of the nodes have answered of late.
    pub(super) fn reach(&self) -> u32 {
        let answers = |target: &&Target| {
            target.receipt.as_ref().is_some_and(|(at, _)| at.elapsed() < self.controller.takeover)
        };
        self.targets.iter().filter(answers).count() as u32
    }

    /// For `_output_problem`.
    pub(super) fn problem(&self) -> ArcStr {
        let problem = |target: &Target| match &target.receipt {
            Some((at, problem)) if at.elapsed() < self.controller.hold || target.node == self.network.me => {
                Some(problem.into()).filter(|_| !problem.is_empty())
            }
            _ => (target.node != self.network.me)
                .then(|| arcstr::format!("node {} does not answer", self.network.name(target.node))),
        };
        self.targets.iter().find_map(problem).unwrap_or_default()
    }
}
