//! Finding Modbus devices, with functions 1 to 4 and 43/14 only.

use std::collections::BTreeSet;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::bail;
use tagway_modbus::{
    Address, Area, BROADCAST, ExceptionCode, Fault, Framing, Master, ReadCode, Request, Response, Span,
    Traffic,
};
use tokio_serial::{DataBits, Parity, StopBits};

use super::Modbus;
use crate::drivers::probe::{self, Found, FoundDevice, Probe};
use crate::drivers::protocol::Protocol;
use crate::drivers::tap::Tap;
use crate::drivers::{Link, Port, Serial, Settings};

/// Short, since most addresses are empty. A slower device is still noticed, by its late reply.
const SERIAL_TIMEOUT: Duration = Duration::from_millis(50);
const TCP_TIMEOUT: Duration = Duration::from_millis(200);
/// For a device that is known or thought to be there.
const PATIENCE: Duration = Duration::from_millis(700);

pub(super) async fn search(protocol: &Modbus, probe: &Probe) -> anyhow::Result<Found> {
    let framing = protocol.0;
    let timeout = if framing == Framing::Tcp { TCP_TIMEOUT } else { SERIAL_TIMEOUT };
    let mut candidates = probe.candidates(protocol.medium(), &usual_settings(framing), timeout);
    let all: Vec<u8> = match (probe.addresses.clone(), framing) {
        (Some(range), Framing::Tcp) => range.collect(),
        (Some(range), _) => range.filter(|&unit| unit != BROADCAST).collect(),
        (None, Framing::Tcp) => [1, 255, 0].into_iter().chain(2..=247).collect(),
        (None, _) => (1..=247).collect(),
    };
    // Most devices have a low address or the highest, so those show the setting quickly.
    let likely: Vec<u8> = all.iter().copied().filter(|unit| matches!(unit, 0..=10 | 247..)).collect();
    if candidates.len() > 1 && likely.len() < all.len() {
        for index in 0..candidates.len() {
            if !Sweep::open(framing, &candidates[index]).await?.run(&likely).await?.is_empty() {
                candidates[..=index].rotate_right(1);
                break;
            }
        }
    }
    for settings in &candidates {
        let mut sweep = Sweep::open(framing, settings).await?;
        if framing == Framing::Tcp && probe.addresses.is_none() && sweep.answers_for_any_unit().await? {
            let mut device = sweep.describe(1).await?;
            device.remarks.push("It answers for any address.".into());
            return Ok(Found { devices: vec![device], ..Found::default() });
        }
        let mut devices = Vec::new();
        for unit in sweep.run(&all).await? {
            devices.push(sweep.describe(unit).await?);
        }
        if !devices.is_empty() {
            return Ok(Found { serial: settings.serial, devices, ..Found::default() });
        }
    }
    let advice = match framing {
        Framing::Tcp => "if this is a transparent converter, try modbus-rtu on the same port",
        _ => "check the power and try A and B swapped, or give an unusual setting with --serial",
    };
    Ok(Found { advice: advice.into(), ..Found::default() })
}

fn usual_settings(framing: Framing) -> Vec<Serial> {
    use DataBits::{Eight, Seven};
    use Parity::{Even, None, Odd};
    let common = [(19200, Even), (9600, None), (9600, Even), (19200, None), (38400, None), (115_200, None)];
    let rare = [
        (38400, Even),
        (115_200, Even),
        (57600, None),
        (9600, Odd),
        (19200, Odd),
        (4800, None),
        (4800, Even),
        (2400, None),
        (2400, Even),
    ];
    let setting = |(baud, parity)| {
        let data = if framing == Framing::Ascii && parity != None { Seven } else { Eight };
        Serial::new(baud, data, parity, StopBits::One)
    };
    common.into_iter().chain(rare).map(setting).collect()
}

/// One serial setting, or one connection.
struct Sweep<'a> {
    framing: Framing,
    settings: &'a Settings,
    link: Link,
    master: Master,
    /// The unit of every frame that arrives, however late.
    heard: (mpsc::Sender<u8>, mpsc::Receiver<u8>),
}

impl<'a> Sweep<'a> {
    async fn open(framing: Framing, settings: &'a Settings) -> anyhow::Result<Self> {
        let master = Master::new(framing, super::timing(settings));
        Ok(Self { framing, settings, link: probe::open(settings).await?, master, heard: mpsc::channel() })
    }

