//! The ways to a HART device: a modem, the software modem on PCM, and HART-IP.

use std::io;
use std::path::Path;
use std::time::Duration;

use tagway_hart::ip::{self, Client, Connection};
use tagway_hart::modem::{Modem, SampleRate};
use tagway_hart::{Loop, Monitor, Responder, Transport, Wire, serve_loop};
use tokio::net::unix::pipe;
use tokio::net::{UnixListener, UnixStream};

use crate::drivers::link::Opener;
use crate::drivers::port::Prefixed;
use crate::drivers::{Link, Medium, Port, Settings};
use crate::input::{Keys, Mistake};

const PCM: &str = "pcm:";

pub(super) fn parse(text: &str, medium: Medium, folder: &Path) -> Result<Prefixed, Mistake> {
    match (medium, text.strip_prefix(PCM), text.strip_prefix("udp://")) {
        (Medium::Network(_), _, Some(address)) => {
            match Port::parse(&format!("tcp://{address}"), medium, folder)? {
                Port::Tcp(address) => Ok(("", Port::Udp(address))),
                other => Ok(("", other)),
            }
        }
        (Medium::Serial(_), Some(address), _) if address.contains("://") => {
            Ok((PCM, Port::parse(address, medium, folder)?))
        }
        (Medium::Serial(_), Some(paths), _)
            if paths.split(',').count() <= 2 && paths.split(',').all(|path| !path.trim().is_empty()) =>
        {
            Ok((PCM, Port::Named(paths.into(), folder.into())))
        }
        (Medium::Serial(_), Some(_), _) => Err(Mistake::new(
            format!("{text:?} is not a port"),
            "write pcm:IN,OUT for two named pipes, pcm:PATH for a Unix socket, or pcm:tcp://HOST:PORT",
        )),
        _ => Ok(("", Port::parse(text, medium, folder)?)),
    }
}

/// A line's own keys.
#[derive(Clone, Copy)]
pub(super) struct Options {
    over_ip: bool,
    pub(super) primary: bool,
    rate: SampleRate,
}

impl Options {
    pub(super) fn usual(over_ip: bool) -> Self {
        Self { over_ip, primary: true, rate: SampleRate::USUAL }
    }

    pub(super) fn read(over_ip: bool, keys: &mut Keys<'_>) -> Self {
        let primary = keys.choice("master", &[("primary", true), ("secondary", false)]).unwrap_or(true);
        let rate = if over_ip {
            None
        } else {
            keys.integer("sample_rate", SampleRate::RANGE).and_then(SampleRate::new)
        };
        Self { over_ip, primary, rate: rate.unwrap_or(SampleRate::USUAL) }
    }

    /// The master's end.
    pub(super) async fn connect(
        self,
        line: &str,
        settings: &Settings,
        open: &Opener,
    ) -> Result<Box<dyn Transport>, String> {
        let (link, marked) = open_port(settings, open, false).await?;
        if !self.over_ip {
            return Ok(Box::new(Loop::new(
                self.wire(line, settings, link, marked),
                settings.timeout,
                settings.delay,
            )));
        }
        let client = Client::open(connection(line, settings, link), self.primary, settings.timeout).await;
        Ok(Box::new(client.map_err(|error| format!("{}: {error}", settings.port))?))
    }

    /// The devices' end.
    pub(super) async fn serve(
        self,
        line: &str,
        settings: &Settings,
        link: Link,
        marked: bool,
        devices: &dyn Responder,
    ) -> io::Error {
        match self.over_ip {
            true => ip::serve(connection(line, settings, link), devices).await,
            false => serve_loop(self.wire(line, settings, link, marked), devices).await,
        }
    }

    fn wire(self, line: &str, settings: &Settings, link: Link, marked: bool) -> Wire<Link> {
        match settings.prefix {
            PCM => Wire::new(Box::new(Modem::new(link, self.rate)), true, monitor(line, settings)),
            _ => Wire::new(link, marked, monitor(line, settings)),
        }
    }
}

fn connection(line: &str, settings: &Settings, link: Link) -> Connection<Link> {
    Connection::new(link, matches!(settings.port, Port::Udp(_)), monitor(line, settings))
}

fn monitor(line: &str, settings: &Settings) -> Monitor {
    Box::new(crate::drivers::tap::Tap::new(line, settings.trace).into_monitor())
}

/// Also says whether the link marks damaged characters. The check byte alone is too weak to do without:
/// it cannot tell a zero that was dropped from one that trails the frame.
pub(super) async fn open_port(
    settings: &Settings,
    open: &Opener,
    far_end: bool,
) -> Result<(Link, bool), String> {
    let Port::Named(paths, folder) = &settings.port else {
        let link = open(&Settings { marks_damage: true, ..settings.clone() }).await?;
        return Ok((link, matches!(settings.port, Port::Serial(_))));
    };
    let path = |path: &str| folder.join(path.trim());
    let link = match paths.split_once(',') {
        Some((incoming, outgoing)) if far_end => pipes(&path(outgoing), &path(incoming), u32::MAX).await,
        Some((incoming, outgoing)) => pipes(&path(incoming), &path(outgoing), 5).await,
        None => socket(&path(paths), far_end).await,
    };
    Ok((link.map_err(|error| format!("cannot open {settings}: {error}"))?, false))
}

async fn pipes(incoming: &Path, outgoing: &Path, attempts: u32) -> io::Result<Link> {
    const NO_READER: i32 = rustix::io::Errno::NXIO.raw_os_error();
    let unmade = |error: io::Error| io::Error::other(format!("{error}; `mkfifo` makes the pipes"));
    // Opened for writing too, so that it does not end whenever the recorder does.
    let receiver = pipe::Receiver::from_file(
        std::fs::File::options().read(true).write(true).open(incoming).map_err(unmade)?,
    )?;
    for _ in 0..attempts {
        // Not so this one: a request must not wait in the pipe for a player that starts later.
        match pipe::OpenOptions::new().open_sender(outgoing) {
            Ok(sender) => return Ok(Box::new(tokio::io::join(receiver, sender))),
            Err(error) if error.raw_os_error() == Some(NO_READER) => {
                tokio::time::sleep(Duration::from_millis(100)).await
            }
            Err(error) => return Err(unmade(error)),
        }
    }
    Err(io::Error::other(format!("nothing reads {}", outgoing.display())))
}

async fn socket(path: &Path, far_end: bool) -> io::Result<Link> {
    use std::os::unix::fs::FileTypeExt;
    if !far_end {
        return Ok(Box::new(UnixStream::connect(path).await?));
    }
    if path.metadata().is_ok_and(|left| left.file_type().is_socket())
        && UnixStream::connect(path).await.is_err()
    {
        std::fs::remove_file(path)?;
    }
    Ok(Box::new(UnixListener::bind(path)?.accept().await?.0))
}
