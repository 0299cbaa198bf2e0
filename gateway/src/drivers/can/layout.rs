//! The CAN keys of the plant file.

use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tagway_bus::Bus;
use tagway_can::Id;
use tagway_can::dbc::{Database, Message};
use tagway_can::link::SLCAN_BITRATES;

use super::node::Node;
use super::{ports, signals};
use crate::drivers::protocol::{Access, Exposed, Field, Layout, Master, Slave, UsualTag};
use crate::drivers::{Device, Line, Point, RawType, Role};
use crate::input::{Keys, Mistake, suggest};

/// The devices of one bus.
pub(super) struct Network {
    bitrate: Option<u32>,
    filter: bool,
    nodes: Vec<Arc<Node>>,
    sent: HashSet<Id>,
}

impl Network {
    pub(super) fn new(role: Role, keys: &mut Keys<'_>) -> Self {
        if role == Role::Serve {
            keys.error(
                "protocol",
                "CAN has no master to serve",
                "make it a [line.*], with a device that has `send`, and link tags to its signals",
            );
        }
        let bitrate = keys.integer("bitrate", 1000..=1_000_000);
        let is_slcan =
            keys.has("port") && keys.get::<&str>("port").is_some_and(|port| port.starts_with(ports::SLCAN));
        if is_slcan && bitrate.is_some_and(|bitrate| !SLCAN_BITRATES.contains(&bitrate)) {
            keys.error(
                "bitrate",
                "slcan has no command for this bit rate",
                format!("use one of {SLCAN_BITRATES:?}"),
            );
        }
        Self {
            bitrate,
            filter: keys.get("filter").unwrap_or_default(),
            nodes: Vec::new(),
            sent: HashSet::new(),
        }
    }

    /// Identifiers and masks that let our messages through.
    fn filters(&self) -> Vec<(Id, u32)> {
        const PGN_WITHOUT_DESTINATION: u32 = 0x03FF_0000;
        let messages = self.nodes.iter().flat_map(|node| node.database.messages());
        messages
            .map(|message| (message.id(), if message.j1939 { PGN_WITHOUT_DESTINATION } else { 0x1FFF_FFFF }))
            .collect()
    }
}

/// The names under `key`, each of which must be a message's.
fn names<'a>(keys: &mut Keys<'a>, key: &'static str, all: &[Message]) -> Option<Vec<&'a str>> {
    let names: Vec<&str> = keys.get(key)?;
    let known = all.iter().map(|message| message.name.as_str());
    for name in names.iter().filter(|&&name| !all.is_empty() && known.clone().all(|other| other != name)) {
        keys.error(key, format!("the DBC file has no message {name:?}"), suggest(name, known.clone()));
    }
    Some(names)
}

impl Layout for Network {
    fn add_device(&mut self, keys: &mut Keys<'_>, folder: &Path) -> Access {
        let (encoding, problems) = (keys.get("encoding"), keys.problems());
        let load = |file: &str| signals::load(&folder.join(file), encoding, problems);
        let database = keys.require("dbc", "\"engine.dbc\"").get_with("dbc", load).unwrap_or_default();
        let mut messages = database.messages().to_vec();
        let (send, wanted) =
            (names(keys, "send", &messages).unwrap_or_default(), names(keys, "messages", &messages));
        messages.retain(|message| {
            wanted.as_ref().is_none_or(|wanted| wanted.iter().chain(&send).any(|name| *name == message.name))
        });
        if let Some(j1939) = keys.get::<bool>("j1939") {
            messages.iter_mut().for_each(|message| message.j1939 = j1939 && message.id().is_extended());
        }
        let source = keys.integer("source", 0..=254);
        if source.is_some() && !messages.is_empty() && !messages.iter().any(|message| message.j1939) {
            keys.error(
                "source",
                "`source` is for J1939, and the DBC file marks no message as that",
                "add j1939 = true",
            );
        }
        keys.get_with("address", |_: crate::input::Cell<'_>| {
            Err::<(), _>(Mistake::new("CAN has no addresses", "remove it; a J1939 sender is `source`"))
        });
        let timeout = keys.duration("timeout", Duration::from_millis(1)..=Duration::from_secs(86_400));

