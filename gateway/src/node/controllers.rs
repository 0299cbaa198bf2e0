//! The parts of controllers that run on this node: their scans, their outputs, and their arbiters.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arcstr::ArcStr;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};

use super::report::Report;
use super::task::{Supervisor, Task};
use crate::controller::outputs::Keeper;
use crate::controller::{Arbiter, Controller, Gate, Live, embedded};
use crate::network::Network;

/// By the controller's name, each with the controller that it was started for.
type Running<T> = HashMap<ArcStr, (Arc<Controller>, Task<T>)>;

pub(super) struct Controllers {
    network: Network,
    supervisor: Supervisor,
    lives: Running<Option<Live>>,
    gates: Running<Keeper>,
    arbiters: Running<()>,
}

/// Parts that have opened their files, and have yet to start.
#[derive(Default)]
pub(super) struct Ready {
    lives: Vec<(Arc<Controller>, Live)>,
    gates: Vec<(Arc<Controller>, Gate)>,
    arbiters: Vec<(Arc<Controller>, BoxFuture<'static, ()>)>,
}

/// Takes out those whose controller has left, or differs in `print`.
fn changed<T>(
    running: &mut Running<T>,
    wanted: &[Arc<Controller>],
    print: fn(&Controller) -> u64,
) -> Vec<(ArcStr, Task<T>)> {
    let stays = |own: &Controller| wanted.iter().any(|new| new.name == own.name && print(new) == print(own));
    running.extract_if(|_, (own, _)| !stays(own)).map(|(name, (_, task))| (name, task)).collect()
}

/// A failure ends the node.
fn logged<T>(name: &str, outcome: anyhow::Result<T>) -> Option<T> {
    outcome.inspect_err(|error| tracing::error!("{name}: {error:#}")).ok()
}

impl Controllers {
    pub(super) fn new(network: &Network, supervisor: &Supervisor) -> Self {
        let (lives, gates, arbiters) = Default::default();
        Self { network: network.clone(), supervisor: supervisor.clone(), lives, gates, arbiters }
    }

    /// Ends what cannot go on. An output that `wanted` still has does not take its stop state.
    pub(super) async fn stop_changed(&mut self, wanted: &[Arc<Controller>], report: &mut Report) {
        let leaving = changed(&mut self.lives, wanted, |controller| controller.placing);
        leaving.iter().for_each(|(name, _)| report.stopped("controller", name));
        join_all(
            leaving.into_iter().map(async |(name, task)| logged(&name, task.finish().await??.leave().await)),
        )
        .await;
        let spared: HashSet<_> = wanted
            .iter()
            .flat_map(|controller| &controller.outputs)
            .map(|output| (output.tag, output.place))
            .collect();
        let gates = changed(&mut self.gates, wanted, |controller| controller.wiring);
        gates.iter().for_each(|(name, _)| report.stopped("outputs of", name));
        join_all(
            gates.into_iter().map(async |(_, task)| task.finish().await?.release(&spared).map(Some).await),
        )
        .await;
        join_all(
            changed(&mut self.arbiters, wanted, |controller| controller.settings)
                .into_iter()
                .map(|(_, task)| task.finish()),
        )
        .await;
    }

    /// Holds those that go on with a changed program or table.
    pub(super) async fn pause_changed(&mut self, wanted: &[Arc<Controller>]) -> HashMap<ArcStr, Live> {
        let pause = async |(name, task): (ArcStr, Task<Option<Live>>)| {
            let mut live = task.finish().await??;
            logged(&name, live.pause().await).map(|()| (name, live))
        };
        join_all(changed(&mut self.lives, wanted, |controller| controller.fingerprint).into_iter().map(pause))
            .await
            .into_iter()
            .flatten()
            .collect()
    }

    pub(super) fn prepare(
        &self,
        wanted: &[Arc<Controller>],
        mut paused: HashMap<ArcStr, Live>,
        report: &mut Report,
    ) -> Ready {
        let (network, me, mut ready) = (&self.network, self.network.me, Ready::default());
        let data_dir = &network.nodes[me].data_dir;
        for controller in wanted {
            let (name, own) = (&controller.name, || Arc::clone(controller));
            if let Some(mut live) = paused.remove(name) {
                let how = match live.succeed(controller, data_dir) {
                    Ok(()) => "updated".to_string(),
                    Err(error) => format!("updated, but retains nothing: {error:#}"),
                };
                report.note("controller", name, &how);
                ready.lives.push((own(), live));
            } else if controller.nodes.contains(&me) && !self.lives.contains_key(name) {
                let live = report.started("controller", name, Live::new(network, controller, data_dir));
                ready.lives.extend(live.map(|live| (own(), live)));
            }
            if controller.output_nodes().contains(&me) && !self.gates.contains_key(name) {
                let gate = report.started("outputs of", name, Gate::new(network, controller, data_dir));
                ready.gates.extend(gate.map(|gate| (own(), gate)));
            }
            if matches!(controller.arbiter, Some(Arbiter::Embedded(node)) if node == me)
                && !self.arbiters.contains_key(name)
            {
                let work = report.started("arbiter of", name, embedded(network, controller, data_dir));
                ready.arbiters.extend(work.map(|work| (own(), work.boxed())));
            }
        }
        ready
    }

    pub(super) fn start(&mut self, Ready { lives, gates, arbiters }: Ready) {
        for (own, work) in arbiters {
            self.arbiters.insert(own.name.clone(), (own, self.supervisor.spawn_endless(work)));
        }
        for (own, gate) in gates {
            self.gates.insert(own.name.clone(), (own, self.supervisor.spawn(|stop| gate.run(stop))));
        }
        for (own, live) in lives {
            let name = own.name.clone();
            self.lives.insert(
                name.clone(),
                (own, self.supervisor.spawn(|stop| live.run(stop).map(move |live| logged(&name, live)))),
            );
        }
    }
}
