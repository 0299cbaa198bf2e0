//! A device's replies as readings, with the quality that its status bytes give them.

use std::collections::HashMap;

use arcstr::{ArcStr, literal};
use tagway_bus::{Quality, Value};
use tagway_hart::{Answer, Command, Response, ResponseCode, Status, Trust, Variable, units};

use super::place::Place;
use crate::drivers::protocol::Readings;
use crate::input::hex;

/// Each variable's own status, as command 9 last gave it. It also holds for a burst of command 3.
pub(super) type Statuses = HashMap<u8, u8>;

pub(super) struct Report<'a> {
    pub(super) places: &'a [Place],
    pub(super) statuses: &'a mut Statuses,
    pub(super) readings: &'a mut Readings,
}

/// The variables that a command's reply should hold.
fn variables(command: &Command) -> Vec<u8> {
    match command {
        Command::ReadPrimaryVariable => vec![Variable::PV],
        Command::ReadCurrentAndPercent => vec![Variable::CURRENT, Variable::PERCENT],
        Command::ReadDynamicVariables => (Variable::CURRENT..=Variable::QV).collect(),
        Command::ReadVariables(codes) => codes.clone(),
        _ => Vec::new(),
    }
}

impl Report<'_> {
    /// `command` has brought nothing, so whatever it reads is bad.
    pub(super) fn failure(&mut self, command: &Command, reason: &ArcStr) {
        let codes = variables(command);
        for (point, place) in self.places.iter().enumerate() {
            let is_its = match place {
                Place::Variable(code) | Place::Unit(code) => codes.contains(code),
                Place::MoreStatus => *command == Command::ReadMoreStatus,
                _ => place.setting().as_ref() == Some(command),
            };
            if is_its {
                self.readings.bad(point, reason.clone());
            }
        }
    }

    pub(super) fn answer(&mut self, command: &Command, answer: &Answer, response: &Response) {
        let text = |text: &str| Value::String(text.into());
        self.put(Place::Status, Value::Uint(response.status.0.into()));
        match answer {
            Answer::Identity(identity) => {
                self.statuses.clear();
                self.put(Place::Manufacturer, Value::Uint(identity.manufacturer.into()));
                self.put(Place::DeviceType, Value::Uint(identity.expanded_type.into()));
                self.put(Place::DeviceId, Value::Uint(identity.device_id.into()));
                self.put(Place::Revision, Value::Uint(identity.revision.into()));
            }
            Answer::Variables(found) => {
                for (slot, code) in variables(command).into_iter().enumerate() {
                    // Asked for the primary variable, a device may name its own code for that.
                    let variable = found.get(slot).filter(|found| {
                        found.code == code || code >= Variable::PV && found.code < Variable::PERCENT
                    });
                    self.variable(code, variable.copied(), response);
                }
            }
            Answer::Labels(labels) => {
                self.put(Place::Tag, text(&labels.tag));
                self.put(Place::Descriptor, text(&labels.descriptor));
                self.put(Place::Date, text(&labels.date.to_string()));
            }
            Answer::Message(message) => self.put(Place::Message, text(message)),
            Answer::LongTag(tag) => self.put(Place::LongTag, text(tag)),
            Answer::Output(output) => {
                self.measure(Place::LowerRange, output.range.lower, output.range.unit, Quality::Good);
                self.measure(Place::UpperRange, output.range.upper, output.range.unit, Quality::Good);
                self.put(Place::Damping, Value::from_f32(output.damping));
            }
            Answer::Limits(limits) => {
                self.measure(Place::LowerLimit, limits.range.lower, limits.range.unit, Quality::Good);
                self.measure(Place::UpperLimit, limits.range.upper, limits.range.unit, Quality::Good);
            }
            Answer::Raw(bytes) if *command == Command::ReadMoreStatus => {
                self.put(Place::MoreStatus, text(&hex::encode(bytes)))
            }
            _ => {}
        }
    }

    fn variable(&mut self, code: u8, variable: Option<Variable>, response: &Response) {
        let mut variable = variable.unwrap_or(Variable::bad(code, units::NOT_USED));
        self.statuses.extend(
            variable.status.filter(|_| variable.unit != units::NOT_USED).map(|status| (code, status)),
        );
        // The per cent of range is the primary variable in another unit.
        let own = if code == Variable::PERCENT { Variable::PV } else { code };
        variable.status = variable.status.or(self.statuses.get(&own).copied());
        self.put(Place::Unit(code), Value::String(units::name(variable.unit).into()));
        self.measure(
            Place::Variable(code),
            variable.value,
            variable.unit,
            quality(code, variable.trust(), response),
        );
    }

    fn put(&mut self, place: Place, value: Value) {
        for point in (0..self.places.len()).filter(|&point| self.places[point] == place) {
            self.readings.good(point, None, || Ok(value.clone()));
        }
    }

    fn measure(&mut self, place: Place, value: f32, unit: u8, quality: Quality) {
        let (name, bits, raw) =
            (units::name(unit), Some(value.to_bits().into()), || Ok(Value::from_f32(value)));
        for point in (0..self.places.len()).filter(|&point| self.places[point] == place) {
            let stated = self
                .readings
                .unit(point, &name)
                .filter(|stated| !name.is_empty() && units::code(stated).is_some_and(|code| code != unit));
            match (&quality, stated) {
                (Quality::Bad(reason), _) => self.readings.bad(point, reason.clone()),
                (_, Some(stated)) => self.readings.bad(
                    point,
                    arcstr::format!("the device gives it in {name}, and the plant file says {stated}"),
                ),
                (Quality::Good, None) => self.readings.good(point, bits, raw),
                (_, None) => self.readings.qualified(point, quality.clone(), bits, raw),
            }
        }
    }
}

fn quality(code: u8, trust: Trust, &Response { status, warning, .. }: &Response) -> Quality {
    const UPDATE_FAILURE: ResponseCode = ResponseCode(8);
    let is_primary = matches!(code, Variable::PV | Variable::PERCENT | Variable::CURRENT);
    let out_of_limits = if is_primary { Status::PV_OUT_OF_LIMITS } else { Status::OTHER_OUT_OF_LIMITS };
    match trust {
        Trust::NotUsed => Quality::Bad(literal!("the device has no such variable")),
        _ if status.has(Status::MALFUNCTION) => Quality::Bad(literal!("the device reports a malfunction")),
        Trust::Bad => Quality::Bad(literal!("the device marks it as bad")),
        Trust::NotANumber => Quality::Bad(literal!("the device gives not-a-number")),
        Trust::Inaccurate => Quality::Uncertain(literal!("the device marks it as inaccurate")),
        Trust::Limited => Quality::Uncertain(literal!("it is held at a limit")),
        _ if status.has(out_of_limits) => {
            Quality::Uncertain(literal!("it is out of the sensor's limits, or may be"))
        }
        _ if is_primary && status.has(Status::CURRENT_SATURATED) => {
            Quality::Uncertain(literal!("the loop current is saturated"))
        }
        _ if warning == Some(UPDATE_FAILURE) => {
            Quality::Uncertain(literal!("the device could not update it"))
        }
        Trust::Fixed => Quality::Forced(literal!("set by hand in the device")),
        _ if code == Variable::CURRENT && status.has(Status::CURRENT_FIXED) => {
            Quality::Forced(literal!("the loop current is fixed"))
        }
        Trust::Good => Quality::Good,
    }
}