        let sent: Vec<bool> = messages.iter().map(|message| send.contains(&message.name.as_str())).collect();
        for message in messages.iter().filter(|message| send.contains(&message.name.as_str())) {
            if !self.sent.insert(message.id()) {
                keys.error(
                    "send",
                    format!("another device of this line sends {}", message.id()),
                    "send it from one of them",
                );
            }
        }
        let heard =
            || messages.iter().zip(&sent).filter(|(message, sent)| !**sent && !message.signals.is_empty());
        if timeout.is_none() && heard().count() > 0 && heard().all(|(message, _)| message.cycle.is_none()) {
            keys.warning(
                "dbc",
                "no message has a cycle time, so the tags would stay good if the device died",
                "give the device a `timeout`",
            );
        }
        let access = if heard().count() == 0 { Access::WriteOnly } else { Access::Heard };
        self.nodes.push(Arc::new(Node::new(Database::new(messages), sent, source, timeout)));
        access
    }

    fn add_usual_points(&mut self) -> Vec<UsualTag> {
        let Some(node) = self.nodes.last() else { return Vec::new() };
        let mut tags = Vec::new();
        for (message, &writable) in node.database.messages().iter().zip(&node.sent) {
            tags.extend(message.signals.iter().map(|signal| {
                let labels = signal.labels.iter().map(|(value, label)| format!("{value} = {label}"));
                let parts = [signal.comment.clone(), labels.collect::<Vec<_>>().join(", ")];
                UsualTag {
                    name: format!("{}.{}", message.name, signal.name),
                    conversion: signals::conversion(signal),
                    writable,
                    unit: signal.unit.clone(),
                    description: parts
                        .into_iter()
                        .filter(|part| !part.is_empty())
                        .collect::<Vec<_>>()
                        .join("; "),
                    range: signal.range.clone().map(|range| range.into_inner()),
                }
            }));
        }
        tags
    }

    fn add_point(&mut self, keys: &mut Keys<'_>, _: bool) -> Option<RawType> {
        keys.get::<&str>("at");
        keys.error(
            "",
            "a CAN device's tags come from its DBC file",
            "remove this; `messages` chooses among them",
        );
        None
    }

    fn extent(&self, device: usize, point: usize) -> Range<u64> {
        let at = (device as u64) << 32 | point as u64;
        at..at + 1
    }

    fn address(&self, device: usize, point: usize) -> String {
        let (message, signal) = self.nodes[device].locate(point);
        let message = self.nodes[device].message(message);
        format!("{} {}", message.id(), message.signals[signal].name)
    }

    fn explain(&self, frame: &str, devices: &[Device]) -> Vec<Field> {
        let Ok(frame) = frame.parse::<tagway_can::Frame>() else { return Vec::new() };
        let mut fields = Vec::new();
        for (node, device) in self.nodes.iter().zip(devices) {
            let Some(index) = node.database.find(frame.id()) else { continue };
            let message = node.message(index);
            fields.push(Field::new("message", [], format!("{}.{}", device.name, message.name)));
            for (signal, point, raw) in node.carried(index, &frame, &device.points) {
                let value = point.conversion.to_value(raw);
                fields.push(Field::new(&signal.name, [], format!("{value} {}", signal.unit).trim_end()));
            }
        }
        fields
    }

    fn master(&self, line: &Line, bus: &Bus) -> Box<dyn Master> {
        Box::new(super::listener::Listener::new(
            line,
            bus,
            &self.nodes,
            self.bitrate,
            self.filter.then(|| self.filters()),
        ))
    }

    fn slave(&self, line: &Line, devices: &[Arc<[Point]>], exposed: &Exposed) -> Arc<dyn Slave> {
        let nodes = self.nodes.iter().cloned().zip(devices.iter().cloned()).collect();
        Arc::new(super::simulated::Simulated {
            settings: line.settings.clone(),
            bitrate: self.bitrate,
            nodes,
            exposed: exposed.clone(),
        })
    }
}
