//! The HART keys of the plant file.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use tagway_bus::Bus;
use tagway_hart::Variable;

use super::place::{PLACES, Place, USUAL};
use super::ports::Options;
use super::transmitter::Description;
use crate::drivers::protocol::{Access, Exposed, Layout, Master, Slave, UsualTag};
use crate::drivers::{Conversion, Line, Point, RawType, Role};
use crate::input::Keys;

/// The devices of one loop, or of one HART-IP server.
pub(super) struct Multidrop {
    role: Role,
    options: Options,
    devices: Vec<Description>,
    /// The last device's own `write`.
    open: bool,
}

impl Multidrop {
    pub(super) fn new(role: Role, options: Options) -> Self {
        Self { role, options, devices: Vec::new(), open: false }
    }
}

impl Layout for Multidrop {
    fn add_device(&mut self, keys: &mut Keys<'_>, _: &Path) -> Access {
        let mut device = Description {
            address: keys.integer("address", 0..=63).unwrap_or(0),
            device_id: keys.integer("device_id", 0..=0xFF_FFFF),
            device_type: keys.integer("device_type", 0..=u16::MAX),
            ..Description::default()
        };
        if device.device_type.is_some() && !keys.has("device_id") {
            keys.error(
                "device_type",
                "a long address takes `device_id` too",
                "add it, or remove `device_type`",
            );
        }
        if self.role == Role::Poll {
            device.accepts_replacement = keys.get("accept_replacement").unwrap_or_default();
            device.acknowledges_changes = keys.get("acknowledge_changes").unwrap_or_default();
            self.open = keys.get("write").unwrap_or_default();
            if self.open && (keys.has("tags") || keys.has("tags_file")) {
                keys.error(
                    "write",
                    "on a device, `write` opens the tags that it has with no tag list",
                    "move it to the tags",
                );
            }
        }
        self.devices.push(device);
        Access::Polled
    }

    fn add_usual_points(&mut self) -> Vec<UsualTag> {
        let Some(device) = self.devices.last_mut() else { return Vec::new() };
        device.places = PLACES[..USUAL].iter().map(|(_, place, _)| *place).collect();
        let tag = |&(name, place, description): &(&str, Place, &str)| UsualTag {
            name: name.into(),
            conversion: Conversion::plain(place.raw_type()),
            writable: self.open && place.can_be_written() && !matches!(place, Place::Unit(_)),
            unit: match place {
                Place::Variable(Variable::CURRENT) => "mA",
                Place::Variable(Variable::PERCENT) => "%",
                Place::Damping => "s",
                _ => "",
            }
            .into(),
            description: description.into(),
            range: None,
        };
        PLACES[..USUAL].iter().map(tag).collect()
    }

    fn add_point(&mut self, keys: &mut Keys<'_>, writable: bool) -> Option<RawType> {
        let place = keys.require("at", "\"pv\"").get_with("at", Place::parse);
        let typed = RawType::read(keys, u16::MAX, Some(1)).flatten();
        let (place, places) = (place?, &mut self.devices.last_mut()?.places);
        if typed.is_some_and(|typed| typed.kind() != place.raw_type().kind()) {
            keys.error("type", format!("this is a {}", place.raw_type().kind()), "remove `type`");
        }
        if writable && !place.can_be_written() {
            keys.error(
                "write",
                "HART has no command that writes this",
                "tag, descriptor, message, long_tag, the range, damping and pv_unit can be written",
            );
        }
        if self.role == Role::Serve && (places.contains(&place) || !super::devices::can_serve(place)) {
            keys.error(
                "at",
                "this place is taken, or is not one for a tag",
                "serve tags as variables, labels, the range or damping",
            );
        }
        places.push(place);
        Some(place.raw_type())
    }

    fn extent(&self, device: usize, point: usize) -> Range<u64> {
        let places = &self.devices[device].places;
        let at = (device as u64) << 32
            | places.iter().position(|&place| place == places[point]).unwrap_or(point) as u64;
        at..at + 1
    }

    fn address(&self, device: usize, point: usize) -> String {
        let device = &self.devices[device];
        format!("{} {:?} {:?}", device.address, device.device_id, device.places[point])
    }

    fn master(&self, line: &Line, _: &Bus) -> Box<dyn Master> {
        Box::new(super::master::Polling::new(line, self.options, &self.devices))
    }

    fn slave(&self, line: &Line, devices: &[Arc<[Point]>], exposed: &Exposed) -> Arc<dyn Slave> {
        Arc::new(super::devices::Devices::new(
            line,
            self.options,
            self.role,
            self.devices.iter().zip(devices),
            exposed,
        ))
    }
}
