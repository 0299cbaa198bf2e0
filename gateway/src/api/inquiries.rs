//! Asking any node, this one too, for what only it knows.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tagway_proto::nodes::v1::inquiry::Body;
use tagway_proto::nodes::v1::{EventsAfter, Finding, Inquiry};
use tagway_proto::v1 as pb;
use tokio::time::Instant;
use tonic::{Code, Status};

use super::{Outline, Service};
use crate::events;

/// How long an inquiry waits for news.
const PATIENCE: Duration = Duration::from_secs(5);
/// Before a node that has not answered is asked again.
const RETRY: Duration = Duration::from_millis(500);
/// A stream says something at least this often, so that an idle client's cursor stays fresh.
const HEARTBEAT: Duration = Duration::from_secs(10);

impl Outline {
    pub(super) async fn answer(self: Arc<Self>, inquiry: Inquiry) -> Finding {
        match (inquiry.body, self.history.as_ref().map(|(_, archive)| archive.clone())) {
            (Some(Body::Status(_)), _) => Finding { status: Some(self.status()), ..Default::default() },
            (Some(Body::Frames(inquiry)), _) => self.frames(inquiry),
            (Some(Body::Events(EventsAfter { after, newest, wait })), _) => {
                let (found, has_more) =
                    events::read(after, newest as usize, if wait { PATIENCE } else { Duration::ZERO }).await;
                let node = self.network.name(self.network.me);
                let (numbers, events) = found
                    .into_iter()
                    .map(|(number, event)| (number, pb::Event { node: node.to_string(), ..event }))
                    .unzip();
                Finding { numbers, events, has_more, ..Default::default() }
            }
            (Some(Body::SamplesAfter(inquiry)), Some(archive)) => archive.after(inquiry, PATIENCE).await,
            (Some(Body::SamplesBetween(inquiry)), Some(archive)) => archive.between(inquiry).await,
            _ => Finding { code: Code::Unavailable.into(), ..Default::default() },
        }
    }
}

impl Service {
    /// `None` if the node cannot answer now.
    pub(crate) async fn inquire(&self, node: usize, body: Body) -> Option<Finding> {
        let inquiry = Inquiry { body: Some(body) };
        let finding = match node == self.network.me {
            true => self.outline().answer(inquiry).await,
            false => self.network.inquire(node, inquiry).await?,
        };
        (finding.code != i32::from(Code::Unavailable)).then_some(finding)
    }

    pub(super) fn names(&self, nodes: &BTreeSet<usize>) -> Vec<String> {
        nodes.iter().map(|&node| self.network.name(node).to_string()).collect()
    }

    /// A cursor is `NODE:PLACE` for each node that has one, with commas between.
    pub(super) fn cursor(&self, places: impl Iterator<Item = Option<String>>) -> String {
        let parts = places
            .enumerate()
            .filter_map(|(node, place)| Some(format!("{}:{}", key(self.network.name(node)), place?)));
        Vec::from_iter(parts).join(",")
    }

    /// By node. One that has left the plant is passed over.
    pub(super) fn places<T: Clone>(
        &self,
        cursor: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Vec<Option<T>>, Status> {
        let mut places = vec![None; self.network.nodes.len()];
        let find = |node: &str| self.network.nodes.iter().position(|known| key(&known.name) == node);
        let wrong =
            || Status::invalid_argument("the cursor is not one that this call of this plant has given");
        for part in cursor.split(',').filter(|_| !cursor.is_empty()) {
            let (node, place) = part
                .split_once(':')
                .and_then(|(node, place)| Some((find(node), parse(place)?)))
                .ok_or_else(wrong)?;
            if let Some(node) = node {
                places[node] = Some(place);
            }
        }
        if !cursor.is_empty() && places.iter().all(Option::is_none) {
            return Err(wrong());
        }
        Ok(places)
    }
}

/// A node's name in ASCII, since a cursor also travels in a header.
fn key(node: &str) -> String {
    node.chars().map(|c| if c.is_ascii() { c.to_string() } else { format!("~{:x}", u32::from(c)) }).collect()
}

/// Inquiries that wait for news, at most one for each node.
pub(super) struct Vigil {
    service: Service,
    open: FuturesUnordered<BoxFuture<'static, (usize, Body, Option<Finding>)>>,
    pub(super) absent: BTreeSet<usize>,
    heartbeat: Instant,
}

impl Vigil {
    pub(super) fn new(service: &Service) -> Self {
        Self {
            service: service.clone(),
            open: FuturesUnordered::new(),
            absent: BTreeSet::new(),
            heartbeat: Instant::now() + HEARTBEAT,
        }
    }

    pub(super) fn ask(&mut self, node: usize, body: Body) {
        let (service, is_absent) = (self.service.clone(), self.absent.contains(&node));
        self.open.push(Box::pin(async move {
            if is_absent {
                tokio::time::sleep(RETRY).await;
            }
            (node, body.clone(), service.inquire(node, body).await)
        }));
    }

    /// The next answer, after which its node must be asked again. `None` if the client should hear from us without one.
    pub(super) async fn next(&mut self) -> Option<(usize, Finding)> {
        while let Ok(Some((node, body, finding))) =
            tokio::time::timeout_at(self.heartbeat, self.open.next()).await
        {
            if let Some(finding) = finding {
                if self.absent.remove(&node) {
                    self.heartbeat = Instant::now();
                }
                return Some((node, finding));
            }
            let is_news = self.absent.insert(node);
            self.ask(node, body);
            if is_news {
                break;
            }
        }
        None
    }

    /// Whether a message is due even with nothing in it.
    pub(super) fn is_due(&self) -> bool {
        Instant::now() >= self.heartbeat
    }

    /// For the message that is being sent.
    pub(super) fn report(&mut self) -> Vec<String> {
        self.heartbeat = Instant::now() + HEARTBEAT;
        self.service.names(&self.absent)
    }
}
