//! One device's signals as readings, and noticing when they stop.

use std::sync::Arc;

use arcstr::ArcStr;
use tagway_can::Frame;
use tokio::time::Instant;

use super::node::Node;
use super::signals;
use crate::drivers::protocol::Readings;

pub(super) struct Watch {
    pub(super) node: Arc<Node>,
    /// For each point, when it turns bad.
    expiries: Vec<Option<Instant>>,
    /// None of them is earlier.
    pub(super) next_check: Option<Instant>,
    /// `None` until it has been heard or missed.
    present: Option<bool>,
}

impl Watch {
    pub(super) fn new(node: &Arc<Node>, now: Instant) -> Self {
        let expiries: Vec<_> = node.lifetimes.iter().map(|lifetime| Some(now + (*lifetime)?)).collect();
        Self {
            node: Arc::clone(node),
            next_check: expiries.iter().flatten().min().copied(),
            expiries,
            present: None,
        }
    }

    /// Takes any frame of the bus. Says whether it shows that the device has come.
    pub(super) fn hear(&mut self, frame: &Frame, now: Instant, readings: &mut Readings) -> bool {
        let Some(index) = self.node.database.find(frame.id()) else { return false };
        let is_anothers = self.node.message(index).j1939
            && self.node.source.is_some_and(|source| source != frame.id().source());
        if frame.kind() == tagway_can::Kind::Remote || is_anothers || self.node.sent[index] {
            return false;
        }
        self.show(index, frame, now, readings);
        self.present.replace(true) != Some(true)
    }

    /// Reports the signals that a frame of this message carries.
    pub(super) fn show(&mut self, index: usize, frame: &Frame, now: Instant, readings: &mut Readings) {
        let (message, data) = (self.node.message(index), frame.data());
        for ((number, signal), point) in
            message.signals.iter().enumerate().zip(self.node.first_point[index]..)
        {
            let carried = message.carries(number, data);
            if carried == Some(false) {
                continue;
            }
            match carried.and(signal.bits(data)) {
                Some(bits) => readings.good(point, Some(bits), || match message.reserved(number, bits) {
                    Some(reserved) => Err(reserved.to_string().into()),
                    None => Ok(signals::raw_value(signal, bits)),
                }),
                None => readings.bad(
                    point,
                    arcstr::format!("the frame has {} bytes, too few for this signal", data.len()),
                ),
            }
            if let Some(lifetime) = self.node.lifetimes[point] {
                self.expiries[point] = Some(now + lifetime);
                self.next_check = Some(self.next_check.map_or(now + lifetime, |at| at.min(now + lifetime)));
            }
        }
    }

    /// Marks the signals that are overdue. If they were the device's last, says why it counts as gone.
    pub(super) fn expire(&mut self, now: Instant, readings: &mut Readings) -> Option<ArcStr> {
        self.next_check.take_if(|at| now >= *at)?;
        for (point, expiry) in self.expiries.iter_mut().enumerate() {
            if expiry.take_if(|at| now >= *at).is_some() {
                let (message, lifetime) = (
                    self.node.message(self.node.locate(point).0),
                    self.node.lifetimes[point].unwrap_or_default(),
                );
                readings.bad(
                    point,
                    arcstr::format!(
                        "no frame of {} ({}) has carried it for {lifetime:?}",
                        message.name,
                        message.id()
                    ),
                );
            }
        }
        self.next_check = self.expiries.iter().flatten().min().copied();
        if self.next_check.is_some() || self.present.replace(false) == Some(false) {
            return None;
        }
        let reason = arcstr::literal!(
            "none of the device's cyclic messages is heard; check its power, the wiring and the bit rate"
        );
        let has_no_cycle = |&point: &usize| {
            self.node.lifetimes[point].is_none() && !self.node.sent[self.node.locate(point).0]
        };
        (0..self.expiries.len()).filter(has_no_cycle).for_each(|point| readings.bad(point, reason.clone()));
        Some(reason)
    }
}
