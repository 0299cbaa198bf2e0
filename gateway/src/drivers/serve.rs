//! The device's side of a line: accepting masters, or keeping a serial port open, for any protocol.

use std::collections::HashSet;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tagway_bus::Bus;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::health::Health;
use super::protocol::{Exposed, Slave};
use super::{Line, Link, Point, Port, backoff, link, udp};
use crate::events::Kind;

const MOST_MASTERS: usize = 128;

enum Listener {
    Tcp(TcpListener),
    Udp(udp::Listener),
}

impl Listener {
    async fn accept(&mut self) -> io::Result<(Link, SocketAddr)> {
        match self {
            Self::Tcp(listener) => {
                listener.accept().await.and_then(|(stream, peer)| Ok((link::accepted(stream)?, peer)))
            }
            Self::Udp(listener) => listener.accept().await.map(|(link, peer)| (Box::new(link) as Link, peer)),
        }
    }
}

enum Entrance {
    Listener(Listener),
    /// The serial port, if it is open already.
    Serial(Option<Link>),
}

/// A served line whose TCP port, if it has one, is bound.
pub(crate) struct Server {
    line: Line,
    slave: Arc<dyn Slave>,
    health: Arc<Health>,
    entrance: Entrance,
}

impl Server {
    /// `devices` holds the points of each device of the line's layout.
    pub(crate) async fn bind(bus: &Bus, mut line: Line, devices: &[Arc<[Point]>]) -> anyhow::Result<Self> {
        let health = Health::new(bus, &line);
        let taken = || {
            health.set_problem(Some(&arcstr::format!("cannot listen on {}", line.settings.port)));
            format!("{}: cannot listen on {}", line.name, line.settings.port)
        };
        let (port, entrance) = match &line.settings.port {
            Port::Tcp(address) => {
                let listener = TcpListener::bind(address).await.with_context(taken)?;
                (Port::Tcp(listener.local_addr()?.to_string()), Entrance::Listener(Listener::Tcp(listener)))
            }
            Port::Udp(address) => {
                let listener = udp::Listener::bind(address).await.with_context(taken)?;
                (
                    Port::Udp(listener.socket.local_addr()?.to_string()),
                    Entrance::Listener(Listener::Udp(listener)),
                )
            }
            other => (other.clone(), Entrance::Serial(None)),
        };
        line.settings.port = port;
        let slave =
            line.layout.slave(&line, devices, &Exposed { bus: bus.clone(), health: Arc::clone(&health) });
        tracing::info!("{}: serving {} on {}", line.name, line.protocol, line.settings);
        Ok(Self { line, slave, health, entrance })
    }

    /// Whether the line's port could be bound once the lines that we have `held` let go of theirs.
    pub(crate) fn try_port(line: &Line, held: &[&Line]) -> anyhow::Result<()> {
        let addresses = |line: &Line| match &line.settings.port {
            Port::Tcp(address) | Port::Udp(address) => {
                Vec::from_iter(address.to_socket_addrs().into_iter().flatten())
            }
            _ => Vec::new(),
        };
        let overlap = |a: SocketAddr, b: &SocketAddr| {
            a.port() == b.port() && (a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified())
        };
        let wanted = addresses(line);
        if held.iter().flat_map(|own| addresses(own)).any(|own| wanted.iter().any(|new| overlap(own, new))) {
            return Ok(());
        }
        let bound = match &line.settings.port {
            Port::Tcp(address) => std::net::TcpListener::bind(address).map(drop),
            Port::Udp(address) => std::net::UdpSocket::bind(address).map(drop),
            _ => Ok(()),
        };
        bound.with_context(|| format!("{}: cannot listen on {}", line.name, line.settings.port))
    }

    /// Serves `link` instead of opening the line's serial port.
    pub(crate) fn attach(&mut self, link: Link) {
        self.entrance = Entrance::Serial(Some(link));
    }

    /// With the TCP port that was really bound.
    pub(crate) fn line(&self) -> &Line {
        &self.line
    }

    /// Serves until it is dropped.
    pub(crate) async fn run(self) {
        let Self { line, slave, health, entrance } = self;
        let serve = async {
            match entrance {
                Entrance::Listener(listener) => accept(&line, &slave, &health, listener).await,
                Entrance::Serial(link) => {
                    Exposed::for_master(&line, &line.settings.port, keep_open(&line, &*slave, &health, link))
                        .await
                }
            }
        };
        tokio::join!(serve, health.run());
    }
}

async fn accept(line: &Line, slave: &Arc<dyn Slave>, health: &Health, mut listener: Listener) {
    health.set_problem(None);
    let mut masters = JoinSet::new();
    let (mut full, mut strangers) = (false, HashSet::new());
    loop {
        let Ok((mut link, peer)) = listener.accept().await else {
            // Out of descriptors, most likely, which only time can mend.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let host = peer.ip().to_canonical();
        if !line.allowed.is_empty() && !line.allowed.iter().any(|network| network.contains(&host)) {
            if strangers.len() < MOST_MASTERS && strangers.insert(host) {
                Kind::Line.warn(&line.name, format!("refusing {host}, which is not in `allow`"));
            }
            continue;
        }
        while masters.try_join_next().is_some() {}
        let was_full = std::mem::replace(&mut full, masters.len() >= MOST_MASTERS);
        if full && !was_full {
            tracing::warn!("{}: refusing {peer} and others: {MOST_MASTERS} masters are connected", line.name);
        }
        if !full {
            let slave = Arc::clone(slave);
            masters.spawn(Exposed::for_master(line, peer, async move { slave.serve(&mut link).await }));
        }
    }
}

async fn keep_open(line: &Line, slave: &dyn Slave, health: &Health, mut attached: Option<Link>) {
    let mut failures = 0;
    loop {
        let problem = match slave.open(&line.settings, attached.take()).await {
            Ok(serving) => {
                health.set_problem(None);
                failures = 0;
                format!("{}: {}", line.settings.port, serving.await)
            }
            Err(problem) => problem,
        };
        health.set_problem(Some(&problem.into()));
        failures += 1;
        sleep(backoff::pause(Duration::ZERO, failures)).await;
    }
}
