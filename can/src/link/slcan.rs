//! A serial adapter that speaks slcan.
//!
//! Adapters differ in what they answer: `z` or a bare return for a frame, or nothing at all. So this
//! learns from the first frame whether to expect an answer.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use async_trait::async_trait;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::{Instant, sleep_until, timeout};

use super::text::{self, BELL, Lines};
use super::{Event, Link, Status};
use crate::Frame;
use crate::frame::hex;
use crate::model::State;

/// The bit rates that the commands `S0` to `S8` choose.
pub const SLCAN_BITRATES: [u32; 9] =
    [10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000];
/// An adapter that answers does so within this.
const ANSWER: Duration = Duration::from_millis(150);

/// The host's end of an adapter.
pub struct Slcan<S> {
    reader: ReadHalf<S>,
    writer: WriteHalf<S>,
    lines: Lines,
    outgoing: Vec<u8>,
    /// What the coming answers are for, oldest first.
    asked: VecDeque<Asked>,
    debt: Option<Debt>,
    /// `None` until the first frame has shown it.
    pub(super) answers_frames: Option<bool>,
    has_flags: bool,
    sent_at: Option<Instant>,
    /// Frames that came while the channel was being opened.
    early: VecDeque<Frame>,
    pub(super) status: Status,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Asked {
    Frame,
    Command,
}

/// The answers that are owed since a frame was withdrawn. They all look alike, so no frame is sent until they are in.
#[derive(Clone, Copy)]
struct Debt {
    answers: usize,
    /// Whether any has come.
    is_paying: bool,
    /// When the rest count as lost.
    until: Instant,
}

impl Debt {
    fn less_one(self) -> Option<Self> {
        (self.answers > 1).then(|| Self {
            answers: self.answers - 1,
            is_paying: true,
            until: Instant::now() + ANSWER,
        })
    }
}

enum Line {
    Frame(Frame),
    Answer { ok: bool },
    Error,
    Other,
}

impl<S: AsyncRead + AsyncWrite + Send> Slcan<S> {
    /// Takes a stream whose channel is open already, or whose other end is another host.
    pub fn attach(stream: S, bitrate: Option<u32>) -> Self {
        let (reader, writer) = tokio::io::split(stream);
        let (lines, outgoing, asked, early) = Default::default();
        let status = Status { bitrate, ..Status::default() };
        Self {
            reader,
            writer,
            lines,
            outgoing,
            asked,
            debt: None,
            answers_frames: None,
            has_flags: false,
            sent_at: None,
            early,
            status,
        }
    }

    /// Opens the adapter's channel. With no `bitrate`, it keeps the one that it has.
    pub async fn open(stream: S, bitrate: Option<u32>) -> io::Result<Self> {
        let mut adapter = Self::attach(stream, bitrate);
        // The return ends any half command that the adapter holds, and closing a closed channel is refused.
        let answers = adapter.command("", true).await?.is_some();
        adapter.command("C", answers).await?;
        if let Some(bitrate) = bitrate {
            let refused = || io::Error::other(format!("the adapter does not take the bit rate {bitrate}"));
            let code = SLCAN_BITRATES.iter().position(|&known| known == bitrate).ok_or_else(refused)?;
            if adapter.command(&format!("S{code}"), answers).await? == Some(false) {
                return Err(refused());
            }
        }
        if adapter.command("O", answers).await? == Some(false) {
            let help = if bitrate.is_none() { "; it may need a bit rate" } else { "" };
            return Err(io::Error::other(format!("the adapter refuses to open its channel{help}")));
        }
        adapter.has_flags =
            answers && adapter.command("F", true).await? == Some(true) && adapter.status.state.is_some();
        Ok(adapter)
    }

    /// Whether the adapter took the command. `None` if it does not say.
    async fn command(&mut self, command: &str, wait: bool) -> io::Result<Option<bool>> {
        self.outgoing.extend(command.bytes().chain([b'\r']));
        let answer = async {
            loop {
                match self.line().await? {
                    Line::Answer { ok } => return Ok(ok),
                    Line::Frame(frame) if self.early.len() < 10_000 => self.early.push_back(frame),
                    _ => {}
                }
            }
        };
        if wait { timeout(ANSWER, answer).await.ok().transpose() } else { Ok(None) }
    }

    /// Writes what is waiting, until a line arrives.
    async fn line(&mut self) -> io::Result<Line> {
        loop {
            if let Some(line) = self.lines.next() {
                return Ok(interpret(line, &mut self.status));
            }
            tokio::select! {
                biased;
                written = self.writer.write(&self.outgoing), if !self.outgoing.is_empty() => drop(self.outgoing.drain(..written?)),
                read = self.reader.read_buf(&mut self.lines.bytes) => if read? == 0 {
                    return Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed the connection"));
                },
            }
        }
    }

