//! Frames as characters on a loop, and both ends of it over a byte stream.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::time::Duration;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::frame::shape;
use crate::master::{Action, CHARACTER, LINK_GRANT, Master};
use crate::{Error, Fault, Frame, Kind, Responder, Transport};

pub(crate) const PREAMBLE: u8 = 0xFF;
/// A pause that ends a frame. The protocol's is one character, but adapters and converters hold bytes back.
const GAP: Duration = Duration::from_millis(200);
pub(crate) const MOST_BURSTS: usize = 256;
const IDLE_LOOK: Duration = Duration::from_secs(1);

/// What a [`Framer`] has found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Heard {
    /// A sound frame.
    Frame(Frame),
    /// The bytes of one with a parity, check or length error.
    Damaged(Vec<u8>),
}

/// Finds frames among characters: two preambles, a delimiter, and then as many as the header says.
#[derive(Debug, Default)]
pub struct Framer {
    preambles: u8,
    bytes: Vec<u8>,
}

impl Framer {
    /// Takes a character, or `None` for a damaged one or the end of the carrier.
    pub fn push(&mut self, character: Option<u8>) -> Option<Heard> {
        let Some(byte) = character else {
            self.preambles = 0;
            return (!self.bytes.is_empty()).then(|| Heard::Damaged(std::mem::take(&mut self.bytes)));
        };
        if self.bytes.is_empty() && (self.preambles < 2 || shape(&[byte]).is_err()) {
            self.preambles = if byte == PREAMBLE { self.preambles.saturating_add(1) } else { 0 };
            return None;
        }
        self.bytes.push(byte);
        shape(&self.bytes).ok().filter(|&(.., size)| size == self.bytes.len())?;
        self.preambles = 0;
        let bytes = std::mem::take(&mut self.bytes);
        Some(Frame::decode(&bytes).map_or(Heard::Damaged(bytes), Heard::Frame))
    }

    fn is_within_a_frame(&self) -> bool {
        self.preambles > 0
    }
}

/// What some bytes on a line were.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Traffic {
    Sent,
    Received,
    Junk,
}

/// It is shown every frame or message.
pub type Monitor = Box<dyn FnMut(Traffic, &[u8]) + Send>;

/// A byte stream to a modem.
pub struct Wire<S> {
    stream: S,
    /// `None` on a plain stream. Otherwise how much of an escape has been read.
    escape: Option<u8>,
    framer: Framer,
    heard: VecDeque<Heard>,
    last_byte: Instant,
    monitor: Monitor,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Wire<S> {
    /// On a `marked` stream `FF 00 X` is a damaged character and `FF FF` is `FF`, as from a terminal
    /// with `PARMRK` or from a [`Modem`](crate::modem::Modem). A plain one cannot show parity errors.
    pub fn new(stream: S, marked: bool, monitor: Monitor) -> Self {
        Self {
            stream,
            escape: marked.then_some(0),
            framer: Framer::default(),
            heard: VecDeque::new(),
            last_byte: Instant::now(),
            monitor,
        }
    }

    async fn send(&mut self, frame: &Frame, preambles: u8) -> io::Result<()> {
        let bytes = frame.encode();
        (self.monitor)(Traffic::Sent, &bytes);
        let write = async {
            self.stream.write_all(&[vec![PREAMBLE; preambles.into()], bytes].concat()).await?;
            self.stream.flush().await
        };
        timeout(Duration::from_secs(5), write)
            .await
            .map_err(|_| io::Error::new(ErrorKind::TimedOut, "the other end takes no more bytes"))?
    }

    /// Reads once, unless `until` comes first. Says whether that leaves someone in the middle of a frame.
    async fn read(&mut self, until: Instant) -> io::Result<bool> {
        let mut bytes = [0; 512];
        let gap_at = self.framer.is_within_a_frame().then_some(self.last_byte + GAP);
        let Ok(count) = timeout_at(gap_at.unwrap_or(until).min(until), self.stream.read(&mut bytes)).await
        else {
            if gap_at.is_some_and(|at| at <= until) {
                self.push(None);
            }
            return Ok(false);
        };
        let count = Some(count?).filter(|&count| count > 0).ok_or_else(closed)?;
        self.last_byte = Instant::now();
        for &byte in &bytes[..count] {
            self.escape = match (self.escape, byte) {
                (Some(0), 0xFF) => Some(1),
                (Some(1), 0) => Some(2),
                (escape, _) => {
                    self.push(Some(byte).filter(|_| escape != Some(2)));
                    escape.map(|_| 0)
                }
            };
        }
        Ok(self.framer.is_within_a_frame())
    }

    fn push(&mut self, character: Option<u8>) {
        let Some(heard) = self.framer.push(character) else { return };
        match &heard {
            Heard::Frame(frame) => (self.monitor)(Traffic::Received, &frame.encode()),
            Heard::Damaged(bytes) => (self.monitor)(Traffic::Junk, bytes),
        }
        self.heard.push_back(heard);
    }
}

pub(crate) fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the other end closed the connection")
}

