//! A port and its settings, as the plant file and the command line give them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use tokio_serial::{DataBits, Parity, StopBits};

use crate::input::{Cell, FromCell, Keys, Mistake};

/// Which end of a line the plant file describes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// `[line.*]`: we are the master.
    Poll,
    /// `[serve.*]`: we are the device.
    Serve,
}

/// What carries a protocol.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Medium {
    /// A serial line, or a converter to one, with its usual settings.
    Serial(Serial),
    /// TCP only, with its usual port.
    Network(u16),
}

/// Where a line is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Port {
    Serial(PathBuf),
    /// `host:port`.
    Tcp(String),
    Udp(String),
    /// One that only its protocol can open, such as `can0`, with the plant file's folder.
    Named(String, PathBuf),
}

/// A port with its [prefix](Settings::prefix).
pub(crate) type Prefixed = (&'static str, Port);

impl Port {
    /// A relative path starts from `folder`.
    pub(crate) fn parse(text: &str, medium: Medium, folder: &Path) -> Result<Self, Mistake> {
        let text = text.trim();
        let example = match medium {
            Medium::Serial(_) => {
                "write a serial port such as /dev/ttyUSB0, or tcp://HOST:PORT for a converter".to_owned()
            }
            Medium::Network(port) => format!("write tcp://HOST:PORT, as in tcp://192.0.2.10:{port}"),
        };
        let malformed = || Mistake::new(format!("{text:?} is not a port"), &example);
        let Some((scheme, address)) = text.split_once("://") else {
            let is_path = !text.is_empty()
                && (text.contains('/') || !text.contains(':'))
                && !text.contains(char::is_control);
            return match medium {
                Medium::Serial(_) if is_path => Ok(Self::Serial(folder.join(text))),
                _ => Err(malformed()),
            };
        };
        let address = address.trim_end_matches('/');
        let (host, port) = match (address.rsplit_once(':').filter(|_| !address.ends_with(']')), medium) {
            (Some((host, port)), _) => (host, port.parse().map_err(|_| malformed())?),
            (None, Medium::Network(usual)) => (address, usual),
            (None, Medium::Serial(_)) => return Err(malformed()),
        };
        let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(inner) => inner.parse::<std::net::Ipv6Addr>().is_ok(),
            None => !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c)),
        };
        if is_host && scheme.eq_ignore_ascii_case("tcp") {
            Ok(Self::Tcp(format!("{host}:{port}")))
        } else {
            Err(malformed())
        }
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => write!(f, "{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::Udp(address) => write!(f, "udp://{address}"),
            Self::Named(name, _) => f.write_str(name),
        }
    }
}

/// A baud rate and a character format, such as `19200 8E1`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Serial {
    pub(super) baud: u32,
    pub(super) data: DataBits,
    pub(super) parity: Parity,
    pub(super) stop: StopBits,
}

impl Serial {
    pub(super) const fn new(baud: u32, data: DataBits, parity: Parity, stop: StopBits) -> Self {
        Self { baud, data, parity, stop }
    }

    /// One character's time on the wire.
    pub(super) fn character(self) -> Duration {
        let bits = 1 + u8::from(self.data) + u8::from(self.parity != Parity::None) + u8::from(self.stop);
        Duration::from_secs(bits.into()) / self.baud
    }
}

impl FromStr for Serial {
    type Err = Mistake;

    fn from_str(text: &str) -> Result<Self, Mistake> {
        let plain = text.to_uppercase().replace(|c: char| c.is_whitespace() || ",-/".contains(c), "");
        let parse = || {
            let [baud @ .., data, parity, stop] = plain.as_bytes() else { return None };
            let baud =
                str::from_utf8(baud).ok()?.parse().ok().filter(|baud| (50..=4_000_000).contains(baud))?;
            let parity = [(b'N', Parity::None), (b'E', Parity::Even), (b'O', Parity::Odd)]
                .into_iter()
                .find(|(letter, _)| letter == parity)?
                .1;
            let data = data.checked_sub(b'0').filter(|&bits| bits >= 7)?.try_into().ok()?;
            Some(Self { baud, data, parity, stop: stop.checked_sub(b'0')?.try_into().ok()? })
        };
        parse().ok_or_else(|| {
            let help = "write the baud rate, 7 or 8 data bits, parity N, E or O, and 1 or 2 stop bits, as in \"9600 8N1\"";
            Mistake::new(format!("{text:?} is not a serial setting"), help)
        })
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(f, "{} {}{parity}{}", self.baud, u8::from(self.data), u8::from(self.stop))
    }
}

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
