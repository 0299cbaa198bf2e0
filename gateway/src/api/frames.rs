//! The line monitor: a line's newest frames, decoded on the node that has it.

use tagway_proto::nodes::v1::inquiry::Body;
use tagway_proto::nodes::v1::{Field, Finding, Frame, FramesAfter};
use tonic::Status;

use super::{Outline, Service};
use crate::access::Caller;
use crate::drivers::{self, tap};

impl Service {
    pub(crate) async fn frames(&self, caller: &Caller, line: String, after: u64) -> Result<Finding, Status> {
        caller.require_all()?;
        let node = self
            .bus
            .catalog()
            .find(&format!("{line}._connected"))
            .and_then(|id| self.network.map().node_of(id));
        let node = node.ok_or_else(|| Status::not_found(format!("there is no line {line:?}")))?;
        let absent = || Status::unavailable(format!("node {} does not answer", self.network.name(node)));
        self.inquire(node, Body::Frames(FramesAfter { line, after })).await.ok_or_else(absent)
    }
}

impl Outline {
    pub(super) fn frames(&self, FramesAfter { line: name, after }: FramesAfter) -> Finding {
        let mut lines = self
            .lines
            .iter()
            .map(|(line, devices)| (line, &devices[..]))
            .chain(self.serves.iter().map(|line| (line, &[][..])));
        let Some((line, devices)) = lines.find(|(line, _)| line.name == name) else {
            return Finding::default();
        };
        let decode = |tap::Seen { number, time, direction, text }| {
            let parts = drivers::protocol(line.protocol)
                .map_err(Into::into)
                .and_then(|protocol| protocol.decode(&text));
            let fields = match parts {
                Ok(parts) => {
                    let all = line.layout.explain(&text, devices).into_iter().chain(parts);
                    all.map(|field| Field { name: field.name, meaning: field.meaning }).collect()
                }
                Err(error) => vec![Field { name: "not decoded".into(), meaning: format!("{error:#}") }],
            };
            (number, Frame { time: time.0, direction, text, fields })
        };
        let (numbers, frames) = tap::frames(&name, after).into_iter().map(decode).unzip();
        Finding { numbers, frames, ..Default::default() }
    }
}
