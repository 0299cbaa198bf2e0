//! `Events`: every node's event log, merged.

use std::collections::VecDeque;

use futures_util::future::join_all;
use tagway_proto::nodes::v1::inquiry::Body;
use tagway_proto::nodes::v1::{EventsAfter, Finding};
use tagway_proto::v1 as pb;
use tonic::Status;

use super::feed::{Feed, Stream};
use super::inquiries::Vigil;
use super::{Service, limits};
use crate::access::Caller;
use crate::wire;

/// An event's number, which is its time but for a few microseconds, and its node.
type Key = (u64, usize);

struct Events {
    service: Service,
    caller: Caller,
    follows: bool,
    /// For the first round.
    newest: u32,
    /// By node: the number of the last event that has been sent.
    places: Vec<u64>,
    unsent: VecDeque<(Key, pb::Event)>,
    /// Whether the past has been fetched.
    is_live: bool,
    vigil: Vigil,
}

impl Service {
    pub(crate) fn events(
        &self,
        caller: &Caller,
        request: pb::EventsRequest,
    ) -> Result<Stream<pb::EventsResponse>, Status> {
        limits::at_most(request.newest as usize, limits::LARGEST_PAGE, "newest events")?;
        let start = request.start.map(|time| {
            wire::parse_time(time).ok_or_else(|| Status::invalid_argument("start is not a valid time"))
        });
        let before_start = start.transpose()?.map_or(0, |start| (start.0 - 1).max(0) as u64);
        let events = Events {
            service: self.clone(),
            caller: caller.clone(),
            follows: request.follow,
            newest: if request.after.is_empty() { request.newest } else { 0 },
            places: self
                .places(&request.after, |place| place.parse().ok())?
                .into_iter()
                .map(|place| place.unwrap_or(before_start))
                .collect(),
            unsent: VecDeque::new(),
            is_live: false,
            vigil: Vigil::new(self),
        };
        self.stream(caller, events)
    }
}

fn keyed(node: usize, finding: Finding) -> impl Iterator<Item = (Key, pb::Event)> {
    finding.numbers.into_iter().map(move |number| (number, node)).zip(finding.events)
}

impl Events {
    /// Takes a page from each node, and keeps what is certain to come first.
    async fn fetch_past(&mut self) {
        let newest = std::mem::take(&mut self.newest);
        let ask = |(node, &after)| {
            self.service.inquire(node, Body::Events(EventsAfter { after, newest, wait: false }))
        };
        let (mut events, mut horizon) = (Vec::new(), None::<Key>);
        for (node, finding) in join_all(self.places.iter().enumerate().map(ask)).await.into_iter().enumerate()
        {
            let Some(finding) = finding else {
                self.vigil.absent.insert(node);
                // If only the newest are wanted, its whole past is not.
                if newest > 0 {
                    self.places[node] = tagway_bus::Timestamp::now().0 as u64;
                }
                continue;
            };
            horizon = horizon
                .into_iter()
                .chain(finding.numbers.last().filter(|_| finding.has_more).map(|&last| (last, node)))
                .min();
            events.extend(keyed(node, finding));
        }
        events.retain(|(key, _)| horizon.is_none_or(|horizon| *key <= horizon));
        events.sort_by_key(|(key, _)| *key);
        let passed = if newest == 0 { 0 } else { events.len().saturating_sub(newest as usize) };
        events.drain(..passed).for_each(|((number, node), _)| self.places[node] = number);
        (self.unsent, self.is_live) = (events.into(), horizon.is_none());
        if self.is_live && self.follows {
            (0..self.places.len()).for_each(|node| self.ask(node));
        }
    }

    fn ask(&mut self, node: usize) {
        let last = self
            .unsent
            .iter()
            .rfind(|((_, own), _)| *own == node)
            .map_or(self.places[node], |((number, _), _)| *number);
        self.vigil.ask(node, Body::Events(EventsAfter { after: last, newest: 0, wait: true }));
    }
}

impl Feed for Events {
    type Message = pb::EventsResponse;

    async fn next(&mut self) -> Result<Option<pb::EventsResponse>, Status> {
        match (self.unsent.is_empty(), self.is_live, self.follows) {
            (false, ..) => {}
            (_, false, _) => self.fetch_past().await,
            (_, true, false) => return Ok(None),
            (_, true, true) => {
                while let Some((node, finding)) = self.vigil.next().await {
                    self.unsent.extend(keyed(node, finding));
                    self.ask(node);
                    if !self.unsent.is_empty() || self.vigil.is_due() {
                        break;
                    }
                }
            }
        }
        let mut events = Vec::new();
        for ((number, node), event) in
            self.unsent.drain(..limits::fitting(self.unsent.iter().map(|(_, event)| event)))
        {
            self.places[node] = number;
            // A device's or an alarm's events go with its tags.
            let is_seen = self.caller.sees(&event.subject)
                || !matches!(&*event.kind, "write" | "force")
                    && self.caller.sees(&format!("{}._", event.subject));
            if is_seen {
                events.push(event);
            }
        }
        let cursor = self.service.cursor(self.places.iter().map(|place| Some(place.to_string())));
        Ok(Some(pb::EventsResponse { events, cursor, absent_nodes: self.vigil.report() }))
    }
}
