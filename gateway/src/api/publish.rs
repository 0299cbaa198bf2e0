//! `Publish`: a client's samples into memory tags.

use std::collections::BTreeMap;

use arcstr::ArcStr;
use tagway_bus::{Catalog, Quality, Reading, TagId, Timestamp};
use tagway_proto::v1 as pb;
use tonic::{Status, Streaming};

use super::feed::{Feed, Stream};
use super::{Service, limits};
use crate::access::{Caller, Role};
use crate::events::Kind;
use crate::network::Home;
use crate::wire;

const MOST_REJECTIONS: usize = 100;

struct Acknowledgements {
    service: Service,
    caller: Caller,
    requests: Streaming<pb::PublishRequest>,
    is_logged: bool,
}

impl Service {
    pub(super) fn publish(
        &self,
        caller: &Caller,
        requests: Streaming<pb::PublishRequest>,
    ) -> Result<Stream<pb::PublishResponse>, Status> {
        caller.require(Role::Operate)?;
        self.stream(
            caller,
            Acknowledgements { service: self.clone(), caller: caller.clone(), requests, is_logged: false },
        )
    }
}

impl Feed for Acknowledgements {
    type Message = pb::PublishResponse;

    async fn next(&mut self) -> Result<Option<pb::PublishResponse>, Status> {
        let Some(pb::PublishRequest { samples }) = self.requests.message().await? else { return Ok(None) };
        let (outline, now) = (self.service.outline(), Timestamp::now());
        let (network, memory) = (&outline.network, &outline.memory);
        let (catalog, map) = (network.bus.catalog(), network.map());
        let (mut readings, mut retained, mut rejections) =
            (Vec::with_capacity(samples.len()), Vec::new(), Vec::new());
        let mut reject = |index: usize, error: &dyn std::fmt::Display| {
            if rejections.len() < MOST_REJECTIONS {
                rejections.push(pb::Rejection { index: index as u32, error: error.to_string() });
            }
        };
        let mut foreign: BTreeMap<usize, (Vec<usize>, Vec<Reading>)> = BTreeMap::new();
        for (index, sample) in samples.iter().enumerate() {
            let reading = match reading(&catalog, sample, now) {
                Ok(reading) if !self.caller.sees_all() && !self.caller.sees(&catalog[reading.id].name) => {
                    reject(index, &"it is not among the token's tags");
                    continue;
                }
                Ok(reading) => reading,
                Err(error) => {
                    reject(index, &error);
                    continue;
                }
            };
            if !std::mem::replace(&mut self.is_logged, true) {
                Kind::Write.record(
                    &self.caller.actor(),
                    &catalog[reading.id].name,
                    "a stream begins to publish, with this tag",
                    false,
                );
            }
            match map.home(reading.id) {
                Home::Node(node) if node != network.me => {
                    foreign.entry(node).or_default().extend([(index, reading)])
                }
                _ => match memory.check(reading) {
                    Ok(reading) => {
                        retained.extend(memory.is_retained(reading.id).then_some(index));
                        readings.push(reading);
                    }
                    Err(error) => reject(index, &error),
                },
            }
        }
        let mut accepted = readings.len();
        if let Err(error) = memory.store(readings).await {
            accepted -= retained.len();
            retained.into_iter().for_each(|index| reject(index, &error));
        }
        for (node, (indexes, readings)) in foreign {
            for (index, outcome) in indexes.into_iter().zip(network.publish(node, &readings).await) {
                outcome.map_or_else(|error| reject(index, &error), |()| accepted += 1);
            }
        }
        Ok(Some(pb::PublishResponse { accepted: accepted as u32, rejections }))
    }
}

#[inline]
fn reading(catalog: &Catalog, sample: &pb::Sample, now: Timestamp) -> Result<Reading, &'static str> {
    let reason = || match sample.reason.len() {
        0 => Ok(arcstr::literal!("the publisher gave no reason")),
        1..=limits::REASON_BYTES => Ok(ArcStr::from(&sample.reason)),
        _ => Err("the reason is longer than 1,024 bytes"),
    };
    let quality = match pb::Quality::try_from(sample.quality) {
        Ok(pb::Quality::Unspecified | pb::Quality::Good) => Quality::Good,
        Ok(pb::Quality::Uncertain) => Quality::Uncertain(reason()?),
        Ok(pb::Quality::Bad) => Quality::Bad(reason()?),
        Ok(pb::Quality::Forced) | Err(_) => return Err("the quality must be good, uncertain or bad"),
    };
    let value = match quality {
        Quality::Bad(_) => None,
        _ => Some(wire::parse_value(sample.value.as_ref()).ok_or("no value was given")?),
    };
    let time = sample.time.map_or(Some(now), wire::parse_time).ok_or("the time is not a valid timestamp")?;
    let id = Some(tag(catalog, sample)?)
        .filter(|&id| catalog.reserved_for(id).is_none())
        .ok_or("the tag is a controller's output")?;
    Ok(Reading { id, value, quality, time })
}

#[inline]
fn tag(catalog: &Catalog, sample: &pb::Sample) -> Result<TagId, &'static str> {
    if sample.id == 0 {
        return catalog.find(&sample.tag).ok_or("there is no such tag");
    }
    let id = wire::parse_id(catalog, sample.id).ok_or("there is no tag with this id")?;
    if sample.tag.is_empty() || catalog[id].name == sample.tag {
        Ok(id)
    } else {
        Err("the id is not this tag's; browse again")
    }
}
