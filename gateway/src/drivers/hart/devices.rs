//! Tags as HART devices, for `[serve.*]` and for `tagway sim`.

use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use tagway_bus::{Value, WriteError};
use tagway_hart::{Device, Frame, Responder, ResponseCode, Variable, units};
use tokio::sync::Mutex;

use super::place::Place;
use super::ports::{self, Options};
use super::transmitter::Description;
use crate::drivers::protocol::{Exposed, Slave};
use crate::drivers::{Line, Link, Point, Role, Settings, link};

const KILOPASCAL: u8 = 12;

type Placed = Vec<(Place, Point)>;

pub(super) struct Devices {
    line: Line,
    options: Options,
    /// A simulated device keeps its own settings. A served one has only those that are tags.
    is_simulated: bool,
    exposed: Exposed,
    devices: Vec<(Mutex<Device>, Placed)>,
}

pub(super) fn can_serve(place: Place) -> bool {
    matches!(place, Place::Variable(_)) || setting(&Device::new(0, 0), place).is_some()
}

fn setting(device: &Device, place: Place) -> Option<Value> {
    Some(match place {
        Place::Tag => Value::String(device.labels.tag.as_str().into()),
        Place::Descriptor => Value::String(device.labels.descriptor.as_str().into()),
        Place::Message => Value::String(device.message.as_str().into()),
        Place::LongTag => Value::String(device.long_tag.as_str().into()),
        Place::LowerRange => Value::from_f32(device.output.range.lower),
        Place::UpperRange => Value::from_f32(device.output.range.upper),
        Place::Damping => Value::from_f32(device.output.damping),
        _ => return None,
    })
}

impl Devices {
    pub(super) fn new<'a>(
        line: &Line,
        options: Options,
        role: Role,
        devices: impl Iterator<Item = (&'a Description, &'a Arc<[Point]>)>,
        exposed: &Exposed,
    ) -> Self {
        let is_simulated = role == Role::Poll;
        let device = |(description, points): (&Description, &Arc<[Point]>)| {
            let mut device = Device::new(
                description.address,
                description.device_id.unwrap_or(1 + u32::from(description.address)),
            );
            device.identity.expanded_type = description.device_type.unwrap_or(device.identity.expanded_type);
            (device.labels.tag, device.long_tag) = (
                if is_simulated { format!("SIM-{}", description.address) } else { "TAGWAY".into() },
                line.name.to_string(),
            );
            let placed = description.places.iter().copied().zip(points.iter().cloned());
            // A simulated current follows the primary variable, as a real one does.
            let is_used = |(place, _): &(Place, _)| {
                !is_simulated
                    || matches!(place, Place::Variable(code) if !matches!(*code, Variable::PERCENT | Variable::CURRENT))
            };
            (Mutex::new(device), placed.filter(is_used).collect())
        };
        Self {
            line: line.clone(),
            options,
            is_simulated,
            exposed: exposed.clone(),
            devices: devices.map(device).collect(),
        }
    }

    /// Brings a device up to date with its tags.
    fn refresh(&self, device: &mut Device, points: &[(Place, Point)]) {
        let before = settings(device, points);
        for ((place, point), raw) in
            points.iter().zip(self.exposed.read_marked(points.iter().map(|(_, point)| point)))
        {
            let number = raw.as_ref().and_then(|(raw, _)| raw.as_f64()).map(|number| number as f32);
            let text =
                if let Some((Value::String(text), _)) = &raw { text.to_string() } else { String::new() };
            match *place {
                Place::Variable(code) => {
                    let unit = units::code(&self.exposed.unit(point)).unwrap_or(if self.is_simulated {
                        KILOPASCAL
                    } else {
                        units::NONE
                    });
                    let mut variable =
                        number.map_or(Variable::bad(code, unit), |number| Variable::good(code, unit, number));
                    if let Some((_, true)) = raw {
                        variable.status = Some(0x80);
                    }
                    device.variables.insert(code, variable);
                    if code == Variable::PV {
                        (device.output.range.unit, device.limits.range.unit) = (unit, unit);
                    }
                }
                Place::Tag => device.labels.tag = text,
                Place::Descriptor => device.labels.descriptor = text,
                Place::Message => device.message = text,
                Place::LongTag => device.long_tag = text,
                Place::LowerRange => device.output.range.lower = number.unwrap_or(f32::NAN),
                Place::UpperRange => device.output.range.upper = number.unwrap_or(f32::NAN),
                _ => device.output.damping = number.unwrap_or(f32::NAN),
            }
        }
        if settings(device, points) != before {
            device.note_change();
        }
    }

    /// Passes on what a master has set. `Ok(false)` if the tags may or may not have it.
    async fn pass_on(
        &self,
        before: &Device,
        after: &Device,
        points: &[(Place, Point)],
        command: u8,
    ) -> Result<bool, ResponseCode> {
        const BURST_COMMANDS: [u8; 2] = [108, 109];
        let is_write =
            before.identity.changes != after.identity.changes || before.fixed_current != after.fixed_current;
        if self.is_simulated || !is_write || BURST_COMMANDS.contains(&command) {
            return Ok(true);
        }
        let written: &[Place] = match command {
            17 => &[Place::Message],
            18 => &[Place::Tag, Place::Descriptor],
            22 => &[Place::LongTag],
            34 => &[Place::Damping],
            35 => &[Place::LowerRange, Place::UpperRange],
            _ => &[],
        };
        let mut raws = Vec::new();
        for &place in written {
            match (
                points.iter().find(|(other, point)| *other == place && point.writable),
                setting(after, place),
            ) {
                (Some((_, point)), Some(raw)) => raws.push((point, raw)),
                (_, unchanged) if unchanged == setting(before, place) => {}
                _ => return Err(ResponseCode::WRITE_PROTECTED),
            }
        }
        if raws.is_empty() {
            return Err(ResponseCode::WRITE_PROTECTED);
        }
        match self.exposed.write(raws).await {
            Ok(()) => Ok(true),
            Err(WriteError::Rejected(_)) => Err(ResponseCode::INVALID_SELECTION),
            Err(WriteError::NotSent(_) | WriteError::Refused(_)) => Err(ResponseCode::DEVICE_SPECIFIC),
            Err(WriteError::Unknown(_)) => Ok(false),
        }
    }
}

