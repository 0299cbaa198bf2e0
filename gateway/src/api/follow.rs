//! `Follow`: every node's history, in the order that it was recorded.

use std::collections::VecDeque;

use tagway_proto::nodes::v1::inquiry::Body;
use tagway_proto::nodes::v1::{Finding, SamplesAfter};
use tagway_proto::v1 as pb;
use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

use super::feed::{Feed, Stream};
use super::inquiries::Vigil;
use super::{Service, limits};
use crate::access::Caller;

struct Follower {
    service: Service,
    caller: Caller,
    patterns: Vec<String>,
    /// By node: its file, and the number of the next sample.
    places: Vec<Option<(u64, u64)>>,
    vigil: Vigil,
    page: Option<Page>,
}

/// What one node has given, as far as it has not been sent.
struct Page {
    node: usize,
    samples: VecDeque<(u64, pb::Sample)>,
    /// The place after them.
    end: (u64, u64),
}

impl Service {
    pub(super) async fn follow(
        &self,
        caller: &Caller,
        mut request: pb::FollowRequest,
    ) -> Result<Stream<pb::FollowResponse>, Status> {
        self.recorded(caller, &mut request.patterns).await?;
        let parse = |place: &str| {
            let (identity, next) = place.split_once('.')?;
            Some((
                u64::from_str_radix(identity, 16).ok().filter(|&identity| identity != 0)?,
                next.parse().ok()?,
            ))
        };
        let (places, vigil) = (self.places(&request.after, parse)?, Vigil::new(self));
        let mut follower = Follower {
            service: self.clone(),
            caller: caller.clone(),
            patterns: request.patterns,
            places,
            vigil,
            page: None,
        };
        (0..self.network.nodes.len()).for_each(|node| follower.ask(node));
        self.stream(caller, follower)
    }
}

impl Follower {
    fn ask(&mut self, node: usize) {
        let (identity, from) = self.places[node].unwrap_or_default();
        self.vigil
            .ask(node, Body::SamplesAfter(SamplesAfter { patterns: self.patterns.clone(), identity, from }));
    }

    fn cursor(&self) -> String {
        self.service.cursor(
            self.places.iter().map(|place| place.map(|(identity, next)| format!("{identity:x}.{next}"))),
        )
    }

    fn take(
        &mut self,
        node: usize,
        Finding { code, error, samples, numbers, identity, next, .. }: Finding,
    ) -> Result<Page, Status> {
        if code == 0 {
            let samples =
                numbers.into_iter().zip(samples).filter(|(_, sample)| self.caller.sees(&sample.tag));
            return Ok(Page { node, samples: samples.collect(), end: (identity, next) });
        }
        let name = self.service.network.name(node);
        self.places[node] = Some((identity, next)).filter(|_| identity != 0);
        let mut status = Status::new(
            Code::from(code),
            format!("{name}: {error}; to go on past the loss, follow after {:?}", self.cursor()),
        );
        if let Ok(cursor) = MetadataValue::try_from(self.cursor()) {
            status.metadata_mut().insert("resume-after", cursor);
        }
        Err(status)
    }
}

impl Feed for Follower {
    type Message = pb::FollowResponse;

    async fn next(&mut self) -> Result<Option<pb::FollowResponse>, Status> {
        let mut samples = Vec::new();
        while samples.is_empty() {
            let mut page = match self.page.take() {
                Some(page) => page,
                None => match self.vigil.next().await {
                    Some((node, finding)) => self.take(node, finding)?,
                    None => break,
                },
            };
            let count = limits::fitting(page.samples.iter().map(|(_, sample)| sample));
            samples.extend(page.samples.drain(..count).map(|(_, sample)| sample));
            self.places[page.node] =
                Some((page.end.0, page.samples.front().map_or(page.end.1, |&(number, _)| number)));
            if page.samples.is_empty() {
                self.ask(page.node)
            } else {
                self.page = Some(page)
            }
            if self.vigil.is_due() {
                break;
            }
        }
        Ok(Some(pb::FollowResponse { samples, cursor: self.cursor(), absent_nodes: self.vigil.report() }))
    }
}
