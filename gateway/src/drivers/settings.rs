//! The keys that a line of any protocol takes.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::port::{Medium, Port, Prefixed, Role, Serial};
use crate::input::{Cell, FromCell, Keys, Mistake};

/// What every protocol's line takes.
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub(crate) port: Port,
    /// What stands before the port, such as `slcan:`, to say what is at its other end.
    pub(crate) prefix: &'static str,
    /// On a converter it only tells how long frames take. `None` where there is no serial line.
    pub(crate) serial: Option<Serial>,
    pub(super) timeout: Duration,
    pub(super) retries: u32,
    pub(super) retry_writes: bool,
    pub(super) delay: Duration,
    pub(super) connect_delay: Duration,
    pub(super) echo: Option<bool>,
    /// The level of RTS while we send, if we are to switch it.
    pub(super) rts: Option<bool>,
    pub(super) trace: bool,
    /// How many reads may wait for their replies at once.
    pub(super) in_flight: usize,
    /// Whether a serial port marks damaged characters, as `PARMRK` does, and does not drop them.
    pub(super) marks_damage: bool,
}

impl Settings {
    pub(super) fn new((prefix, port): Prefixed, medium: Medium) -> Self {
        Self {
            port,
            prefix,
            serial: if let Medium::Serial(usual) = medium { Some(usual) } else { None },
            timeout: Duration::from_secs(1),
            retries: 1,
            retry_writes: false,
            delay: Duration::ZERO,
            connect_delay: Duration::ZERO,
            echo: None,
            rts: None,
            trace: false,
            in_flight: 1,
            marks_damage: false,
        }
    }

    /// `None` if there is no usable `port`.
    pub(crate) fn read(
        keys: &mut Keys<'_>,
        medium: Medium,
        timeout: Duration,
        role: Role,
        parse: impl FnOnce(&str) -> Result<Prefixed, Mistake>,
    ) -> Option<Self> {
        const MINUTE: Duration = Duration::from_secs(60);
        let example =
            if matches!(medium, Medium::Serial(_)) { "\"/dev/ttyUSB0\"" } else { "\"tcp://192.0.2.10:502\"" };
        let port = keys.require("port", example).get_with("port", parse);
        let mut settings = Self::new(port.clone().unwrap_or(("", Port::Serial(PathBuf::new()))), medium);
        settings.delay = keys.duration("delay", Duration::ZERO..=MINUTE).unwrap_or_default();
        settings.trace = keys.get("trace").unwrap_or_default();
        if role == Role::Poll {
            settings.timeout = keys.duration("timeout", Duration::from_millis(1)..=MINUTE).unwrap_or(timeout);
            settings.retries = keys.integer("retries", 0..=10).unwrap_or(settings.retries);
            settings.in_flight = keys.integer("in_flight", 1..=16).unwrap_or(1);
            let is_modbus_tcp = keys
                .get::<&str>("protocol")
                .is_some_and(|name| name.trim().eq_ignore_ascii_case("modbus-tcp"));
            if settings.in_flight > 1 && !(is_modbus_tcp && settings.delay.is_zero()) {
                keys.error(
                    "in_flight",
                    "only a modbus-tcp line with no `delay` can have several requests in flight",
                    "remove it",
                );
            }
            settings.retry_writes = keys.get("retry_writes").unwrap_or_default();
            settings.connect_delay =
                keys.duration("connect_delay", Duration::ZERO..=MINUTE).unwrap_or_default();
        }
        let serial: Option<Serial> = keys.get_with("serial", str::parse);
        settings.echo = keys.get("echo");
        settings.rts = keys.get_with("rts", rts_level).flatten();
        match (medium, serial) {
            (Medium::Network(_), _) => {
                for key in ["serial", "echo", "rts"].into_iter().filter(|key| keys.has(key)) {
                    let help = "remove it; through a transparent converter, name the serial protocol, such as modbus-rtu";
                    keys.error(key, format!("`{key}` is for serial protocols"), help);
                }
            }
            (Medium::Serial(usual), Some(serial)) if u8::from(serial.data) < u8::from(usual.data) => {
                keys.error(
                    "serial",
                    "this protocol needs 8 data bits",
                    format!("its usual setting is \"{usual}\""),
                );
            }
            (Medium::Serial(_), _) if settings.rts.is_some() && matches!(port, Some((_, Port::Tcp(_)))) => {
                keys.error(
                    "rts",
                    "a converter's RTS cannot be switched from here",
                    "remove `rts`, and set it in the converter",
                );
            }
            (Medium::Serial(usual), serial) => settings.serial = serial.or(Some(usual)),
        }
        port.map(|_| settings)
    }

    /// Drops what concerns only the master's own adapter and its devices' quirks.
    pub(crate) fn make_far_end(&mut self) {
        (self.echo, self.rts) = (None, None);
        (self.delay, self.connect_delay) = (Duration::ZERO, Duration::ZERO);
    }

    /// One character's time on the wire; zero with no serial line.
    pub(super) fn character(&self) -> Duration {
        self.serial.map_or(Duration::ZERO, Serial::character)
    }
}

fn rts_level(cell: Cell<'_>) -> Result<Option<bool>, Mistake> {
    match <&str>::from_cell(cell) {
        Ok("high") => Ok(Some(true)),
        Ok("low") => Ok(Some(false)),
        _ => bool::from_cell(cell).map(|on| on.then_some(true)).map_err(|mistake| {
            Mistake::new(
                mistake.cause,
                "write true or \"high\" to raise RTS while sending, or \"low\" to lower it",
            )
        }),
    }
}

/// `/dev/ttyUSB0 (19200 8E1)`.
impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.port, self.serial) {
            (Port::Serial(_), Some(serial)) => write!(f, "{}{} ({serial})", self.prefix, self.port),
            _ => write!(f, "{}{}", self.prefix, self.port),
        }
    }
}
