//! A device's messages, and which of its points each signal is.

use std::time::Duration;

use tagway_bus::Value;
use tagway_can::Frame;
use tagway_can::dbc::{Database, Message, Signal};

use super::signals;
use crate::drivers::Point;

/// A device as the plant file describes it. Its points are its messages' signals, in order.
pub(super) struct Node {
    pub(super) database: Database,
    /// For each message, whether it is ours to send.
    pub(super) sent: Vec<bool>,
    pub(super) source: Option<u8>,
    pub(super) first_point: Vec<usize>,
    /// For each point, how long it stays good.
    pub(super) lifetimes: Vec<Option<Duration>>,
}

impl Node {
    pub(super) fn new(
        database: Database,
        sent: Vec<bool>,
        source: Option<u8>,
        timeout: Option<Duration>,
    ) -> Self {
        let (mut first_point, mut lifetimes) = (Vec::new(), Vec::new());
        for (message, &sent) in database.messages().iter().zip(&sent) {
            first_point.push(lifetimes.len());
            // A multiplexed signal has its turn only once in a round of pages.
            let pages = message.pages() as u32;
            let cycles = |multiplexed| Some(message.cycle? * 3 * if multiplexed { pages } else { 1 });
            lifetimes.extend(
                message
                    .signals
                    .iter()
                    .map(|signal| timeout.or(cycles(signal.is_multiplexed())).filter(|_| !sent)),
            );
        }
        Self { database, sent, source, first_point, lifetimes }
    }

    pub(super) fn message(&self, index: usize) -> &Message {
        &self.database.messages()[index]
    }

    /// The indexes of a point's message, and of its signal there.
    pub(super) fn locate(&self, point: usize) -> (usize, usize) {
        let message = self.first_point.partition_point(|&first| first <= point) - 1;
        (message, point - self.first_point[message])
    }

    /// The signals that a frame of this message carries, each with its point and its raw value.
    pub(super) fn carried<'a>(
        &'a self,
        index: usize,
        frame: &Frame,
        points: &'a [Point],
    ) -> Vec<(&'a Signal, &'a Point, Value)> {
        let message = self.message(index);
        let points = &points[self.first_point[index]..];
        let mut carried = Vec::new();
        for (number, (signal, point)) in message.signals.iter().zip(points).enumerate() {
            if message.carries(number, frame.data()) == Some(true)
                && let Some(bits) = signal.bits(frame.data())
            {
                carried.push((signal, point, signals::raw_value(signal, bits)));
            }
        }
        carried
    }
}
