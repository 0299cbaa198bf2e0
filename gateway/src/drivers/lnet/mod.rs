//! The adapter for the L-network of Lomikont controllers.

mod channel;
mod layout;
mod master;
mod profile;
mod subscriber;
#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::{Context, bail};
use async_trait::async_trait;
use tagway_bus::Value;
use tagway_lnet::{Fault, Master, Profile, Reply, Request, Timing, Variable};
use tokio_serial::{DataBits, Parity, StopBits};

pub(crate) use self::channel::Desk;
use super::probe::{self, Found, FoundDevice, Probe};
use super::protocol::{Field, Layout, Protocol};
use super::{Medium, Role, Serial, Settings};
use crate::input::{Keys, hex};

pub(super) struct Lnet;

/// What a point shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    Variable(Variable),
    /// The state code that answers a status request.
    Status,
}

const fn serial(baud: u32) -> Serial {
    Serial::new(baud, DataBits::Eight, Parity::Even, StopBits::Two)
}

#[async_trait]
impl Protocol for Lnet {
    fn name(&self) -> &'static str {
        "lnet"
    }

    fn medium(&self) -> Medium {
        Medium::Serial(serial(4800))
    }

    fn timeout(&self) -> Duration {
        Timing::default().timeout
    }

    fn layout(&self, role: Role, line: &mut Keys<'_>) -> Box<dyn Layout> {
        Box::new(layout::Channel::new(role, line))
    }

    fn decode(&self, frame: &str) -> anyhow::Result<Vec<Field>> {
        let fields = tagway_lnet::explain(&hex::decode(frame)?).context("this is not a sound lnet frame")?;
        let field = |field: tagway_lnet::Field| Field {
            certainty: Some(field.certainty.to_string()),
            ..Field::new(field.name, field.bytes, field.meaning)
        };
        Ok(fields.into_iter().map(field).collect())
    }

    /// Sends only the status request, which was seen on a real line.
    async fn probe(&self, probe: &Probe) -> anyhow::Result<Found> {
        let mut advice = "check the current loop, and that the controller's port is assigned to КЛ4 or КЛ5";
        for settings in probe.candidates(self.medium(), &[4800, 9600, 2400, 1200].map(serial), self.timeout())
        {
            let _bar = probe::progress(&settings, "the status request", 1);
            let mut link = probe::open(&settings).await?;
            let mut master = Master::new(Profile::SEEN, timing(&settings));
            master.monitor(super::tap::Tap::new("probe", settings.trace).into_monitor());
            let remark = match master.call(&mut link, Request::Status).await.map_err(|error| error.fault) {
                Ok(Reply::Status(state)) => format!("Its state code is {state}."),
                Ok(Reply::Refused(refusal)) => format!("It answers, but {refusal}."),
                Err(Fault::Link(cause)) => bail!("{}: {cause}", settings.port),
                Err(Fault::Timeout) => continue,
                _ => {
                    advice = "something sends bytes that are no reply; --trace shows them";
                    continue;
                }
            };
            let tags = ["state = { at = \"status\" }", "va000 = { at = \"ВА000\" }"].map(String::from).into();
            let device =
                FoundDevice { name: "lomikont".into(), remarks: vec![remark], keys: Vec::new(), tags };
            return Ok(Found { serial: settings.serial, devices: vec![device], ..Found::default() });
        }
        Ok(Found { advice: advice.into(), ..Found::default() })
    }
}

fn timing(settings: &Settings) -> Timing {
    let mut timing = Timing::default();
    (timing.timeout, timing.delay, timing.character) =
        (settings.timeout, settings.delay, settings.character());
    timing
}

fn raw(variable: Variable, value: i16) -> Value {
    if variable.kind().is_discrete() { Value::Bool(value != 0) } else { Value::Int(value.into()) }
}

fn word(raw: &Value) -> Option<i16> {
    raw.nearest(tagway_bus::Kind::Int)?.as_integer()?.try_into().ok()
}
