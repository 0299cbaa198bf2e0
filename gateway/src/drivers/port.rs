//! A port and its serial setting, as the plant file and the command line give them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use tokio_serial::{DataBits, Parity, StopBits};

use crate::input::Mistake;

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

/// A port with its [prefix](super::Settings::prefix).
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
