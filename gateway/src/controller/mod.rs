//! `[controller.*]` at work: programs that are scanned against the bus.
//!
//! The [`scan`] has a thread of its own. It reads [`inputs`] from the bus, and hands what each scan has changed
//! to [`live`]. That waits for a standby through [`pairing`], and then shows it as tags through a [`mirror`].
//! The outputs go by [`dispatch`] to a [`gate`] on their node, which keeps the [`outputs`] in the devices.

mod arbiter;
mod dispatch;
mod gate;
pub(crate) mod inputs;
mod live;
mod mirror;
mod outcome;
pub(crate) mod outputs;
mod pairing;
mod programs;
mod saving;
mod scan;
pub(crate) mod values;

use std::time::Duration;

use arcstr::ArcStr;
use tagway_bus::{Kind, TagId};
use tagway_control::{Machine, Time};
use tagway_proto::nodes::v1::{Post, post};

pub(crate) use self::arbiter::{Arbiter, embedded};
pub(crate) use self::gate::Gate;
use self::inputs::Input;
pub(crate) use self::live::Live;
use self::outputs::Output;
pub(crate) use self::programs::Programs;
use crate::drivers::Desk;

pub(crate) const USUAL_CYCLE: Duration = Duration::from_millis(10);
pub(crate) const USUAL_WATCHDOG: Duration = Duration::from_millis(150);
pub(crate) const USUAL_HOLD: Duration = Duration::from_millis(500);
pub(crate) const USUAL_TAKEOVER: Duration = Duration::from_millis(100);

/// A controller's tags besides its variables: name, kind, unit and description.
pub(crate) const GAUGES: [(&str, Kind, &str, &str); 7] = [
    ("_scans", Kind::Uint, "", "Scans since the start"),
    ("_overruns", Kind::Uint, "", "Cycles that were missed"),
    ("_scan_time", Kind::Double, "s", "How long the last scan took"),
    ("_scan_time_min", Kind::Double, "s", "The shortest"),
    ("_scan_time_max", Kind::Double, "s", "The longest"),
    ("_lateness", Kind::Double, "s", "How late a scan began: the 99th percentile of the last 1,000"),
    ("_output_problem", Kind::String, "", "Why an output is not as the program wants it"),
];

/// A controller, as the plant file describes it.
pub(crate) struct Controller {
    pub(crate) name: ArcStr,
    /// Its index among the plant's.
    pub(crate) seat: usize,
    /// One, or a pair.
    pub(crate) nodes: Vec<usize>,
    pub(crate) arbiter: Option<Arbiter>,
    pub(crate) hold: Duration,
    pub(crate) takeover: Duration,
    /// A digest of what the nodes of its outputs and its arbiter must agree on with it.
    pub(crate) settings: u64,
    /// A digest of what a pair's two nodes must agree on besides: programs, cycle and inputs.
    pub(crate) behaviour: u64,
    /// Fingerprints for a reload: of where it runs, of its outputs, and of everything.
    pub(crate) placing: u64,
    pub(crate) wiring: u64,
    pub(crate) fingerprint: u64,
    pub(crate) programs: Programs,
    pub(crate) cycle: Duration,
    pub(crate) watchdog: Duration,
    pub(crate) inputs: Vec<Input>,
    pub(crate) outputs: Vec<Output>,
    pub(crate) channels: Vec<Channel>,
    /// Whether it starts with its retained variables.
    pub(crate) starts_warm: bool,
    /// For each variable, its tag. A hidden one has none.
    pub(crate) tags: Vec<Option<TagId>>,
    /// In the order of [`GAUGES`].
    pub(crate) gauges: Vec<TagId>,
}

/// КЛ6 or КЛ7.
pub(crate) struct Channel {
    pub(crate) number: u8,
    pub(crate) desk: Desk,
    /// Its index among the plant's.
    pub(crate) line: usize,
}

impl Controller {
    /// With the usual settings, and bound to nothing.
    pub(crate) fn new(name: ArcStr, programs: Programs) -> Self {
        let (seat, arbiter, settings, inputs, outputs, channels, tags, gauges) = Default::default();
        Self {
            name,
            seat,
            nodes: vec![0],
            arbiter,
            hold: USUAL_HOLD,
            takeover: USUAL_TAKEOVER,
            settings,
            behaviour: 0,
            placing: 0,
            wiring: 0,
            fingerprint: 0,
            programs,
            cycle: USUAL_CYCLE,
            watchdog: USUAL_WATCHDOG,
            inputs,
            outputs,
            channels,
            starts_warm: true,
            tags,
            gauges,
        }
    }

    pub(crate) fn is_pair(&self) -> bool {
        self.nodes.len() > 1
    }

    pub(crate) fn output_nodes(&self) -> Vec<usize> {
        self.outputs
            .iter()
            .map(|output| output.node)
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// Scans once. A fault stops the machine, and so does an output that no device could be given.
    pub(crate) fn scan(&self, machine: &mut Machine, time: Time, is_overdue: &mut dyn FnMut() -> bool) {
        if let Err(fault) = machine.scan(time, is_overdue) {
            return machine.halt(&self.programs.describe(&fault));
        }
        let variables = self.outputs.iter().map(|output| &self.programs.program.variables()[output.variable]);
        let mut reals = variables.filter(|variable| variable.kind() == tagway_control::Kind::Real);
        if let Some(output) =
            reals.find(|real| !f64::from_bits(machine.state()[real.slots().start]).is_finite())
        {
            machine.halt(&format!("the output {} is not a finite number", output.name));
        }
    }

    /// The tags that its scan looks at.
    pub(crate) fn watched(&self) -> impl Iterator<Item = TagId> {
        let checked = self.outputs.iter().filter(|output| output.fault.is_some());
        self.inputs.iter().map(|input| input.tag).chain(checked.map(|output| output.tag))
    }

    fn post(&self, body: post::Body) -> Post {
        Post {
            node: String::new(),
            controller: self.name.to_string(),
            settings: self.settings,
            program: self.behaviour,
            body: Some(body),
        }
    }
}
