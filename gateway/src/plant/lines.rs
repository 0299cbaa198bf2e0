//! `[line.*]` and `[device.*]`.

use std::collections::HashMap;
use std::time::Duration;

use tagway_bus::{Kind, TagId};

use super::tags::{check_name, each_tag};
use super::{Reader, tag_list};
use crate::drivers::protocol::{Access, Layout};
use crate::drivers::{self, Conversion, Device, HealthTags, Line, Point, Port, Role, Settings};
use crate::input::{Keys, fingerprint, suggest};
use crate::network::Home;

const USUAL_POLL: Duration = Duration::from_secs(1);
const MOST_LINES: usize = 10_000;
const MOST_DEVICES_ON_A_LINE: usize = 1000;

/// A line whose layout is still being filled.
pub(super) struct Draft {
    name: String,
    node: usize,
    protocol: &'static str,
    /// `None` where the table is faulty. The line's devices are checked all the same.
    settings: Option<Settings>,
    health: Option<HealthTags>,
    gauges: Vec<TagId>,
    pub(super) layout: Box<dyn Layout>,
    pub(super) fingerprint: u64,
}

impl Draft {
    pub(super) fn finish(self) -> Option<Line> {
        let Self { name, protocol, settings, health, gauges, layout, fingerprint, .. } = self;
        Some(Line {
            name: name.into(),
            protocol,
            settings: settings?,
            layout: layout.into(),
            health: health?,
            gauges: gauges.into(),
            allowed: [].into(),
            fingerprint,
        })
    }
}

