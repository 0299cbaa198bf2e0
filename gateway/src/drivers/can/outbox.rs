//! The messages that we send, and what their signals hold. Only a frame that went out changes that.

use std::collections::HashMap;
use std::sync::Arc;

use tagway_can::dbc::Message;
use tagway_can::link::Station;
use tagway_can::{Frame, Id};

use super::node::Node;

struct Entry {
    device: usize,
    index: usize,
    node: Arc<Node>,
    bits: Vec<u64>,
    last: Option<Frame>,
}

/// It outlives the port, so that a restarted interface gets the same frames as before.
pub(super) struct Outbox(HashMap<Id, Entry>);

impl Entry {
    fn message(&self) -> &Message {
        self.node.message(self.index)
    }
}

impl Outbox {
    pub(super) fn new(nodes: &[Arc<Node>]) -> Self {
        let mut entries = HashMap::new();
        for (device, node) in nodes.iter().enumerate() {
            for (index, message) in
                node.database.messages().iter().enumerate().filter(|(index, _)| node.sent[*index])
            {
                let bits = message.initial_bits();
                entries.insert(
                    message.id(),
                    Entry { device, index, node: Arc::clone(node), last: message.encode(&bits, None), bits },
                );
            }
        }
        Self(entries)
    }

    pub(super) fn start_cycles(&self, station: &mut Station) {
        for (frame, cycle) in self.0.values().filter_map(|entry| entry.last.zip(entry.message().cycle)) {
            station.repeat(frame, cycle);
        }
    }

    /// The device and the index of the message that we send with this identifier.
    pub(super) fn find(&self, id: Id) -> Option<(usize, usize)> {
        self.0.get(&id).map(|entry| (entry.device, entry.index))
    }

    /// The message's frame with one signal changed.
    pub(super) fn with(&self, id: Id, signal: usize, new: u64) -> Option<Frame> {
        let entry = self.0.get(&id)?;
        let mut bits = entry.bits.clone();
        bits[signal] = new;
        entry.message().encode(&bits, Some(signal))
    }

    /// This frame has been on the bus, from us or from another node.
    pub(super) fn keep(&mut self, frame: &Frame, station: &mut Station) {
        let Some(Entry { node, index, bits, last, .. }) = self.0.get_mut(&frame.id()) else { return };
        let message = node.message(*index);
        for (number, signal) in message.signals.iter().enumerate() {
            let carried =
                signal.bits(frame.data()).filter(|_| message.carries(number, frame.data()) == Some(true));
            bits[number] = carried.unwrap_or(bits[number]);
        }
        *last = message.encode(bits, None);
        if let Some((frame, cycle)) = last.zip(message.cycle) {
            station.repeat(frame, cycle);
        }
    }
}
