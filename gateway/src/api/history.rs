//! `History`: every node's samples of a span of time, merged.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use futures_util::future::join_all;
use tagway_bus::TagId;
use tagway_proto::nodes::v1::inquiry::Body;
use tagway_proto::nodes::v1::{Finding, SamplesBetween};
use tagway_proto::v1 as pb;
use tonic::{Code, Status};

use super::Service;
use super::limits::{self, at_most};
use crate::access::Caller;
use crate::network::Home;
use crate::wire;

/// For buckets and prior samples.
const MOST_TAGS: usize = 1000;

/// Samples are ordered by their time, their node, and their number there.
pub(super) type Key = (i64, usize, u64);

/// One call's way to the samples.
pub(super) struct Search<'a> {
    service: &'a Service,
    caller: &'a Caller,
    patterns: Vec<String>,
    pub(super) tags: usize,
    /// The nodes that record some of the tags, each with whether it alone does.
    owners: BTreeMap<usize, bool>,
    absent: BTreeSet<usize>,
}

impl Service {
    pub(crate) async fn history(
        &self,
        caller: &Caller,
        mut request: pb::HistoryRequest,
    ) -> Result<pb::HistoryResponse, Status> {
        let (ids, map, mut owners) =
            (self.recorded(caller, &mut request.patterns).await?, self.network.map(), BTreeMap::new());
        for &id in &ids {
            match (map.node_of(id), map.home(id)) {
                (None, Home::Controller(seat)) => {
                    map.seats[seat].nodes.iter().for_each(|&node| _ = owners.entry(node).or_default())
                }
                (node, _) => _ = owners.insert(node.unwrap_or(0), true),
            }
        }
        let time = |time: Option<_>, usual| time.map_or(Some(usual), |time| Some(wire::parse_time(time)?.0));
        let span = time(request.start, i64::MIN)
            .zip(time(request.end, i64::MAX))
            .filter(|(start, end)| start <= end);
        let (start, end) = span.ok_or_else(|| {
            Status::invalid_argument("start and end must be valid times, and start not the later")
        })?;
        let mut search = Search {
            service: self,
            caller,
            patterns: request.patterns,
            tags: ids.len(),
            owners,
            absent: BTreeSet::new(),
        };
        let (size, token) = (limits::page(request.page_size), request.page_token);
        let from = if token.is_empty() {
            Some((start, 0, 0))
        } else {
            parse_token(&token).filter(|from| from.0 >= start)
        };
        let from =
            from.ok_or_else(|| Status::invalid_argument("the page token is not one of this request's"))?;

        let mut response = pb::HistoryResponse::default();
        let next: Option<Key>;
        if let Some(length) = request.bucket {
            if request.start.is_none() {
                return Err(Status::invalid_argument("buckets need a start"));
            }
            (response.buckets, next) = search.buckets(from.0..end, length, size).await?;
        } else {
            if request.include_prior && token.is_empty() {
                response.samples = search.prior(start).await?;
            }
            let page = search.page(from..(end, 0, 0), size).await?;
            let count =
                limits::fitting(response.samples.iter().chain(page.0.iter().map(|(_, sample)| sample)))
                    .saturating_sub(response.samples.len());
            next = page.0.get(count).map(|(key, _)| *key).or(page.1);
            response.samples.extend(page.0.into_iter().take(count).map(|(_, sample)| sample));
        }
        let next_page_token =
            next.map(|(time, node, number)| format!("{time}.{node}.{number}")).unwrap_or_default();
        Ok(pb::HistoryResponse { next_page_token, absent_nodes: self.names(&search.absent), ..response })
    }

