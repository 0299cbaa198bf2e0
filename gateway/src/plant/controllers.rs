//! `[controller.*]`.

use std::time::Duration;

use tagway_bus::{Kind, Tag, TagId, Value};
use tagway_control::{Role, Variable};

use super::Reader;
use super::pairs::Placing;
use super::storage::Devices;
use super::tags::check_name;
use crate::controller::inputs::{Input, OnBad};
use crate::controller::outputs::Output;
use crate::controller::{Controller, GAUGES, Programs, USUAL_CYCLE, USUAL_WATCHDOG, values};
use crate::drivers::{Conversion, Device, Line, RawType};
use crate::input::{Cell, FromCell, Keys, Mistake, fingerprint};
use crate::memory::MemoryTag;

const COMMANDS: [&str; 3] = ["_mode", "_stage", "_paused"];
const MILLISECOND: Duration = Duration::from_millis(1);

/// A variable, and the table that binds it.
type Binding<'a> = (usize, Keys<'a>);
/// A controller that has its tags, its table, and its inputs and outputs still to be bound.
type Declared<'a> = (Controller, Keys<'a>, [Vec<Binding<'a>>; 2]);

impl Reader<'_> {
    /// Every controller gets its tags before any is bound, since one may read another's.
    pub(super) fn declare_controllers<'k>(
        &mut self,
        plant: &mut Keys<'k>,
        lines: &mut [(Line, Vec<Device>)],
    ) -> Vec<Declared<'k>> {
        plant
            .named_tables("controller")
            .filter_map(|(name, keys)| self.controller(name, keys, lines))
            .collect()
    }

    pub(super) fn bind_controllers(
        &mut self,
        plant: &mut Keys<'_>,
        declared: Vec<Declared<'_>>,
        lines: &mut [(Line, Vec<Device>)],
        memory: &[MemoryTag],
    ) -> Vec<Controller> {
        let (cluster, devices) = (self.cluster(plant), Devices::new(lines));
        let bind = |(mut controller, keys, [inputs, outputs]): Declared<'_>| {
            controller.inputs =
                inputs.into_iter().filter_map(|binding| self.input(&controller, binding)).collect();
            controller.outputs = outputs
                .into_iter()
                .filter_map(|binding| self.output(&controller, binding, &devices, memory))
                .collect();
            self.complete(&mut controller, &cluster, &keys);
            let outputs = controller
                .outputs
                .iter()
                .map(|own| format!("{:?}", (own.tag, own.node, own.place, &own.conversion)));
            controller.wiring = fingerprint((controller.settings, Vec::from_iter(outputs)));
            let inputs = Vec::from_iter(controller.watched().map(|id| (id, self.map.whereabouts(id))));
            controller.fingerprint =
                fingerprint((controller.fingerprint, controller.placing, controller.wiring, inputs));
            controller
        };
        let mut controllers = Vec::from_iter(declared.into_iter().map(bind));
        controllers.iter_mut().for_each(|controller| super::channels::couple(controller, lines));
        controllers
    }

    fn controller<'k>(
        &mut self,
        name: &str,
        mut keys: Keys<'k>,
        lines: &mut [(Line, Vec<Device>)],
    ) -> Option<Declared<'k>> {
        check_name(name, &keys);
        let Placing { nodes, hold, takeover } = self.placing(&mut keys);
        let (encoding, problems) = (keys.get("encoding"), keys.problems());
        let load = |files: Vec<&str>| {
            Programs::load(
                &Vec::from_iter(files.iter().map(|file| self.folder.join(file))),
                encoding,
                problems,
            )
        };
        let programs = keys.require("programs", "[\"logic.st\"]").get_with("programs", load).flatten();
        let cycle = keys.duration("cycle", MILLISECOND..=60_000 * MILLISECOND).unwrap_or(USUAL_CYCLE);
        let watchdog = keys.duration("watchdog", MILLISECOND..=6000 * MILLISECOND).unwrap_or(USUAL_WATCHDOG);
        let tables = ["inputs", "outputs"].map(|key| keys.table(key));
        let starts_warm = keys.choice("start", &[("warm", true), ("cold", false)]).unwrap_or(true);
        let Some(programs) = programs else {
            keys.table("channels");
            keys.finish();
            self.tags.excuse(name);
            return None;
        };
        let mut controller = Controller {
            cycle,
            watchdog,
            starts_warm,
            nodes,
            hold,
            takeover,
            fingerprint: fingerprint((keys.fingerprint(), problems.take_files())),
            ..Controller::new(name.into(), programs)
        };
        self.seat(&mut controller, &keys)?;
        self.channels(&mut controller, &mut keys, lines);
        keys.finish();
        let programs = &controller.programs;
        let [inputs, outputs] = tables.map(|table| {
            let found = |(name, keys): (&str, Keys<'k>)| {
                Some((
                    programs
                        .find(name)
                        .map_err(|Mistake { cause, help }| keys.error("", cause, help))
                        .ok()?,
                    keys,
                ))
            };
            Vec::from_iter(
                table.into_iter().flat_map(|table| table.into_abbreviated("tag")).filter_map(found),
            )
        });

        let mut tags = Vec::new();
        for (index, variable) in programs.program.variables().iter().enumerate() {
            let mut tag = values::tag(format!("{name}.{}", variable.name), variable);
            let is_bound = inputs.iter().chain(&outputs).any(|(bound, _)| *bound == index);
            tag.writable = if variable.role == Role::System {
                COMMANDS.contains(&variable.name.as_str())
            } else {
                !is_bound && variable.role != Role::Output
            };
            tags.push(if variable.role == Role::Hidden {
                None
            } else {
                Some(self.tags.add_whole(tag, &keys)?)
            });
        }
        let gauge = |(gauge, kind, unit, description): (&str, Kind, &str, &str)| {
            let mut tag = Tag::new(format!("{name}.{gauge}"), kind);
            (tag.unit, tag.description) = (unit.into(), description.into());
            self.tags.add_whole(tag, &keys)
        };
        let gauges = GAUGES.into_iter().map(gauge).collect::<Option<_>>()?;
        Some((Controller { tags, gauges, ..controller }, keys, [inputs, outputs]))
    }

    fn bound_tag(&self, variable: &Variable, keys: &mut Keys<'_>) -> Option<TagId> {
        let name = keys.require("tag", "\"tank.level\"").get::<&str>("tag")?;
        let id = self.tags.find(name, keys, "tag")?;
        let (own, other) = (values::kind(variable), self.tags.catalog()[id].kind);
        if (own == Kind::String) != (other == Kind::String)
            || [own, other].contains(&Kind::Bool) && [own, other].contains(&Kind::Double)
        {
            keys.error(
                "tag",
                format!("{} is a {own}, and {name} a {other}", variable.name),
                "bind it to a tag of its kind",
            );
        }
        Some(id)
    }

    fn input(&self, controller: &Controller, (index, mut keys): Binding<'_>) -> Option<Input> {
        let variable = &controller.programs.program.variables()[index];
        let tag = self.bound_tag(variable, &mut keys);
        let on_bad = keys.get_with("on_bad", |cell: Cell<'_>| match <&str>::from_cell(cell) {
            Ok("keep" | "hold") => Ok(OnBad::Keep),
            Ok("stop") => Ok(OnBad::Stop),
            _ => values::typed(cell, variable)
                .map(OnBad::Substitute)
                .map_err(|mistake| Mistake::new(mistake.cause, "write \"keep\", \"stop\" or a value")),
        });
        let (catches_pulses, scaling) =
            (keys.get("pulse_catch").unwrap_or_default(), scaling(variable, &mut keys));
        keys.finish();
        if matches!(variable.role, Role::Output | Role::System | Role::Hidden) {
            keys.error(
                "",
                format!("{} cannot be an input", variable.name),
                "bind a variable that the programs only read",
            );
        }
        Some(Input {
            variable: index,
            tag: tag?,
            on_bad: on_bad.unwrap_or(OnBad::Keep),
            catches_pulses,
            scaling,
            fault: controller.programs.program.module_fault(index),
        })
    }

    fn output(
        &mut self,
        controller: &Controller,
        (index, mut keys): Binding<'_>,
        devices: &Devices<'_>,
        memory: &[MemoryTag],
    ) -> Option<Output> {
        let variable = &controller.programs.program.variables()[index];
        let id = self.bound_tag(variable, &mut keys);
        let chosen = keys.get_with("on_stop", |cell: Cell<'_>| match <&str>::from_cell(cell) {
            Ok("hold") => Ok(Some(None)),
            Ok("off") => Ok(None),
            _ => values::typed(cell, variable)
                .map(|value| Some(Some(value)))
                .map_err(|mistake| Mistake::new(mistake.cause, "write \"off\", \"hold\" or a value")),
        });
        let scaling = scaling(variable, &mut keys);
        keys.finish();
        let (id, catalog) = (id?, self.tags.catalog());
        let tag = &catalog[id];
        let on_stop: Option<Value> = chosen
            .flatten()
            .unwrap_or(Some(values::off(tag.kind)))
            .map(|value| scaling.iter().fold(value, |value, scaling| scaling.to_value(value)))
            .map(|value| value.nearest(tag.kind).unwrap_or(value));
        let node = self.map.node_of(id);
        if node.is_none() {
            keys.error(
                "tag",
                format!("{} belongs to a pair, and so to no one node", tag.name),
                "bind it there as an input instead",
            );
        } else if !tag.writable {
            keys.error("tag", format!("{} is read-only", tag.name), "give it `write = true`");
        } else if let Some(writer) = catalog.reserved_for(id) {
            keys.error(
                "tag",
                format!("{} is already an output of {writer}", tag.name),
                "an output has one owner",
            );
        } else if let Some(Err(error)) = on_stop.as_ref().map(|value| tag.accept(value)) {
            keys.error(
                "on_stop",
                format!("its stop state does not fit {}: {error}", tag.name),
                "give `on_stop` a value that does, or \"hold\"",
            );
        }
        let aliases = devices.aliases(id);
        let single =
            memory.iter().any(|own| own.id == id && own.single).then(|| Conversion::plain(RawType::F32));
        let conversion = devices.conversion(id).cloned().or(single);
        for alias in aliases.iter().map(|point| point.id).chain([id]) {
            self.tags.reserve(alias, controller.name.clone());
        }
        Some(Output {
            variable: index,
            tag: id,
            node: node?,
            place: devices.place(id),
            on_stop,
            scaling,
            fault: controller.programs.program.module_fault(index),
            conversion,
        })
    }
}

/// A binding's conversion: `tag = variable * scale + offset`.
fn scaling(variable: &Variable, keys: &mut Keys<'_>) -> Option<Conversion> {
    let raw = match values::kind(variable) {
        Kind::Bool | Kind::String => return None,
        _ => RawType::F64,
    };
    Conversion::read(keys, Some(raw)).filter(Conversion::is_scaled)
}
