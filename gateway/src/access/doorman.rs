//! Accepting connections, so that a flood of them costs bounded memory and keeps no real client out.
//!
//! A connection stands in the hall until it makes a call that is admitted, and then it gets a seat.
//! When the hall is full, the oldest one from the host that has the most there is closed.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::Context as _;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::Status;

use super::Tls;

const HALL: usize = 256;
const SEATS: usize = 512;
const HANDSHAKE: Duration = Duration::from_secs(10);

/// The node's one count of connections. Clones share it.
#[derive(Clone)]
pub(crate) struct Doorman {
    tls: Option<Arc<Tls>>,
    house: Arc<Mutex<House>>,
}

#[derive(Default)]
struct House {
    /// By their numbers, so the oldest come first.
    hall: BTreeMap<u64, (SocketAddr, CancellationToken)>,
    entered: u64,
    seated: usize,
}

/// One connection, as its calls see it.
#[derive(Clone)]
pub(crate) struct Visitor {
    pub(crate) address: SocketAddr,
    /// Whether it has shown a node's certificate.
    pub(crate) is_node: bool,
    ticket: Arc<Ticket>,
}

struct Ticket {
    house: Arc<Mutex<House>>,
    number: u64,
    has_seat: AtomicBool,
}

impl Visitor {
    /// Keeps its connection from being closed to make room.
    pub(crate) fn seat(&self) -> Result<(), Status> {
        let Ticket { house, number, has_seat } = &*self.ticket;
        if has_seat.load(Relaxed) {
            return Ok(());
        }
        let mut house = house.lock();
        if house.seated >= SEATS && !self.is_node {
            return Err(Status::resource_exhausted(format!(
                "the node has {SEATS} clients' connections, which is its limit"
            )));
        }
        house.hall.remove(number);
        house.seated += usize::from(!has_seat.swap(true, Relaxed));
        Ok(())
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut house = self.house.lock();
        house.hall.remove(&self.number);
        house.seated -= usize::from(*self.has_seat.get_mut());
    }
}

impl Doorman {
    pub(crate) fn new(tls: Option<Tls>) -> Self {
        // The usual limit of 1,024 would let a flood keep the field ports from opening.
        let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
        let _ = rustix::process::setrlimit(
            rustix::process::Resource::Nofile,
            rustix::process::Rlimit { current: limit.maximum, ..limit },
        );
        Self { tls: tls.map(Arc::new), house: Arc::default() }
    }

    pub(crate) fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// `protocol` is the name that ALPN has for what is spoken there.
    pub(crate) async fn open(&self, address: SocketAddr, protocol: &str) -> anyhow::Result<Door> {
        let listener = TcpListener::bind(address)
            .await
            .with_context(|| format!("cannot listen on {address} (is a node running already?)"))?;
        let acceptor = self.tls.as_ref().map(|tls| tls.acceptor(protocol));
        Ok(Door {
            address: listener.local_addr()?,
            listener,
            acceptor,
            doorman: self.clone(),
            handshakes: JoinSet::new(),
        })
    }

    fn enter(&self, address: SocketAddr) -> (Visitor, CancellationToken) {
        let (mut house, eviction) = (self.house.lock(), CancellationToken::new());
        if house.hall.len() >= HALL {
            let mut counts = HashMap::<_, usize>::new();
            house.hall.values().for_each(|(address, _)| *counts.entry(address.ip()).or_default() += 1);
            let oldest = house
                .hall
                .iter()
                .rev()
                .max_by_key(|(_, (address, _))| counts[&address.ip()])
                .map(|(&number, _)| number);
            if let Some((_, eviction)) = oldest.and_then(|number| house.hall.remove(&number)) {
                eviction.cancel();
            }
        }
        house.entered += 1;
        let ticket = Ticket { house: Arc::clone(&self.house), number: house.entered, has_seat: false.into() };
        house.hall.insert(ticket.number, (address, eviction.clone()));
        (Visitor { address, is_node: false, ticket: ticket.into() }, eviction)
    }
}

/// A port that listens.
pub(crate) struct Door {
    pub(crate) address: SocketAddr,
    listener: TcpListener,
    acceptor: Option<TlsAcceptor>,
    doorman: Doorman,
    handshakes: JoinSet<Option<Connection>>,
}

impl Door {
    pub(crate) async fn next(&mut self) -> Connection {
        loop {
            let accepted = tokio::select! {
                Some(ended) = self.handshakes.join_next() => match ended {
                    Ok(Some(connection)) => return connection,
                    _ => continue,
                },
                accepted = self.listener.accept() => accepted,
            };
            let Ok((stream, address)) = accepted else {
                // Out of descriptors, most likely, which only time can mend.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            // If these fail, so will the first read. The second finds a peer that has vanished.
            let _ = stream.set_nodelay(true);
            let _ = socket2::SockRef::from(&stream).set_tcp_keepalive(
                &socket2::TcpKeepalive::new().with_time(3 * HANDSHAKE).with_interval(HANDSHAKE),
            );
            let (mut visitor, eviction) = self.doorman.enter(address);
            let evicted = Box::pin(eviction.clone().cancelled_owned());
            let Some((acceptor, tls)) = self.acceptor.clone().zip(self.doorman.tls.clone()) else {
                return Connection { stream: Either::Left(stream), visitor, evicted };
            };
            self.handshakes.spawn(async move {
                let stream = eviction
                    .run_until_cancelled(tokio::time::timeout(HANDSHAKE, acceptor.accept(stream)))
                    .await?
                    .ok()?
                    .ok()?;
                visitor.is_node = stream
                    .get_ref()
                    .1
                    .peer_certificates()
                    .and_then(<[_]>::first)
                    .is_some_and(|own| tls.is_of_a_node(own));
                Some(Connection { stream: Either::Right(Box::new(stream)), visitor, evicted })
            });
        }
    }
}

impl axum::serve::Listener for Door {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let connection = self.next().await;
        let address = connection.visitor.address;
        (connection, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }
}

impl axum::extract::connect_info::Connected<axum::serve::IncomingStream<'_, Door>> for Visitor {
    fn connect_info(stream: axum::serve::IncomingStream<'_, Door>) -> Self {
        stream.io().visitor.clone()
    }
}

type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// It fails once it has been evicted.
pub(crate) struct Connection {
    stream: Stream,
    visitor: Visitor,
    evicted: Pin<Box<WaitForCancellationFutureOwned>>,
}

impl Connection {
    fn stream(&mut self, context: &mut Context<'_>) -> io::Result<Pin<&mut Stream>> {
        if !self.visitor.ticket.has_seat.load(Relaxed) && self.evicted.as_mut().poll(context).is_ready() {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        Ok(Pin::new(&mut self.stream))
    }
}

impl tonic::transport::server::Connected for Connection {
    type ConnectInfo = Visitor;

    fn connect_info(&self) -> Visitor {
        self.visitor.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_shutdown(context)
    }
}
