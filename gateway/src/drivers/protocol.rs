//! What an adapter gives the drivers. Devices and points are numbered in the order they were added.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arcstr::ArcStr;
use async_trait::async_trait;
use futures_util::future::BoxFuture;
use tagway_bus::{Bus, Kind, Value};
use tagway_control::Exchange;

pub(crate) use super::exposed::Exposed;
use super::link::{self, Opener};
pub(crate) use super::poll::Readings;
use super::port::Prefixed;
use super::probe::{Found, Probe};
use super::{Conversion, Desk, Device, Line, Link, Medium, Point, Port, RawType, Role, Settings};
use crate::input::{Keys, Mistake};

/// One line of `tagway decode`.
pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) bytes: Vec<u8>,
    pub(crate) meaning: String,
    /// How the meaning is known, for a protocol that has no specification.
    pub(crate) certainty: Option<String>,
}

impl Field {
    pub(super) fn new(
        name: impl Into<String>,
        bytes: impl Into<Vec<u8>>,
        meaning: impl Into<String>,
    ) -> Self {
        Self { name: name.into(), bytes: bytes.into(), meaning: meaning.into(), certainty: None }
    }
}

/// A protocol, before any line uses it.
#[async_trait]
pub(crate) trait Protocol: Sync {
    fn name(&self) -> &'static str;

    fn medium(&self) -> Medium;

    /// Reads `port`. A relative path starts from `folder`.
    fn port(&self, text: &str, folder: &Path) -> Result<Prefixed, Mistake> {
        Ok(("", Port::parse(text, self.medium(), folder)?))
    }

    /// The protocol's own diagnostic tags of a line: name, kind and description. They become [`Line::gauges`].
    fn gauges(&self) -> &'static [(&'static str, Kind, &'static str)] {
        &[]
    }

    /// The default of a line's `timeout`.
    fn timeout(&self) -> Duration {
        Duration::from_secs(1)
    }

    /// Starts the layout of a line, taking the protocol's own keys from the line's table.
    fn layout(&self, role: Role, line: &mut Keys<'_>) -> Box<dyn Layout>;

    /// Explains one frame, given as a person would paste it.
    fn decode(&self, frame: &str) -> anyhow::Result<Vec<Field>>;

    /// Looks for devices, by reading only.
    async fn probe(&self, probe: &Probe) -> anyhow::Result<Found>;
}

/// How a device's values are learned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Polled,
    /// It speaks unasked.
    Heard,
    WriteOnly,
}

/// A tag that the protocol knows of by itself.
pub(crate) struct UsualTag {
    pub(crate) name: String,
    pub(crate) conversion: Conversion,
    pub(crate) writable: bool,
    pub(crate) unit: String,
    pub(crate) description: String,
    /// Narrower than its type's.
    pub(crate) range: Option<(f64, f64)>,
}

