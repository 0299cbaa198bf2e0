//! An open port: a socket or a serial device.

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use rustix::termios::{self, InputModes};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::{Port, Settings};

/// Bytes in both directions.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

pub(crate) type Link = Box<dyn Stream>;

/// [`open`], or a test's stand-in for it.
pub(crate) type Opener = dyn Fn(&Settings) -> BoxFuture<'_, Result<Link, String>> + Send + Sync;

/// [`open`] as an [`Opener`].
pub(super) fn opener(settings: &Settings) -> BoxFuture<'_, Result<Link, String>> {
    Box::pin(open(settings))
}

/// What a master holds while its port is not open.
pub(super) fn closed() -> Link {
    Box::new(tokio::io::duplex(1).0)
}

/// Opens the port, or connects to it. The error is written for the person at the cabinet.
pub(super) async fn open(settings: &Settings) -> Result<Link, String> {
    let link: Link = match &settings.port {
        Port::Serial(path) => Box::new(open_serial(path, settings).map_err(|error| explain(path, &error))?),
        Port::Tcp(address) => {
            let stream = connect(address, settings.timeout).await;
            let stream = stream.map_err(|error| format!("cannot connect to {}: {error}", settings.port))?;
            if settings.in_flight > 1 { Box::new(acknowledging(stream)) } else { Box::new(stream) }
        }
        Port::Udp(address) => Box::new(
            super::udp::connect(address)
                .await
                .map_err(|error| format!("cannot reach {}: {error}", settings.port))?,
        ),
        Port::Named(name, _) => return Err(format!("{name} is not a stream of bytes")),
    };
    if !settings.connect_delay.is_zero() {
        tokio::time::sleep(settings.connect_delay).await;
    }
    Ok(link)
}

async fn connect(address: &str, timeout: Duration) -> io::Result<TcpStream> {
    // Enough for the kernel to repeat a lost packet once.
    let patience = timeout.max(Duration::from_millis(1200));
    let stream = tokio::time::timeout(patience, TcpStream::connect(address)).await;
    let stream = stream.unwrap_or_else(|_| Err(io::Error::new(ErrorKind::TimedOut, "no answer")))?;
    stream.set_nodelay(true)?;
    // Otherwise the kernel keeps resending over a cut cable, and a write that we have reported as
    // failed reaches the device minutes later.
    #[cfg(target_os = "linux")]
    SockRef::from(&stream).set_tcp_user_timeout(Some(timeout))?;
    Ok(stream)
}

/// Many a device holds its second reply back until the first is acknowledged, and the kernel delays that by 40 ms
/// in the hope of a next request. Each write turns the delay on again.
fn acknowledging(stream: TcpStream) -> impl Stream {
    let (reading, writing) = stream.into_split();
    let socket = SockRef::from(writing.as_ref()).try_clone();
    let hurry = move |_: &[u8]| {
        // Without it, replies only come later.
        #[cfg(target_os = "linux")]
        socket.iter().for_each(|socket| _ = socket.set_tcp_quickack(true));
    };
    tokio::io::join(reading, tokio_util::io::InspectWriter::new(writing, hurry))
}

/// Readies a connection that a master has made to us.
pub(super) fn accepted(stream: TcpStream) -> io::Result<Link> {
    stream.set_nodelay(true)?;
    // A master that loses power never closes, and would hold its place for ever.
    let keepalive =
        TcpKeepalive::new().with_time(Duration::from_secs(20)).with_interval(Duration::from_secs(5));
    SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    Ok(Box::new(stream))
}

fn open_serial(path: &Path, settings: &Settings) -> tokio_serial::Result<SerialLink> {
    let mut builder = tokio_serial::new(path.to_string_lossy(), 9600);
    if let Some(serial) = settings.serial {
        builder = builder
            .baud_rate(serial.baud)
            .data_bits(serial.data)
            .parity(serial.parity)
            .stop_bits(serial.stop);
    }
    // A pseudo-terminal would stay locked after a crash, for as long as its other end is open.
    let is_pseudo = std::fs::canonicalize(path)?.starts_with("/dev/pts");
    let mut port = SerialStream::open(&builder.exclusive(!is_pseudo))?;
    expose_damage(&port, settings.marks_damage)?;
    port.clear(ClearBuffer::Input)?;
    let mut rts = settings.rts;
    if let Some(Err(error)) = rts.map(|sending| port.write_request_to_send(!sending)) {
        tracing::warn!("{}: RTS cannot be switched ({error}); sending without it", path.display());
        rts = None;
    }
    Ok(SerialLink { port, rts })
}

/// Otherwise a character with a parity or framing error is read as 00, which a plain sum may not notice.
#[allow(unsafe_code, reason = "tokio-serial gives its descriptor only as a number")]
fn expose_damage(port: &SerialStream, mark: bool) -> io::Result<()> {
    // SAFETY: `port` owns the descriptor, and outlives this borrow.
    let descriptor = unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) };
    let mut modes = termios::tcgetattr(descriptor)?;
    modes.input_modes -= InputModes::IGNPAR | InputModes::PARMRK;
    modes.input_modes |= if mark { InputModes::PARMRK } else { InputModes::IGNPAR };
    Ok(termios::tcsetattr(descriptor, termios::OptionalActions::Now, &modes)?)
}

fn explain(path: &Path, error: &tokio_serial::Error) -> String {
    let help = match error.kind() {
        tokio_serial::ErrorKind::Io(ErrorKind::NotFound) => "; is the adapter plugged in?",
        tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) => {
            "; add this user to the port's group, usually dialout"
        }
        tokio_serial::ErrorKind::NoDevice => "; another program may have it open",
        _ => "",
    };
    format!("cannot open {}: {error}{help}", path.display())
}

/// A serial port that can key an RS-485 transmitter or a modem with RTS.
pub(crate) struct SerialLink {
    port: SerialStream,
    /// The level of RTS from the first byte of a write until the flush after it.
    rts: Option<bool>,
}

impl From<SerialStream> for SerialLink {
    fn from(port: SerialStream) -> Self {
        Self { port, rts: None }
    }
}

impl AsyncRead for SerialLink {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.port).poll_read(cx, buf)
    }
}

impl AsyncWrite for SerialLink {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        if let Some(sending) = self.rts {
            self.port.write_request_to_send(sending)?;
        }
        Pin::new(&mut self.port).poll_write(cx, buf)
    }

    /// The port's own flush blocks the thread until the last bit has left, so only RTS is worth it.
    /// There, waking a task in between would keep the transmitter on into the reply.
    fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Some(sending) = self.rts else { return Poll::Ready(Ok(())) };
        Poll::Ready(tokio::task::block_in_place(|| {
            let drained = io::Write::flush(&mut self.port);
            self.port.write_request_to_send(!sending)?;
            drained
        }))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
