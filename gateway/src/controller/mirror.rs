//! A copy of a controller's state, outside the scan thread, from which its tags are published.

use std::collections::BTreeSet;
use std::sync::Arc;

use arcstr::literal;
use tagway_bus::{Bus, Quality, Reading, Timestamp, Value};
use tagway_control::{Machine, Mode, Role};

use super::inputs::Input;
use super::outcome::{Scan, Timing};
use super::outputs::{Output, Wanted};
use super::{Controller, values};
use crate::events::Kind;

pub(super) struct Mirror {
    pub(super) controller: Arc<Controller>,
    pub(super) machine: Machine,
    /// `_scans` and `_overruns`. A pair keeps them as slots after the machine's.
    pub(super) counts: [u64; 2],
    bus: Bus,
    /// Variables that have changed since they were published.
    stale: BTreeSet<usize>,
    /// Whether a retained variable has changed since this was cleared.
    pub(super) is_unsaved: bool,
    /// Variables that a reload has just bound to a tag. The programs must not run on their initial values.
    pub(super) new_inputs: BTreeSet<usize>,
}

impl Mirror {
    pub(super) fn new(bus: &Bus, controller: &Arc<Controller>, machine: Machine) -> Self {
        Self {
            controller: Arc::clone(controller),
            machine,
            counts: [0; 2],
            bus: bus.clone(),
            stale: (0..controller.tags.len()).collect(),
            is_unsaved: false,
            new_inputs: BTreeSet::new(),
        }
    }

    pub(super) fn state(&self) -> Vec<u64> {
        [self.machine.state(), &self.counts].concat()
    }

    /// Takes the place of [`state`](Self::state).
    pub(super) fn load(&mut self, state: &[u64]) {
        let (machine, counts) = state.split_at(self.machine.state().len());
        self.machine.state_mut().copy_from_slice(machine);
        self.counts.copy_from_slice(counts);
        (self.stale, self.is_unsaved) = ((0..self.controller.tags.len()).collect(), true);
    }

    /// Goes on with a changed controller.
    pub(super) fn succeed(&mut self, controller: &Arc<Controller>) {
        let machine = Machine::succeeding(&self.machine, Arc::clone(&controller.programs.program));
        let binding = |controller: &Controller, input: &Input| {
            let variable = &controller.programs.program.variables()[input.variable];
            (variable.name.to_uppercase(), variable.kind(), input.tag)
        };
        let known =
            Vec::from_iter(self.controller.inputs.iter().map(|input| binding(&self.controller, input)));
        let new_inputs = controller
            .inputs
            .iter()
            .filter(|input| !known.contains(&binding(controller, input)))
            .map(|input| input.variable)
            .collect();
        *self = Self {
            counts: self.counts,
            is_unsaved: true,
            new_inputs,
            ..Self::new(&self.bus, controller, machine)
        };
    }

    pub(super) fn value(&self, variable: usize) -> Value {
        values::shown(self.machine.get(variable), &self.machine.program().variables()[variable])
    }

    /// Takes a scan in, and publishes it as one batch. Running times go only with the timing.
    pub(super) fn show(&mut self, scan: &Scan) {
        let (controller, mode, now) = (Arc::clone(&self.controller), self.machine.mode(), Timestamp::now());
        let variables = controller.programs.program.variables();
        for &(slot, contents) in &scan.changes {
            if let Some(count) = (slot as usize).checked_sub(self.machine.state().len()) {
                self.counts[count] = contents;
                continue;
            }
            self.machine.state_mut()[slot as usize] = contents;
            let changed = self.machine.variables_at(slot as usize);
            self.is_unsaved |= variables[changed.clone()].iter().any(|variable| variable.retain);
            self.stale.extend(changed);
        }
        if self.machine.mode() != mode {
            self.stale.extend(0..variables.len());
        }
        let (later, due): (BTreeSet<usize>, _) = self
            .stale
            .iter()
            .partition(|&&variable| variables[variable].is_restless && scan.timing.is_none());
        let mut readings: Vec<Reading> =
            due.into_iter().filter_map(|variable| self.reading(variable, now)).collect();
        readings.iter().for_each(|reading| self.log(reading));
        if let Some(Timing { times, lateness }) = scan.timing {
            let seconds =
                times.into_iter().chain([lateness]).map(|time| Value::Double(time.as_micros() as f64 / 1e6));
            let gauges = self.counts.map(Value::Uint).into_iter().chain(seconds);
            readings.extend(
                controller.gauges.iter().zip(gauges).map(|(&id, value)| Reading::good(id, value, now)),
            );
        }
        scan.messages.iter().for_each(|message| Kind::Message.note(&controller.name, message));
        self.stale = later;
        self.bus.publish(readings);
    }

    /// What each output is to be.
    pub(super) fn outputs(&self) -> Vec<Wanted> {
        let wanted = |output: &Output| {
            if self.machine.mode() != Mode::Run && !self.machine.is_forced(output.variable) {
                return Wanted::Stopped;
            }
            let value = self.value(output.variable);
            Wanted::Value(match &output.scaling {
                Some(scaling) => scaling.to_value(value),
                None => value,
            })
        };
        self.controller.outputs.iter().map(wanted).collect()
    }

    fn reading(&self, variable: usize, time: Timestamp) -> Option<Reading> {
        let (id, role) = (self.controller.tags[variable]?, self.machine.program().variables()[variable].role);
        let quality = match role {
            _ if self.machine.is_forced(variable) => Quality::Forced(literal!("forced in the controller")),
            _ if self.machine.is_bad(variable) => Quality::Uncertain(literal!("its source is not usable")),
            Role::Memory | Role::Output if self.machine.mode() != Mode::Run => {
                Quality::Uncertain(literal!("the controller is not running"))
            }
            _ => Quality::Good,
        };
        Some(Reading { id, value: Some(self.value(variable)), quality, time })
    }

    /// Changes of mode, stage and pause, and faults.
    fn log(&self, reading: &Reading) {
        let name = &self.bus.catalog()[reading.id].name;
        let Some((controller, what @ ("mode" | "stage" | "paused" | "fault"))) = name.split_once("._") else {
            return;
        };
        let (before, Some(value)) = (self.bus.sample(reading.id).value, &reading.value) else { return };
        let stage = self
            .machine
            .program()
            .stages()
            .iter()
            .find(|stage| what == "stage" && *value == Value::Int(stage.number.into()));
        match (what, stage) {
            _ if before.is_none_or(|before| before == *value) => {}
            ("fault", _) if *value == Value::String(literal!("")) => Kind::Mode.note(controller, "no fault"),
            ("fault", _) => Kind::Mode.warn(controller, format!("fault {value}")),
            ("mode", _) => Kind::Mode.note(controller, format!("mode {value}")),
            (_, Some(stage)) => Kind::Stage.note(controller, format!("stage {value} ({:?})", stage.name)),
            _ => Kind::Stage.note(controller, format!("{what} {value}")),
        }
    }
}
