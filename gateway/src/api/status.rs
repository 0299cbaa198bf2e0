//! `Status`: the plant's structure, filled in from its diagnostic tags.

use futures_util::future::join_all;
use tagway_bus::{Bus, Quality, TagId, Value};
use tagway_proto::nodes::v1::Empty;
use tagway_proto::nodes::v1::inquiry::Body;
use tagway_proto::v1 as pb;
use tonic::Status;

use super::{Outline, Service};
use crate::access::Caller;
use crate::alarms::Alarm;
use crate::drivers::{Device, Line};
use crate::wire;

const MOST_FORCED: usize = 1000;

impl Service {
    /// Of every node.
    pub(crate) async fn status(&self, caller: &Caller) -> Result<pb::StatusResponse, Status> {
        caller.require_all()?;
        let network = &self.network;
        let ask = async |node| self.inquire(node, Body::Status(Empty {})).await?.status;
        let mut whole = pb::StatusResponse::default();
        for (node, part) in join_all((0..network.nodes.len()).map(ask)).await.into_iter().enumerate() {
            let (mut part, problem) = (part.unwrap_or_default(), network.problem(node).unwrap_or_default());
            let name = network.name(node).to_string();
            whole.nodes.push(pb::NodeStatus {
                name,
                problem: problem.to_string(),
                ..part.nodes.pop().unwrap_or_default()
            });
            whole.lines.extend(part.lines);
            whole.devices.extend(part.devices);
            whole.serves.extend(part.serves);
            whole.forced.extend(part.forced);
            whole.alarms.extend(part.alarms);
        }
        whole.forced.truncate(MOST_FORCED);
        whole.controllers =
            network.map().taken_seats().map(|(seat, _)| network.controller_status(seat)).collect();
        Ok(whole)
    }
}

impl Outline {
    /// Of this node's own parts.
    pub(crate) fn status(&self) -> pb::StatusResponse {
        let bus = &self.network.bus;
        let line_status = |line| pb::LineStatus {
            node: self.network.name(self.network.me).to_string(),
            ..line_status(bus, line)
        };
        let node = pb::NodeStatus {
            online: true,
            version: env!("CARGO_PKG_VERSION").into(),
            started: Some(wire::time(self.started)),
            tags: bus.catalog().len() as u32,
            ..Default::default()
        };
        let devices = self
            .lines
            .iter()
            .flat_map(|(line, devices)| devices.iter().map(move |device| device_status(bus, line, device)));
        pb::StatusResponse {
            nodes: vec![node],
            controllers: Vec::new(),
            lines: self.lines.iter().map(|(line, _)| line_status(line)).collect(),
            alarms: self.alarms.iter().map(|alarm| alarm_status(bus, alarm)).collect(),
            devices: devices.collect(),
            serves: self.serves.iter().map(line_status).collect(),
            forced: bus
                .forced()
                .into_iter()
                .filter(|&id| self.network.is_here(id))
                .take(MOST_FORCED)
                .map(|id| bus.catalog()[id].name.to_string())
                .collect(),
        }
    }
}

fn line_status(bus: &Bus, line: &Line) -> pb::LineStatus {
    let count = |id| if let Some(Value::Uint(count)) = bus.sample(id).value { count } else { 0 };
    pb::LineStatus {
        name: line.name.to_string(),
        protocol: line.protocol.into(),
        port: line.settings.to_string(),
        connected: is_on(bus, line.health.connected),
        problem: text(bus, line.health.problem),
        requests: count(line.health.requests),
        errors: count(line.health.errors),
        node: String::new(),
    }
}

fn alarm_status(bus: &Bus, alarm: &Alarm) -> pb::AlarmStatus {
    let [state, _, _, condition] = alarm.tags;
    pb::AlarmStatus {
        name: alarm.name.to_string(),
        tag: bus.catalog()[alarm.tag].name.to_string(),
        state: text(bus, state),
        condition: text(bus, condition),
        priority: alarm.priority.into(),
        message: alarm.message.to_string(),
        since: Some(wire::time(bus.sample(state).time)),
    }
}

fn device_status(bus: &Bus, line: &Line, device: &Device) -> pb::DeviceStatus {
    let is_bad = |id| matches!(bus.sample(id).quality, Quality::Bad(_));
    pb::DeviceStatus {
        name: device.name.to_string(),
        line: line.name.to_string(),
        online: is_on(bus, device.online),
        problem: text(bus, device.problem),
        tags: device.points.len() as u32,
        bad_tags: device.points.iter().filter(|point| is_bad(point.id)).count() as u32,
    }
}

fn is_on(bus: &Bus, id: TagId) -> bool {
    bus.sample(id).value == Some(Value::Bool(true))
}

fn text(bus: &Bus, id: TagId) -> String {
    if let Some(Value::String(text)) = bus.sample(id).value { text.to_string() } else { String::new() }
}
