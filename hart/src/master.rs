//! A master's turns on a loop that it shares with another master and perhaps a bursting device.
//!
//! The turn passes by implication. A reply or a burst frame for the other master gives it to us. After
//! our own reply the other master has the link grant time to take it. And a loop that has been quiet
//! for the link quiet time is free, which comes sooner for the primary master than for the secondary.

use std::time::{Duration, Instant};

use crate::{Error, Fault, Frame, Kind};

/// One character of 11 bits at 1200 baud.
pub(crate) const CHARACTER: Duration = Duration::from_micros(9167);
/// RT2.
pub(crate) const LINK_GRANT: Duration = CHARACTER.saturating_mul(8);
/// How long a turn stays ours: the protocol's two characters, and a scheduler's delay.
const HOLD: Duration = CHARACTER.saturating_mul(4);
/// A bursting device that has not given us a turn for this long is not going to.
const NEGLECTED: Duration = Duration::from_secs(2);
const BUSY: Duration = Duration::from_secs(5);
/// The longest frame takes less.
const LONGEST_REPLY: Duration = Duration::from_secs(3);

/// What the owner of a [`Master`] must do next.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Send the request now.
    Send,
    /// Pass on what arrives, and ask again then or at this time.
    WaitUntil(Instant),
    /// The request is over.
    Done(Result<Frame, Error>),
}

/// The timing of one master. It is told what is heard, and has no I/O.
#[derive(Debug)]
pub(crate) struct Master {
    timeout: Duration,
    /// The least pause before a request.
    delay: Duration,
    last_sound: Instant,
    /// The last frame, while nothing has been heard since: its kind, its master, and its burst bit.
    last_frame: Option<(Kind, bool, bool)>,
    call: Option<Call>,
}

#[derive(Debug)]
struct Call {
    request: Frame,
    on_wire: Duration,
    started: Instant,
    /// By when the reply must begin, once the request has gone out.
    deadline: Option<Instant>,
    garbled: bool,
    reply: Option<Frame>,
}

impl Master {
    /// It listens for the link quiet time before it first speaks. A device has `timeout` to begin its reply.
    pub(crate) fn new(timeout: Duration, delay: Duration, now: Instant) -> Self {
        Self { timeout, delay, last_sound: now, last_frame: None, call: None }
    }

    /// Begins a request that takes this many characters, and abandons any that is under way.
    pub(crate) fn start(&mut self, request: Frame, characters: usize, now: Instant) {
        let on_wire = CHARACTER * characters as u32;
        self.call =
            Some(Call { request, on_wire, started: now, deadline: None, garbled: false, reply: None });
    }

    /// Part of a frame has been heard: someone is speaking.
    pub(crate) fn hear_carrier(&mut self, now: Instant) {
        (self.last_sound, self.last_frame) = (now, None);
    }

    /// A frame has ended. `None` if it was damaged.
    pub(crate) fn hear_frame(&mut self, frame: Option<&Frame>, now: Instant) {
        (self.last_sound, self.last_frame) =
            (now, frame.map(|frame| (frame.kind, frame.primary, frame.bursting)));
        if let Some(call) = self.call.as_mut().filter(|call| call.deadline.is_some() && call.reply.is_none())
        {
            call.garbled |= frame.is_none();
            call.reply = frame.filter(|frame| frame.answers(&call.request)).cloned();
        }
    }

    /// What to do now. `None` if no request is under way.
    pub(crate) fn next_action(&mut self, now: Instant) -> Option<Action> {
        let call = self.call.as_mut()?;
        let quiet = CHARACTER * if call.request.primary { 33 } else { 41 };
        let (fault, until) = match call.deadline {
            _ if call.reply.is_some() => return self.call.take()?.reply.map(|reply| Action::Done(Ok(reply))),
            Some(deadline) => {
                let speaking = self.last_frame.map_or(self.last_sound + LINK_GRANT, |_| deadline);
                (
                    if call.garbled { Fault::Garbled } else { Fault::Timeout },
                    speaking.clamp(deadline, deadline + LONGEST_REPLY),
                )
            }
            None => {
                let granted = match self.last_frame {
                    Some((Kind::Reply, master, false)) if master == call.request.primary => Some(LINK_GRANT),
                    Some((Kind::Reply, _, false)) => Some(Duration::ZERO),
                    Some((Kind::Burst, master, _))
                        if master != call.request.primary || now > call.started + NEGLECTED =>
                    {
                        Some(Duration::ZERO)
                    }
                    _ => None,
                };
                let granted = granted.filter(|&after| now <= self.last_sound + after.max(self.delay) + HOLD);
                let turn = self.last_sound + granted.unwrap_or(quiet).max(self.delay);
                if now >= turn {
                    call.deadline = Some(now + call.on_wire + self.timeout);
                    self.hear_carrier(now);
                    return Some(Action::Send);
                }
                if now < call.started + BUSY + self.delay {
                    return Some(Action::WaitUntil(turn));
                }
                (Fault::Busy, now)
            }
        };
        Some(if now < until {
            Action::WaitUntil(until)
        } else {
            Action::Done(Err(Error { fault, sent: self.call.take()?.deadline.is_some() }))
        })
    }
}