    /// The tags that match and are being recorded. Naming one that is not is an error: it would look as if it never changed.
    pub(super) async fn recorded(
        &self,
        caller: &Caller,
        patterns: &mut [String],
    ) -> Result<Vec<TagId>, Status> {
        let (selection, outline, catalog) =
            (self.select(caller, patterns).await?, self.outline(), self.bus.catalog());
        let (settings, _) = outline.history.as_ref().ok_or_else(|| {
            Status::failed_precondition("this plant keeps no history; add a [history] table")
        })?;
        match patterns.iter().find(|name| !name.contains('*') && !settings.records(name)) {
            Some(name) => Err(Status::failed_precondition(format!(
                "{name} is not recorded; see `tags` and `exclude` in [history]"
            ))),
            None => Ok(selection
                .ids()
                .iter()
                .copied()
                .filter(|&id| settings.records(&catalog[id].name))
                .collect()),
        }
    }
}

fn parse_token(token: &str) -> Option<Key> {
    let (time, (node, number)) =
        token.split_once('.').and_then(|(time, rest)| Some((time, rest.split_once('.')?)))?;
    Some((time.parse().ok()?, node.parse().ok()?, number.parse().ok()?))
}

impl Search<'_> {
    /// Each tag's last sample before a time.
    pub(super) async fn prior(&mut self, start: i64) -> Result<Vec<pb::Sample>, Status> {
        at_most(self.tags, MOST_TAGS, "tags for buckets or prior samples")?;
        let (mut samples, mut seen) = (self.page((start, 0, 0)..(start, 0, 0), 0).await?.0, BTreeSet::new());
        samples.reverse();
        samples.retain(|(_, sample)| seen.insert(sample.tag.clone()));
        Ok(samples.into_iter().rev().map(|(_, sample)| sample).collect())
    }

    /// Up to `limit` samples, and where the next ones begin. With a limit of 0, each node's prior samples.
    pub(super) async fn page(
        &mut self,
        span: Range<Key>,
        limit: usize,
    ) -> Result<(Vec<(Key, pb::Sample)>, Option<Key>), Status> {
        let ((time, first_node, number), end) = (span.start, span.end.0);
        let ask = |node: usize| {
            let (start, from) = match node.cmp(&first_node) {
                std::cmp::Ordering::Less => (time.saturating_add(1), 0),
                std::cmp::Ordering::Equal => (time, number),
                std::cmp::Ordering::Greater => (time, 0),
            };
            self.service.inquire(
                node,
                Body::SamplesBetween(SamplesBetween {
                    patterns: self.patterns.clone(),
                    start,
                    from,
                    end,
                    limit: limit as u32,
                }),
            )
        };
        let (mut merged, mut horizon) = (Vec::new(), None::<Key>);
        for (node, finding) in
            join_all((0..self.service.network.nodes.len()).map(ask)).await.into_iter().enumerate()
        {
            let name = self.service.network.name(node);
            match (finding, self.owners.get(&node)) {
                (Some(Finding { code: 0, samples, numbers, has_more, .. }), _) => {
                    let time =
                        |sample: &pb::Sample| sample.time.and_then(wire::parse_time).map_or(0, |time| time.0);
                    merged.extend(
                        samples
                            .into_iter()
                            .zip(numbers)
                            .map(|(sample, number)| ((time(&sample), node, number), sample)),
                    );
                    // Beyond its last sample, this node may have others that we have not seen.
                    let after = merged
                        .last()
                        .filter(|_| has_more)
                        .map(|&((time, node, number), _)| (time, node, number + 1));
                    horizon = horizon.into_iter().chain(after).min();
                }
                (Some(Finding { code, error, .. }), _) => {
                    return Err(Status::new(Code::from(code), format!("{name}: {error}")));
                }
                (None, Some(true)) => {
                    return Err(Status::unavailable(format!(
                        "node {name}, which records some of these tags, gives no history now"
                    )));
                }
                (None, owner) => self.absent.extend(owner.map(|_| node)),
            }
        }
        merged.sort_by_key(|(key, _)| *key);
        horizon =
            horizon.into_iter().chain(merged.get(limit).filter(|_| limit > 0).map(|(key, _)| *key)).min();
        merged.retain(|(key, sample)| {
            horizon.is_none_or(|horizon| *key < horizon) && self.caller.sees(&sample.tag)
        });
        Ok((merged, horizon))
    }
}
