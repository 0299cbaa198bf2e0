//! The commands for the person at the cabinet, who has no plant file yet: `probe` and `decode`.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use anyhow::bail;
use clap::Args;
use serde_json::json;

use super::{LogFormat, output, start_log};
use crate::drivers::{self, Serial, probe};
use crate::input::{self, hex};

#[derive(Args)]
pub(super) struct Probe {
    /// As in the plant file, such as modbus-rtu or lnet
    protocol: String,
    /// A serial port, or tcp://HOST:PORT
    port: String,
    /// Try only this setting, such as "9600 8N1", and not the usual ones
    #[arg(long, value_name = "SETTING")]
    serial: Option<Serial>,
    /// Try only these addresses, such as 7 or 1-32
    #[arg(long, value_parser = addresses, value_name = "RANGE")]
    addresses: Option<RangeInclusive<u8>>,
    /// How long to wait at each address, such as 200ms
    #[arg(long, value_parser = input::duration, value_name = "DURATION")]
    timeout: Option<Duration>,
    /// Log each frame in hexadecimal
    #[arg(long)]
    trace: bool,
}

impl Probe {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let _log = start_log(LogFormat::Text);
        let protocol = drivers::protocol(&self.protocol)?;
        let (prefix, port) = protocol.port(&self.port, Path::new(""))?;
        let Self { serial, addresses, timeout, trace, .. } = self;
        let found = protocol
            .probe(&probe::Probe { prefix, port: port.clone(), serial, addresses, timeout, trace })
            .await?;
        if found.devices.is_empty() {
            bail!("nothing answers on {port}; {}", found.advice);
        }
        Ok(output::lines(found.plant_file(protocol.name(), prefix, &port).lines())?)
    }
}

fn addresses(text: &str) -> Result<RangeInclusive<u8>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = first.trim().parse().ok().zip(last.trim().parse().ok()).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or("write one address or a range, from 0 to 255, such as 1-32")
}

#[derive(Args)]
pub(super) struct Decode {
    /// As in the plant file, such as modbus-rtu or lnet
    protocol: String,
    /// One whole frame in hexadecimal, with or without spaces
    #[arg(required = true)]
    hex: Vec<String>,
    /// Print one JSON object for each field
    #[arg(long)]
    json: bool,
}

impl Decode {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let frame = self.hex.join(" ");
        let fields = match drivers::protocol(&self.protocol) {
            Ok(protocol) => protocol.decode(&frame)?,
            // `modbus` stands for whichever of its framings the frame is sound in.
            Err(unknown) => {
                let family = drivers::PROTOCOLS
                    .iter()
                    .filter(|protocol| protocol.name().starts_with(&format!("{}-", self.protocol)));
                family.map(|protocol| protocol.decode(&frame)).min_by_key(Result::is_err).ok_or(unknown)??
            }
        };
        let fields = fields.into_iter();
        if self.json {
            output::lines(fields.map(|field| {
                let mut object = json!({"field": field.name, "bytes": hex::encode(&field.bytes), "meaning": field.meaning});
                if let Some(certainty) = field.certainty {
                    object["certainty"] = certainty.into();
                }
                object
            }))?;
        } else {
            output::table(
                ["FIELD", "BYTES", "CERTAINTY", "MEANING"],
                fields.map(|field| {
                    [
                        field.name,
                        hex::encode(&field.bytes),
                        field.certainty.unwrap_or_default(),
                        field.meaning,
                    ]
                }),
            )?;
        }
        Ok(())
    }
}