/// As text, in which not-a-number equals itself.
fn settings(device: &Device, points: &[(Place, Point)]) -> Vec<String> {
    points.iter().filter_map(|(place, _)| Some(setting(device, *place)?.to_string())).collect()
}

#[async_trait]
impl Responder for Devices {
    async fn answer(&self, request: &Frame) -> Option<Frame> {
        for (device, points) in &self.devices {
            let mut device = device.lock().await;
            self.refresh(&mut device, points);
            let mut changed = device.clone();
            let Some(reply) = changed.answer(request) else { continue };
            return match self.exposed.counted(self.pass_on(&device, &changed, points, request.command).await)
            {
                Ok(true) => {
                    *device = changed;
                    Some(reply)
                }
                // HART has no code for "perhaps".
                Ok(false) => None,
                Err(code) => Some(device.refuse(request, code)),
            };
        }
        None
    }

    async fn bursts(&self) -> Vec<Frame> {
        let mut frames = Vec::new();
        for (device, points) in &self.devices {
            let mut device = device.lock().await;
            self.refresh(&mut device, points);
            frames.extend(device.burst());
        }
        frames
    }
}

#[async_trait]
impl Slave for Devices {
    async fn serve(&self, link: &mut Link) -> io::Error {
        self.options
            .serve(&self.line.name, &self.line.settings, std::mem::replace(link, link::closed()), false, self)
            .await
    }

    async fn open<'a>(
        &'a self,
        settings: &Settings,
        attached: Option<Link>,
    ) -> Result<BoxFuture<'a, io::Error>, String> {
        let (link, marked) = match attached {
            Some(link) => (link, false),
            None => ports::open_port(settings, &link::opener, self.is_simulated).await?,
        };
        Ok(Box::pin(self.options.serve(&self.line.name, &self.line.settings, link, marked, self)))
    }
}