/// Where a line's devices and their points are. Faults in the keys are reported through the keys.
pub(crate) trait Layout: Send + Sync {
    /// Paths in the keys are relative to `folder`.
    fn add_device(&mut self, device: &mut Keys<'_>, folder: &Path) -> Access;

    /// Adds the points that the last device has if the plant file lists none.
    fn add_usual_points(&mut self) -> Vec<UsualTag> {
        Vec::new()
    }

    /// Adds a point to the last device, and says what its raw values are.
    fn add_point(&mut self, tag: &mut Keys<'_>, writable: bool) -> Option<RawType>;

    /// Adds a point for a controller's variable, if its name is an address of this protocol.
    fn add_named_point(&mut self, _name: &str) -> Option<RawType> {
        None
    }

    /// Gives the line to a controller's network algorithms, of which `calls` are known already.
    fn bind_channel(&self, _desk: &Desk, _calls: &[Exchange]) -> Result<(), Mistake> {
        Err(Mistake::new("this line is not the L-network", "name one with protocol = \"lnet\""))
    }

    /// The bits that a point takes in its device, counted through all of the device's memory.
    fn extent(&self, device: usize, point: usize) -> Range<u64>;

    /// Names a point's place on its line, whatever other devices and points the plant file has.
    fn address(&self, device: usize, point: usize) -> String {
        self.extent(device, point).start.to_string()
    }

    /// The values that a frame carries, for a protocol whose frames mean nothing without the plant's files.
    fn explain(&self, _frame: &str, _devices: &[Device]) -> Vec<Field> {
        Vec::new()
    }

    fn master(&self, line: &Line, bus: &Bus) -> Box<dyn Master>;

    /// The far end of the line, given the points of each device that was added.
    fn slave(&self, line: &Line, devices: &[Arc<[Point]>], exposed: &Exposed) -> Arc<dyn Slave>;
}

/// How one step of a poll went, when the device and the port are sound.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Answered,
    /// The device is there, but did not give what was asked.
    Refused,
    /// Nothing was asked, because the poll is over.
    Complete,
}

/// An exchange that gave no word from the device.
#[derive(Debug, Clone)]
pub(crate) enum Failure {
    Silent(ArcStr),
    /// The port must be opened anew.
    Link(ArcStr),
}

/// A write that was not confirmed.
#[derive(Debug, Clone)]
pub(crate) enum WriteFailure {
    /// The protocol cannot carry this value.
    Unfit(ArcStr),
    /// The device said no.
    Refused(ArcStr),
    NotSent(Failure),
    /// It went out, and no confirmation came.
    Unconfirmed(Failure),
}

/// The master's end of a line. It is told when to open and close its port, and never retries.
///
/// One whose devices are never polled needs none of the four methods for that.
/// `readings` has one entry for each device. What is left in them is published after each call.
#[async_trait]
pub(crate) trait Master: Send {
    /// Opens the port anew. The error is written for the person at the cabinet.
    async fn connect(&mut self, open: &Opener) -> Result<(), String>;

    fn disconnect(&mut self);

    fn begin_poll(&mut self, _device: usize) {}

    /// Makes the next exchange of a device's poll. After a failure the same one comes again.
    async fn poll(&mut self, _device: usize, _: &mut [Readings]) -> Result<Step, Failure> {
        Ok(Step::Complete)
    }

    /// Gives up the exchange that failed, so that the next poll starts with another.
    fn skip(&mut self, _device: usize) {}

    /// Reads one point out of turn.
    async fn read(&mut self, _device: usize, _point: usize, _: &mut [Readings]) -> Result<Step, Failure> {
        Ok(Step::Complete)
    }

    /// `raw` fits the point's [`RawType`].
    async fn write(
        &mut self,
        device: usize,
        point: usize,
        raw: &Value,
        readings: &mut [Readings],
    ) -> Result<(), WriteFailure>;

    /// Hears the line between exchanges, until the port fails or there is news of a device. It may be
    /// dropped at any time.
    async fn listen(&mut self, readings: &mut [Readings]) -> io::Result<Presence>;
}

/// What a device's unasked frames, or their absence, show of it.
pub(crate) struct Presence {
    pub(crate) device: usize,
    /// `None` if it is there. Otherwise the adapter has marked its readings.
    pub(crate) problem: Option<ArcStr>,
}

/// The devices' end of a line.
#[async_trait]
pub(crate) trait Slave: Send + Sync {
    /// Answers one master until the link fails. Several may be served at once.
    async fn serve(&self, link: &mut Link) -> io::Error;

    /// Opens a port that has one master, unless it is `attached` already. The future serves it.
    async fn open<'a>(
        &'a self,
        settings: &Settings,
        attached: Option<Link>,
    ) -> Result<BoxFuture<'a, io::Error>, String> {
        let mut link = match attached {
            Some(link) => link,
            None => link::open(settings).await?,
        };
        Ok(Box::pin(async move { self.serve(&mut link).await }))
    }
}