impl Reader<'_> {
    /// Each with its table.
    pub(super) fn lines<'k>(&mut self, plant: &mut Keys<'k>) -> Vec<((Line, Vec<Device>), Keys<'k>)> {
        let mut lines = Vec::new();
        for (name, mut keys) in plant.named_tables("line") {
            if lines.len() == MOST_LINES {
                super::report_too_many(&keys, MOST_LINES, "lines");
                return Vec::new();
            }
            let draft = self.draft(name, Role::Poll, &mut keys);
            if draft.is_some() {
                keys.finish();
            }
            lines.push((name, keys, draft, Vec::new()));
        }
        let by_name: HashMap<&str, usize> =
            lines.iter().enumerate().map(|(index, line)| (line.0, index)).collect();

        for (name, mut keys) in plant.named_tables("device") {
            check_name(name, &keys);
            let example = format!("{:?}", lines.first().map_or("NAME", |line| line.0));
            let line = keys.require("line", &example).get::<&str>("line");
            let index = line.and_then(|line| by_name.get(line).copied());
            if let (Some(line), None) = (line, index) {
                let help = if lines.is_empty() {
                    format!("add a [line.{line}] table")
                } else {
                    suggest(line, lines.iter().map(|line| line.0))
                };
                keys.error("line", format!("there is no line {line:?}"), help);
            }
            match index.map(|index| &mut lines[index]) {
                Some((_, _, _, devices)) if devices.len() == MOST_DEVICES_ON_A_LINE => {
                    keys.error(
                        "line",
                        format!("a line has at most {MOST_DEVICES_ON_A_LINE} devices"),
                        "add another line",
                    );
                }
                Some((_, _, Some(draft), devices)) => {
                    self.settle(Home::Node(draft.node));
                    let (table, problems) = (keys.fingerprint(), keys.problems());
                    devices.extend(self.device(name, keys, &mut *draft.layout));
                    draft.fingerprint = fingerprint((draft.fingerprint, name, table, problems.take_files()));
                }
                _ => self.tags.excuse(name),
            }
        }

        lines
            .into_iter()
            .filter_map(|(_, keys, draft, devices)| Some(((draft?.finish()?, devices), keys)))
            .collect()
    }

    /// Reads what `[line.*]` and `[serve.*]` have in common. `None` if the protocol is not known.
    pub(super) fn draft(&mut self, name: &str, role: Role, keys: &mut Keys<'_>) -> Option<Draft> {
        check_name(name, keys);
        let node = self.read_node_key(keys);
        let health = self.tags.add_health(name, keys);
        let protocol = keys.require("protocol", "\"modbus-rtu\"").get_with("protocol", drivers::protocol)?;
        let settings = Settings::read(keys, protocol.medium(), protocol.timeout(), role, |text| {
            protocol.port(text, self.folder)
        });
        if let Some(settings) = &settings {
            self.claim(node, &settings.port, name, role, keys);
        }
        let gauges = protocol.gauges().iter().filter(|_| health.is_some());
        let gauges = gauges
            .filter_map(|&(tag, kind, description)| {
                self.tags.add_own(name, tag, kind, description.into(), keys)
            })
            .collect();
        Some(Draft {
            gauges,
            node,
            name: name.into(),
            protocol: protocol.name(),
            settings,
            health,
            layout: protocol.layout(role, keys),
            fingerprint: fingerprint((keys.fingerprint(), keys.problems().take_files())),
        })
    }

    /// Several lines may connect to one address, but a serial or a listening port has one user.
    fn claim(&mut self, node: usize, port: &Port, line: &str, role: Role, keys: &Keys<'_>) {
        if matches!(port, Port::Tcp(address) | Port::Udp(address) if role == Role::Poll || address.ends_with(":0"))
            || matches!(port, Port::Named(..))
        {
            return;
        }
        match self.ports.iter().find(|(taken, _)| (taken.0, &taken.1) == (node, port)) {
            Some((_, other)) => keys.error(
                "port",
                format!("{port} is already used by {other:?}"),
                "put all of a port's devices on one line",
            ),
            None => self.ports.push(((node, port.clone()), line.into())),
        }
    }

    fn device(&mut self, name: &str, mut keys: Keys<'_>, layout: &mut dyn Layout) -> Option<Device> {
        let access = layout.add_device(&mut keys, self.folder);
        let poll = keys.duration("poll", Duration::ZERO..=Duration::from_secs(86_400)).unwrap_or(USUAL_POLL);
        let (mut points, folder) = (Vec::new(), self.folder);
        let mut add = |tag: &str, mut keys: Keys<'_>| {
            let room = self.tags.has_room(&keys);
            if room {
                points.extend(self.point(name, tag, &mut keys, layout));
            }
            room
        };
        if let Some(table) = keys.table("tags") {
            each_tag(table, "", &mut add);
        }
        if !tag_list::read(&mut keys, folder, add) {
            self.tags.excuse(name);
        }
        if !keys.has("tags") && !keys.has("tags_file") {
            let usual = layout.add_usual_points().into_iter();
            points.extend(usual.map_while(|tag| self.tags.add_usual(name, tag, &keys)));
        }
        keys.finish();
        if points.is_empty() && keys.problems().has_errors() {
            self.tags.excuse(name);
        } else if points.is_empty() {
            keys.warning(
                "",
                "this device has no tags, so it is never polled",
                format!("add a [device.{name}.tags] table or a `tags_file`"),
            );
        }
        let online = self.tags.add_own(
            name,
            "_online",
            Kind::Bool,
            arcstr::literal!("Whether the device answers"),
            &keys,
        )?;
        let problem = self.tags.add_own(
            name,
            "_problem",
            Kind::String,
            arcstr::literal!("Why the device is not online"),
            &keys,
        )?;
        Some(Device {
            name: name.into(),
            access,
            poll: (access == Access::Polled).then_some(poll),
            points: points.into(),
            online,
            problem,
        })
    }

    fn point(
        &mut self,
        device: &str,
        name: &str,
        keys: &mut Keys<'_>,
        layout: &mut dyn Layout,
    ) -> Option<Point> {
        let writable = keys.get("write").unwrap_or_default();
        let raw = layout.add_point(keys, writable);
        let mut conversion = Conversion::read(keys, raw);
        Conversion::read_doubts(conversion.as_mut(), keys);
        let id = self.tags.add(device, name, conversion.as_ref(), writable, keys);
        keys.finish();
        Some(Point { id: id?, conversion: conversion?, writable })
    }
}

pub(super) fn warn_of_idle(lines: &[(Line, Vec<Device>)], tables: &[Keys<'_>]) {
    for ((line, devices), keys) in lines.iter().zip(tables) {
        if devices.is_empty() && !keys.problems().has_errors() {
            keys.warning(
                "",
                "no device is on this line",
                format!("add a [device.NAME] with line = {:?}", line.name),
            );
        }
    }
}
