//! Where a controller's outputs enter the node that has them. It refuses an old epoch, and stops them
//! when no primary is heard.

use std::path::Path;
use std::sync::Arc;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};
use tagway_cluster::{Fence, Verdict};
use tagway_proto::nodes::v1::post::Body;
use tagway_proto::nodes::v1::{Outputs, Post, Receipt};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::Controller;
use super::outputs::{self, Keeper, Wanted};
use crate::events::Kind;
use crate::network::{Addressee, Mail, Network};
use crate::stored::Stored;
use crate::wire;

/// `fence-NAME.json`.
#[derive(Default, Serialize, Deserialize)]
struct Highest {
    epoch: u64,
}

const FORMAT: u64 = 1;

pub(crate) struct Gate {
    network: Network,
    controller: Arc<Controller>,
    mailbox: mpsc::Receiver<Mail>,
    /// Only a pair has one.
    fence: Option<(Fence, Stored)>,
}

impl Gate {
    pub(crate) fn new(
        network: &Network,
        controller: &Arc<Controller>,
        data_dir: &Path,
    ) -> anyhow::Result<Self> {
        let open = || Stored::open::<Highest>(data_dir, &format!("fence-{}", controller.name), FORMAT);
        let fence = controller
            .is_pair()
            .then(open)
            .transpose()?
            .map(|(file, Highest { epoch })| (Fence::new(epoch), file));
        let mailbox = network.mailbox(controller.seat, Addressee::Outputs);
        Ok(Self { network: network.clone(), controller: Arc::clone(controller), mailbox, fence })
    }

    /// Runs until `stop`, and gives the outputs to be [released](Keeper::release).
    pub(crate) async fn run(mut self, stop: CancellationToken) -> Keeper {
        let (controller, me) = (Arc::clone(&self.controller), self.network.me);
        let own: Vec<_> = controller.outputs.iter().filter(|output| output.node == me).cloned().collect();
        let (count, (wanted, watcher), (complaints, problem)) =
            (own.len(), watch::channel(Vec::new()), watch::channel(ArcStr::new()));
        let (keeper, ()) = tokio::join!(
            outputs::keep(self.network.bus.clone(), own, complaints, watcher),
            async move {
                let hold = || (controller.nodes != [me]).then(|| Instant::now() + controller.hold);
                let mut deadline = hold();
                loop {
                    let (from, post) = tokio::select! {
                        biased;
                        () = stop.cancelled() => break,
                        Some(Mail::Post(from, post)) = self.mailbox.recv() => (from, post),
                        () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                            Kind::Role.warn(&controller.name, "no primary is heard, so the outputs take their stop states");
                            wanted.send_replace(vec![Wanted::Stopped; count]);
                            deadline = None;
                            continue;
                        }
                    };
                    let Post { settings, body: Some(Body::Outputs(outputs)), .. } = post else { continue };
                    let admitted = self.admit(settings, &outputs);
                    if admitted == Ok(true) {
                        deadline = hold();
                        let values = outputs.values.iter().map(|value| {
                            wire::parse_value(Some(value)).map_or(Wanted::Stopped, Wanted::Value)
                        });
                        wanted.send_if_modified(|wanted| {
                            std::mem::replace(wanted, values.collect()) != *wanted
                        });
                    }
                    let epoch = self.fence.as_ref().map_or(0, |(fence, _)| fence.epoch());
                    let problem = admitted.err().unwrap_or_else(|| problem.borrow().to_string());
                    self.network.post(from, controller.post(Body::Receipt(Receipt { epoch, problem })));
                }
            }
        );
        keeper
    }

    /// Whether to drive them.
    fn admit(&mut self, settings: u64, outputs: &Outputs) -> Result<bool, String> {
        if settings != self.controller.settings {
            return Err(format!(
                "the plant file of {} differs in [controller.{}]",
                self.network.name(self.network.me),
                self.controller.name
            ));
        }
        let Some((fence, file)) = self.fence.as_mut().filter(|_| outputs.is_primary) else {
            return Ok(outputs.is_primary);
        };
        let mut raised = *fence;
        let verdict = raised.judge(outputs.epoch, outputs.serial);
        if verdict == Verdict::StoreAndDrive {
            tokio::task::block_in_place(|| file.replace(&Highest { epoch: outputs.epoch }))
                .map_err(|error| format!("{error:#}"))?;
        }
        *fence = raised;
        Ok(verdict != Verdict::Refuse)
    }
}
