//! A bus's devices, for `tagway sim`: they send what the gateway hears, and hear what it sends.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use tagway_can::Frame;
use tagway_can::link::{News, Slcan, Station};

use super::node::Node;
use super::{ports, signals};
use crate::drivers::protocol::{Exposed, Slave};
use crate::drivers::{Link, Point, Settings, link};

/// For a message that has no cycle time.
const USUAL_CYCLE: Duration = Duration::from_secs(1);

pub(super) struct Simulated {
    pub(super) settings: Settings,
    pub(super) bitrate: Option<u32>,
    pub(super) nodes: Vec<(Arc<Node>, Arc<[Point]>)>,
    pub(super) exposed: Exposed,
}

impl Simulated {
    async fn run(&self, mut station: Station) -> io::Error {
        let mut rounds = std::collections::HashMap::new();
        for (device, (node, _)) in self.nodes.iter().enumerate() {
            for index in (0..node.sent.len()).filter(|&index| !node.sent[index]) {
                if let Some(frame) = self.refresh(&mut station, device, index, 0) {
                    rounds.insert(frame.id(), (device, index, 0));
                }
            }
        }
        loop {
            match station.next().await {
                Ok(News::Received(frame)) => self.hear(&frame).await,
                Ok(News::Repeated(frame, _)) => {
                    if let Some((device, index, round)) = rounds.get_mut(&frame.id()) {
                        *round += 1;
                        self.refresh(&mut station, *device, *index, *round);
                    }
                }
                Ok(_) => {}
                Err(error) => return error,
            }
        }
    }

    /// Gives the station a message's next frame. Multiplexed signals take turns.
    fn refresh(&self, station: &mut Station, device: usize, index: usize, round: usize) -> Option<Frame> {
        let (node, points) = &self.nodes[device];
        let (message, first) = (node.message(index), node.first_point[index]);
        let raws = self.exposed.read(points[first..][..message.signals.len()].iter());
        let bits = raws.enumerate().map(|(number, raw)| {
            let bits = raw.and_then(|raw| signals::bits(&message.signals[number], &raw));
            bits.filter(|&bits| message.reserved(number, bits).is_none()).unwrap_or(0)
        });
        let bits: Vec<u64> = bits.collect();
        let multiplexed = (0..bits.len()).filter(|&number| message.signals[number].is_multiplexed());
        let mut pages: Vec<Frame> = Vec::new();
        for page in multiplexed.filter_map(|number| message.encode(&bits, Some(number))) {
            if !pages.contains(&page) {
                pages.push(page);
            }
        }
        let mut frame =
            pages.get(round % pages.len().max(1)).copied().or_else(|| message.encode(&bits, None))?;
        if let Some(source) = node.source.filter(|_| message.j1939) {
            frame = Frame::new(
                tagway_can::Id::new(frame.id().number() & !0xFF | u32::from(source), true)?,
                frame.kind(),
                frame.data(),
            )
            .ok()?;
        }
        let lifetime = node.lifetimes[first..][..bits.len()].iter().flatten().min();
        let unhurried = lifetime.map_or(USUAL_CYCLE, |&lifetime| lifetime / (3 * pages.len().max(1) as u32));
        station.repeat(frame, message.cycle.unwrap_or(unhurried.min(USUAL_CYCLE)));
        Some(frame)
    }

    async fn hear(&self, frame: &Frame) {
        for (node, points) in &self.nodes {
            let Some(index) = node.database.find(frame.id()).filter(|&index| node.sent[index]) else {
                continue;
            };
            let raws: Vec<_> =
                node.carried(index, frame, points).into_iter().map(|(_, point, raw)| (point, raw)).collect();
            // CAN has no way to refuse.
            let _ = self.exposed.counted(self.exposed.write(raws).await);
        }
    }

    fn behind_adapter(&self, link: Link) -> Station {
        Station::new(Box::new(Slcan::attach(link, self.bitrate)), self.settings.timeout)
    }
}

#[async_trait]
impl Slave for Simulated {
    async fn serve(&self, link: &mut Link) -> io::Error {
        self.run(self.behind_adapter(std::mem::replace(link, link::closed()))).await
    }

    async fn open<'a>(
        &'a self,
        settings: &Settings,
        attached: Option<Link>,
    ) -> Result<BoxFuture<'a, io::Error>, String> {
        let station = match attached {
            Some(link) => self.behind_adapter(link),
            None => ports::open(settings, self.bitrate, None, &link::opener).await?,
        };
        Ok(Box::pin(self.run(station)))
    }
}
