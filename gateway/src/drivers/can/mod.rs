//! The adapter for CAN. Nothing is polled: signals are heard, and messages are sent.

mod describe;
mod layout;
mod listener;
mod node;
mod outbox;
mod ports;
pub(crate) mod signals;
mod simulated;
mod watch;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use tagway_bus::Kind;
use tagway_can::link::News;
use tokio_serial::{DataBits, Parity, StopBits};

use super::port::Prefixed;
use super::probe::{self, Found, FoundDevice, Probe};
use super::protocol::{Field, Layout, Protocol};
use super::{Medium, Role, Serial, link};
use crate::input::{Keys, Mistake};

const PROBE_TIME: Duration = Duration::from_secs(3);
const MOST_PROBED: usize = 2048;

pub(super) struct Can;

#[async_trait]
impl Protocol for Can {
    fn name(&self) -> &'static str {
        "can"
    }

    /// That of an slcan adapter's own port.
    fn medium(&self) -> Medium {
        Medium::Serial(Serial::new(115_200, DataBits::Eight, Parity::None, StopBits::One))
    }

    fn port(&self, text: &str, folder: &Path) -> Result<Prefixed, Mistake> {
        ports::parse(text.trim(), self.medium(), folder)
    }

    fn gauges(&self) -> &'static [(&'static str, Kind, &'static str)] {
        &listener::GAUGES
    }

    fn layout(&self, role: Role, line: &mut Keys<'_>) -> Box<dyn Layout> {
        Box::new(layout::Network::new(role, line))
    }

    fn decode(&self, frame: &str) -> anyhow::Result<Vec<Field>> {
        describe::fields(frame)
    }

    /// Sends no frame, and lists what is heard.
    async fn probe(&self, probe: &Probe) -> anyhow::Result<Found> {
        let mut heard = BTreeMap::new();
        for settings in probe.candidates(self.medium(), &[], PROBE_TIME) {
            let _bar = probe::progress(&settings, "listening", 1);
            let station = ports::open(&settings, None, None, &link::opener).await;
            let mut station = station.map_err(anyhow::Error::msg)?;
            let listen = async {
                while heard.len() < MOST_PROBED {
                    if let News::Received(frame) = station.next().await? {
                        let (count, last) = heard.entry(frame.id()).or_insert((0, frame));
                        (*count, *last) = (*count + 1, frame);
                    }
                }
                std::io::Result::Ok(())
            };
            tokio::time::timeout(settings.timeout, listen).await.unwrap_or(Ok(()))?;
        }
        let remarks: Vec<_> =
            heard.values().map(|(count, last)| format!("{last}, heard {count} times")).collect();
        let keys = vec!["dbc = \"FILE.dbc\"  # from the device's maker".into()];
        let device = (!remarks.is_empty()).then(|| FoundDevice {
            name: "bus".into(),
            remarks,
            keys,
            tags: Vec::new(),
        });
        let advice = "check the bit rate and the termination, or listen for longer with --timeout".into();
        Ok(Found { devices: device.into_iter().collect(), advice, ..Found::default() })
    }
}
