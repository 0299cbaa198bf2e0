//! Field lines. Everything but the protocols' own bytes is written once, here.
//!
//! [`poll`] is the master's side of a line, and [`serve`] the device's side. Each talks to a
//! protocol through the traits in [`protocol`], and each protocol has one adapter.

mod backoff;
pub(crate) mod can;
mod conversion;
mod exposed;
mod hart;
mod health;
mod link;
mod lnet;
mod modbus;
pub(crate) mod poll;
mod port;
pub(crate) mod probe;
pub(crate) mod protocol;
pub(crate) mod serve;
mod settings;
pub(crate) mod tap;
mod udp;

use std::sync::Arc;
use std::time::Duration;

use arcstr::ArcStr;
use tagway_bus::TagId;

pub(crate) use self::conversion::{Conversion, RawType};
pub(crate) use self::health::{HealthTags, NOT_YET};
pub(crate) use self::link::{Link, SerialLink};
pub(crate) use self::lnet::Desk;
pub(crate) use self::port::{Medium, Port, Role, Serial};
use self::protocol::{Access, Layout, Protocol};
pub(crate) use self::settings::Settings;

/// Why the tags of a line that a reload has changed are bad, until they have been read again.
pub(crate) const RELOADED: ArcStr = arcstr::literal!("its line has been reloaded");

/// Every protocol, by its name in the plant file.
pub(crate) static PROTOCOLS: &[&dyn Protocol] =
    &[&modbus::RTU, &modbus::TCP, &modbus::ASCII, &lnet::Lnet, &can::Can, &hart::LOOP, &hart::IP];

/// The protocol of this name, in any letter case.
pub(crate) fn protocol(name: &str) -> Result<&'static dyn Protocol, crate::input::Mistake> {
    let known = PROTOCOLS.iter().copied().find(|protocol| protocol.name().eq_ignore_ascii_case(name.trim()));
    known.ok_or_else(|| {
        let help = crate::input::suggest(name, PROTOCOLS.iter().map(|protocol| protocol.name()));
        crate::input::Mistake::new(format!("{name:?} is not a protocol"), help)
    })
}

/// A port and what is spoken on it, as the plant file describes them.
#[derive(Clone)]
pub(crate) struct Line {
    pub(crate) name: ArcStr,
    pub(crate) protocol: &'static str,
    pub(crate) settings: Settings,
    pub(crate) layout: Arc<dyn Layout>,
    pub(crate) health: HealthTags,
    /// In the order of [`Protocol::gauges`].
    pub(crate) gauges: Arc<[TagId]>,
    /// The masters that a served port admits. With none, it admits all.
    pub(crate) allowed: Arc<[ipnet::IpNet]>,
    /// Of its tables and their files. A reload leaves it running if this stays.
    pub(crate) fingerprint: u64,
}

impl Line {
    fn tap(&self) -> tap::Tap {
        tap::Tap::new(&self.name, self.settings.trace)
    }
}

/// A device on a line.
#[derive(Clone)]
pub(crate) struct Device {
    pub(crate) name: ArcStr,
    pub(crate) access: Access,
    /// `None` unless it is polled.
    pub(crate) poll: Option<Duration>,
    /// In the order of the line's [`Layout`].
    pub(crate) points: Arc<[Point]>,
    pub(crate) online: TagId,
    pub(crate) problem: TagId,
}

/// A tag at a place in a device.
#[derive(Debug, Clone)]
pub(crate) struct Point {
    pub(crate) id: TagId,
    pub(crate) conversion: Conversion,
    pub(crate) writable: bool,
}