    fn ask(&mut self, command: &[u8]) {
        self.outgoing.extend(command);
        self.asked.push_back(Asked::Command);
    }
}

fn interpret(line: &[u8], status: &mut Status) -> Line {
    match *line {
        [BELL] => Line::Answer { ok: false },
        [] | [b'z' | b'Z'] => Line::Answer { ok: true },
        [b'F', high, low] => {
            let state = |flags| {
                if flags & 0x20 != 0 {
                    State::Passive
                } else if flags & 0x04 != 0 {
                    State::Warning
                } else {
                    State::Active
                }
            };
            status.state = hex(&[high, low]).map(state);
            Line::Answer { ok: true }
        }
        // The state and error reports that Linux's slcan driver reads too.
        [b's', state, ref counters @ ..] if counters.len() == 6 => {
            let states = [
                (b'a', State::Active),
                (b'w', State::Warning),
                (b'p', State::Passive),
                (b'b', State::BusOff),
            ];
            let count = |digits| str::from_utf8(digits).ok()?.parse().ok();
            status.state = states.into_iter().find(|(letter, _)| *letter == state).map(|(_, state)| state);
            status.counters = count(&counters[3..]).zip(count(&counters[..3]));
            Line::Other
        }
        [b'e', b'1'..=b'9', _, ..] => Line::Error,
        _ => text::decode(line).map_or(Line::Other, Line::Frame),
    }
}

#[async_trait]
impl<S: AsyncRead + AsyncWrite + Send> Link for Slcan<S> {
    fn send(&mut self, frame: &Frame) -> io::Result<bool> {
        if self.outgoing.len() > 256 {
            return Ok(false);
        }
        self.debt.take_if(|debt| debt.is_paying && Instant::now() >= debt.until);
        if let Some(debt) = self.debt {
            if Instant::now() >= debt.until {
                // The commands themselves may have been lost.
                self.withdraw();
            }
            return Ok(false);
        }
        text::encode(frame, &mut self.outgoing);
        self.asked.push_back(Asked::Frame);
        self.sent_at = Some(Instant::now());
        Ok(true)
    }

    /// Closing the channel empties the adapter's queue.
    fn withdraw(&mut self) -> bool {
        self.sent_at = None;
        self.ask(b"C\r");
        self.ask(b"O\r");
        let answers = self.asked.drain(..).len() + self.debt.map_or(0, |debt| debt.answers);
        let debt = Debt { answers, is_paying: false, until: Instant::now() + 4 * ANSWER };
        self.debt = (self.answers_frames == Some(true)).then_some(debt);
        // At once, since the caller is about to report that the frame has failed.
        let written =
            Pin::new(&mut self.writer).poll_write(&mut Context::from_waker(Waker::noop()), &self.outgoing);
        if let Poll::Ready(Ok(count)) = written {
            self.outgoing.drain(..count);
        }
        true
    }

    async fn next(&mut self) -> io::Result<Event> {
        loop {
            if let Some(frame) = self.early.pop_front() {
                return Ok(Event::Frame(frame));
            }
            let assumed_at = match (self.sent_at, self.answers_frames) {
                (Some(at), None) => Some(at + ANSWER),
                (Some(_), Some(false)) => {
                    while !self.outgoing.is_empty() {
                        let written = self.writer.write(&self.outgoing).await?;
                        self.outgoing.drain(..written);
                    }
                    self.asked.clear();
                    self.sent_at = None;
                    return Ok(Event::Sent);
                }
                _ => None,
            };
            let line = tokio::select! {
                biased;
                line = self.line() => line?,
                () = async { sleep_until(assumed_at.unwrap_or_else(Instant::now)).await }, if assumed_at.is_some() => {
                    self.answers_frames = Some(false);
                    continue;
                }
            };
            match line {
                Line::Frame(frame) => return Ok(Event::Frame(frame)),
                Line::Error => return Ok(Event::Error),
                Line::Answer { .. } if self.debt.is_some() => self.debt = self.debt.and_then(Debt::less_one),
                Line::Answer { ok } => match self.asked.pop_front() {
                    Some(Asked::Frame) => {
                        // One that only ever rings its bell must still be waited for, but not for ever.
                        (self.answers_frames, self.sent_at) =
                            (self.answers_frames.or(ok.then_some(true)), None);
                        return Ok(if ok { Event::Sent } else { Event::Refused });
                    }
                    None if self.answers_frames == Some(false) => self.answers_frames = None,
                    _ => {}
                },
                Line::Other if self.status.state == Some(State::BusOff) => {
                    return Err(io::Error::other(
                        "the controller is bus-off; check the wiring and the bit rate",
                    ));
                }
                Line::Other => {}
            }
        }
    }

    fn status(&mut self) -> io::Result<Status> {
        if self.has_flags && self.asked.is_empty() && self.debt.is_none() {
            self.ask(b"F\r");
        }
        Ok(self.status)
    }
}