/// A master on a [`Wire`]. An echo of its requests does no harm, since no request looks like a reply.
pub struct Loop<S> {
    wire: Wire<S>,
    master: Master,
    bursts: VecDeque<Frame>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Loop<S> {
    /// A device has `timeout` to begin its reply, and `delay` is the least pause before a request.
    pub fn new(wire: Wire<S>, timeout: Duration, delay: Duration) -> Self {
        Self { wire, master: Master::new(timeout, delay, Instant::now().into_std()), bursts: VecDeque::new() }
    }

    async fn hear(&mut self, until: Instant) -> io::Result<()> {
        let (speaking, now) = (self.wire.read(until).await?, Instant::now().into_std());
        for heard in self.wire.heard.drain(..) {
            let frame = if let Heard::Frame(frame) = heard { Some(frame) } else { None };
            self.master.hear_frame(frame.as_ref(), now);
            self.bursts.extend(frame.filter(|frame| frame.kind == Kind::Burst));
            self.bursts.drain(..self.bursts.len().saturating_sub(MOST_BURSTS));
        }
        if speaking {
            self.master.hear_carrier(now);
        }
        Ok(())
    }
}

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Transport for Loop<S> {
    async fn exchange(&mut self, request: &Frame, preambles: u8) -> Result<Frame, Error> {
        let (preambles, mut sent, mut until) = (preambles.clamp(5, 20), false, Instant::now());
        self.master.start(request.clone(), usize::from(preambles) + request.encode().len(), until.into_std());
        loop {
            self.hear(until).await.map_err(|error| Error::link(&error, sent))?;
            match self.master.next_action(Instant::now().into_std()) {
                Some(Action::Send) => {
                    // What began before the request cannot be its reply.
                    (self.wire.framer, sent) = (Framer::default(), true);
                    self.wire.send(request, preambles).await.map_err(|error| Error::link(&error, sent))?;
                }
                Some(Action::WaitUntil(later)) => until = later.into(),
                Some(Action::Done(outcome)) => return outcome,
                None => return Err(Error { fault: Fault::Timeout, sent }),
            }
        }
    }

    async fn burst(&mut self) -> io::Result<Frame> {
        loop {
            if let Some(frame) = self.bursts.pop_front() {
                return Ok(frame);
            }
            self.hear(Instant::now() + Duration::from_secs(3600)).await?;
        }
    }

    fn take_bursts(&mut self) -> Vec<Frame> {
        self.bursts.drain(..).collect()
    }
}

/// Plays the devices of a loop until its stream fails. One of them may burst.
pub async fn serve_loop<S: AsyncRead + AsyncWrite + Unpin>(
    mut wire: Wire<S>,
    devices: &dyn Responder,
) -> io::Error {
    const PREAMBLES: u8 = 5;
    let mut burst_at = Instant::now();
    loop {
        let (frame, pause) = match wire.heard.pop_front() {
            Some(Heard::Frame(request)) => (devices.answer(&request).await, Duration::ZERO),
            Some(Heard::Damaged(bytes)) => (complaint(&bytes, devices).await, Duration::ZERO),
            None if Instant::now() >= burst_at && !wire.framer.is_within_a_frame() => {
                burst_at = Instant::now() + IDLE_LOOK;
                (devices.bursts().await.pop(), LINK_GRANT)
            }
            None => match wire.read(burst_at.max(Instant::now() + CHARACTER)).await {
                Ok(_) => continue,
                Err(error) => return error,
            },
        };
        let Some(frame) = frame else { continue };
        // A pseudo-terminal or a socket takes no time, so the wire's own is counted here.
        burst_at = Instant::now() + CHARACTER * (u32::from(PREAMBLES) + frame.encode().len() as u32) + pause;
        if let Err(error) = wire.send(&frame, PREAMBLES).await {
            return error;
        }
    }
}

/// The reply to a whole request with a wrong check byte, if it seems to be for one of `devices`.
async fn complaint(bytes: &[u8], devices: &dyn Responder) -> Option<Frame> {
    const WRONG_CHECK: u8 = 0x88;
    let request = Frame::decode_unchecked(bytes).ok()?;
    let reply = devices.answer(&Frame { command: 0, data: Vec::new(), ..request.clone() }).await?;
    Some(Frame { command: request.command, data: vec![WRONG_CHECK, 0], ..reply })
}
