//! A controller on the L-network: its `channels` as a master, and `[serve.*]` with `controller` as a subscriber.

use std::time::Duration;

use tagway_bus::Kind;

use super::Reader;
use crate::controller::{Channel, Controller};
use crate::drivers::protocol::{Access, Layout};
use crate::drivers::{Conversion, Desk, Device, Line, Point};
use crate::input::{Keys, Mistake, fingerprint, suggest};

/// A controller and its channels' lines share their desks, so a reload replaces all of them or none.
pub(super) fn couple(controller: &mut Controller, lines: &mut [(Line, Vec<Device>)]) {
    let theirs = Vec::from_iter(controller.channels.iter().map(|channel| lines[channel.line].0.fingerprint));
    controller.fingerprint = fingerprint((controller.fingerprint, theirs));
    for channel in &controller.channels {
        lines[channel.line].0.fingerprint = controller.fingerprint;
    }
}

impl Reader<'_> {
    /// `channels = { 6 = "LINE" }`. Each such line gets the subscriber as its device.
    pub(super) fn channels(
        &mut self,
        controller: &mut Controller,
        keys: &mut Keys<'_>,
        lines: &mut [(Line, Vec<Device>)],
    ) {
        let mut table = keys.table("channels");
        for (number, key) in [(6, "6"), (7, "7")] {
            let calls = Vec::from_iter(
                controller.programs.program.exchanges().iter().copied().filter(|call| call.channel == number),
            );
            let Some(table) = table.as_mut().filter(|table| table.has(key)) else {
                if !calls.is_empty() {
                    let help = format!(
                        "add channels = {{ {number} = \"LINE\" }}, and that line with protocol = \"lnet\""
                    );
                    keys.error(
                        "programs",
                        format!("the programs exchange over КЛ{number}, which is bound to no line"),
                        help,
                    );
                }
                continue;
            };
            let desk = Desk::default();
            let line = table.get_with(key, |name: &str| {
                let help = suggest(name, lines.iter().map(|(line, _)| line.name.as_str()));
                match lines.iter().position(|(line, _)| line.name == name) {
                    None => Err(Mistake::new(format!("there is no line {name:?}"), help)),
                    Some(index)
                        if controller.nodes
                            != Vec::from_iter(self.map.node_of(lines[index].0.health.connected)) =>
                    {
                        Err(Mistake::new(
                            format!("{name} is not on the controller's one node"),
                            "put both on one node; a pair reads a Lomikont through `inputs` instead",
                        ))
                    }
                    Some(index) if lines[index].1.is_empty() => {
                        lines[index].0.layout.bind_channel(&desk, &calls).map(|()| index)
                    }
                    Some(_) => Err(Mistake::new(
                        format!("{name} has devices, or is another channel"),
                        "give the channel a line of its own",
                    )),
                }
            });
            let mut own = |what: &str, kind, description: &str| {
                self.tags.add_own(
                    &controller.name,
                    &format!("_channel{number}_{what}"),
                    kind,
                    description.into(),
                    table,
                )
            };
            let tags = own("online", Kind::Bool, "Whether the subscriber answers").zip(own(
                "problem",
                Kind::String,
                "Why it does not",
            ));
            if let Some((line, (online, problem))) = line.zip(tags) {
                let name = arcstr::format!("{} КЛ{number}", controller.name);
                lines[line].1.push(Device {
                    name,
                    access: Access::Polled,
                    poll: Some(Duration::ZERO),
                    points: [].into(),
                    online,
                    problem,
                });
                controller.channels.push(Channel { number, desk, line });
            }
        }
        if let Some(table) = &table {
            table.finish();
        }
    }

    /// A controller's ВА, АВ, ВД and ДВ, each at its own place. `open` lets a master write those that can be written.
    pub(super) fn served_variables(
        &self,
        name: &str,
        controllers: &[Controller],
        open: bool,
        layout: &mut dyn Layout,
    ) -> Result<Vec<Point>, Mistake> {
        let controller = controllers.iter().find(|controller| controller.name == name).ok_or_else(|| {
            Mistake::new(
                format!("there is no controller {name:?}"),
                suggest(name, controllers.iter().map(|own| own.name.as_str())),
            )
        })?;
        let variables = controller.programs.program.variables().iter().zip(&controller.tags);
        let point = |(variable, id): (&tagway_control::Variable, &Option<_>)| {
            let (id, raw) = ((*id)?, layout.add_named_point(&variable.name)?);
            Some(Point {
                id,
                conversion: Conversion::plain(raw),
                writable: open && self.tags.catalog()[id].writable,
            })
        };
        let points: Vec<Point> = variables.filter_map(point).collect();
        match points.is_empty() {
            true => Err(Mistake::new(
                format!("{name} has no variable that this port can serve"),
                "use protocol = \"lnet\" and a Mikrol program, or list `tags`",
            )),
            false => Ok(points),
        }
    }
}