    /// Starts afresh with another time-out.
    fn set_timeout(&mut self, timeout: Duration) {
        let mut timing = super::timing(self.settings);
        timing.timeout = timeout.max(timing.timeout);
        self.master = Master::new(self.framing, timing);
        let (framing, mut trace, heard) =
            (self.framing, Tap::new("probe", self.settings.trace).into_monitor(), self.heard.0.clone());
        self.master.monitor(move |traffic, bytes| {
            trace(traffic, bytes);
            if let (Traffic::Received, Ok(unit)) = (traffic, framing.unit_of(bytes)) {
                let _ = heard.send(unit);
            }
        });
    }

    async fn answers_for_any_unit(&mut self) -> anyhow::Result<bool> {
        self.set_timeout(Duration::ZERO);
        for unit in [1, 113, 229] {
            if !self.is_there(unit, &[Area::HoldingRegister]).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Which of `units` answer.
    async fn run(&mut self, units: &[u8]) -> anyhow::Result<BTreeSet<u8>> {
        let bar = probe::progress(self.settings, &format!("{} addresses", units.len()), units.len());
        self.set_timeout(Duration::ZERO);
        let mut found = BTreeSet::new();
        for &unit in units {
            // Some devices ignore a function that they lack. Asking twice is worth it where most are.
            let areas = [Area::HoldingRegister, Area::InputRegister];
            if self.is_there(unit, &areas[..if unit <= 3 { 2 } else { 1 }]).await? {
                bar.suspend(|| eprintln!("unit {unit} answers on {}", self.settings));
                found.insert(unit);
            }
            bar.inc(1);
        }
        let _ = tokio::time::timeout(4 * self.settings.timeout, self.master.listen(&mut self.link)).await;
        self.set_timeout(PATIENCE);
        let late: BTreeSet<u8> =
            self.heard.1.try_iter().filter(|unit| units.contains(unit) && !found.contains(unit)).collect();
        for unit in late {
            if self.is_there(unit, &[Area::HoldingRegister]).await? {
                found.insert(unit);
            }
        }
        Ok(found)
    }

    async fn is_there(&mut self, unit: u8, areas: &[Area]) -> anyhow::Result<bool> {
        for read in areas.iter().filter_map(|&area| Span::new(area, 0, 1)) {
            match self.ask(unit, &read.read()).await? {
                Err(Fault::Exception(
                    ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice,
                )) => {}
                Ok(_) | Err(Fault::Exception(_) | Fault::Ignored) => return Ok(true),
                Err(_) => {}
            }
        }
        Ok(false)
    }

    async fn describe(&mut self, unit: u8) -> anyhow::Result<FoundDevice> {
        self.set_timeout(PATIENCE);
        let mut tags = Vec::new();
        for (area, name) in [
            (Area::HoldingRegister, "holding0"),
            (Area::InputRegister, "input0"),
            (Area::Coil, "coil0"),
            (Area::DiscreteInput, "discrete0"),
        ] {
            let Some(read) = Span::new(area, 0, 1) else { continue };
            let value = match self.ask(unit, &read.read()).await? {
                Ok(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)) => {
                    format!("{words:?}")
                }
                Ok(Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)) => format!("{bits:?}"),
                _ => continue,
            };
            tags.push(format!(
                "{name} = {{ at = \"{}\" }}  # now {}",
                Address::new(area, 0),
                value.trim_matches(['[', ']'])
            ));
        }
        tags.push(
            "# Take the rest from the device's manual: flow = { at = \"hr:10\", type = \"f32\" }".into(),
        );
        let mut remarks = Vec::new();
        // Last, because a function that it does not know can put a simple device out of step.
        if let Ok(Response::ReadDeviceIdentification(identity)) =
            self.ask(unit, &Request::ReadDeviceIdentification(ReadCode::Basic, 0)).await?
        {
            let objects =
                identity.device_id_objects.iter().map(|object| String::from_utf8_lossy(&object.value));
            remarks.push(objects.collect::<Vec<_>>().join(", "));
        }
        Ok(FoundDevice {
            name: format!("unit{unit}"),
            remarks,
            keys: vec![format!("address = {unit}")],
            tags,
        })
    }

    /// Some devices hang up on a unit that is not theirs.
    async fn ask(&mut self, unit: u8, request: &Request<'_>) -> anyhow::Result<Result<Response, Fault>> {
        let outcome = self.master.call(&mut self.link, unit, request).await.map_err(|error| error.fault);
        if let Err(Fault::Link(cause)) = &outcome {
            if matches!(self.settings.port, Port::Serial(_)) {
                bail!("{}: {cause}", self.settings.port);
            }
            self.link = probe::open(self.settings).await?;
            self.master.reconnected();
        }
        Ok(outcome)
    }
}
