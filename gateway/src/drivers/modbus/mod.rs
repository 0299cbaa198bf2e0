//! The adapter for Modbus RTU, ASCII and TCP.

mod layout;
mod master;
mod probe;
mod slave;
mod unit;

use anyhow::Context;
use async_trait::async_trait;
use tagway_bus::Value;
use tagway_modbus::{DataType, Format, Framing, Timing};
use tokio_serial::{DataBits, Parity, StopBits};

use super::probe::{Found, Probe};
use super::protocol::{Field, Layout, Protocol};
use super::{Medium, Role, Serial, Settings};
use crate::input::{Keys, hex};

pub(super) static TCP: Modbus = Modbus(Framing::Tcp);
pub(super) static RTU: Modbus = Modbus(Framing::Rtu);
pub(super) static ASCII: Modbus = Modbus(Framing::Ascii);

pub(super) struct Modbus(Framing);

#[async_trait]
impl Protocol for Modbus {
    fn name(&self) -> &'static str {
        match self.0 {
            Framing::Tcp => "modbus-tcp",
            Framing::Rtu => "modbus-rtu",
            Framing::Ascii => "modbus-ascii",
        }
    }

    fn medium(&self) -> Medium {
        // The defaults of Modbus over Serial Line, 2.5.
        let serial = |data| Medium::Serial(Serial::new(19200, data, Parity::Even, StopBits::One));
        match self.0 {
            Framing::Tcp => Medium::Network(502),
            Framing::Rtu => serial(DataBits::Eight),
            Framing::Ascii => serial(DataBits::Seven),
        }
    }

    fn layout(&self, role: Role, _: &mut Keys<'_>) -> Box<dyn Layout> {
        Box::new(layout::Units::new(self.0, role))
    }

    fn decode(&self, frame: &str) -> anyhow::Result<Vec<Field>> {
        let bytes = match frame.trim() {
            text if self.0 == Framing::Ascii && text.starts_with(':') => {
                format!("{}\r\n", text.trim_end_matches("\\r\\n")).into_bytes()
            }
            text => hex::decode(text)?,
        };
        let fields = tagway_modbus::explain(self.0, &bytes).with_context(|| {
            match [&TCP, &RTU, &ASCII]
                .into_iter()
                .find(|other| other.0 != self.0 && other.0.unit_of(&bytes).is_ok())
            {
                Some(other) => format!("this is a {} frame, and not a {} one", other.name(), self.name()),
                None => format!("this is not a sound {} frame", self.name()),
            }
        })?;
        Ok(fields.into_iter().map(|field| Field::new(field.name, field.bytes, field.meaning)).collect())
    }

    async fn probe(&self, probe: &Probe) -> anyhow::Result<Found> {
        probe::search(self, probe).await
    }
}

fn timing(settings: &Settings) -> Timing {
    let mut timing = Timing::default();
    timing.timeout = settings.timeout;
    timing.delay = settings.delay;
    timing.character = settings.character();
    timing.echo = settings.echo;
    timing
}

/// The raw value in `registers`.
#[inline]
fn decode(format: Format, registers: &[u16]) -> Result<Value, tagway_modbus::FormatError> {
    use tagway_modbus::Value as Raw;
    Ok(match format.decode(registers)? {
        Raw::Bool(on) => Value::Bool(on),
        Raw::Int(n) => Value::Int(n),
        Raw::Uint(n) => Value::Uint(n),
        Raw::F32(x) => Value::from_f32(x),
        Raw::F64(x) => Value::Double(x),
        Raw::String(text) => Value::String(text.into()),
    })
}

/// Writes a raw value over `registers`.
#[inline]
fn encode(format: Format, raw: &Value, registers: &mut [u16]) -> Result<(), tagway_modbus::FormatError> {
    use tagway_modbus::Value as Raw;
    let raw = match *raw {
        Value::Bool(on) => Raw::Bool(on),
        Value::Int(n) => Raw::Int(n),
        Value::Uint(n) => Raw::Uint(n),
        Value::Double(x) if format.data_type == DataType::F32 => Raw::F32(x as f32),
        Value::Double(x) => Raw::F64(x),
        Value::String(ref text) => Raw::String(text.to_string()),
    };
    format.encode(&raw, registers)
}
