//! `Subscribe`: a bus subscription, thinned out as the client asks.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tagway_bus::{Catalog, Quality, Sample, Selection, Subscription, Value};
use tagway_proto::node::Encoded;
use tagway_proto::v1 as pb;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tonic::Status;

use super::Service;
use super::encoder::Encoder;
use super::feed::{Feed, Stream};
use crate::access::Caller;
use crate::network::{Interest, Map};

const LONGEST_INTERVAL: Duration = Duration::from_secs(86_400);

struct Changes {
    subscription: Subscription,
    filter: Filter,
    /// Who has asked for which patterns.
    wish: (Service, Caller, Vec<String>),
    maps: watch::Receiver<Arc<Map>>,
    _interest: Interest,
    interval: Duration,
    /// With an interval, when the next message may go.
    pause_until: Option<Instant>,
    /// Whether the last message said that more would follow.
    promised: bool,
    /// Counted in updates of which nothing was sent.
    skipped: u64,
}

/// What has been sent of each tag, by its position in the selection.
struct Filter {
    catalog: Arc<Catalog>,
    selection: Selection,
    deadband: f64,
    /// Empty without a deadband.
    last_sent: Vec<Option<(Option<Value>, Quality)>>,
    /// Empty unless the stream is compact.
    named: Vec<bool>,
}

impl Service {
    pub(crate) async fn subscribe(
        &self,
        caller: &Caller,
        mut request: pb::SubscribeRequest,
    ) -> Result<Stream<Encoded>, Status> {
        let interval = Duration::try_from(request.min_interval.unwrap_or_default())
            .ok()
            .filter(|&interval| interval <= LONGEST_INTERVAL);
        let interval =
            interval.ok_or_else(|| Status::invalid_argument("min_interval must be from 0 to 24 hours"))?;
        if !(0.0..f64::INFINITY).contains(&request.deadband) {
            return Err(Status::invalid_argument("deadband must be a finite number that is not negative"));
        }
        let (maps, selection) = (self.network.maps(), self.select(caller, &mut request.patterns).await?);
        if selection.ids().is_empty() {
            return Err(Status::not_found("no tag matches"));
        }
        let (interest, size) =
            (
                self.network.follow(selection.ids()).await,
                |wanted: bool| if wanted { selection.ids().len() } else { 0 },
            );
        let filter = Filter {
            catalog: self.bus.catalog(),
            deadband: request.deadband,
            last_sent: vec![None; size(request.deadband > 0.0)],
            named: vec![false; size(request.compact)],
            selection: selection.clone(),
        };
        let (subscription, wish) =
            (self.bus.subscribe(selection), (self.clone(), caller.clone(), request.patterns));
        self.stream(
            caller,
            Changes {
                subscription,
                filter,
                wish,
                maps,
                _interest: interest,
                interval,
                pause_until: None,
                promised: false,
                skipped: 0,
            },
        )
    }
}

impl Changes {
    /// After a reload it also follows the new tags that match. Those that have left stay, to be shown as bad.
    async fn reselect(&mut self) -> Result<(), Status> {
        let ((service, caller, patterns), filter) = (&self.wish, &mut self.filter);
        let (matching, catalog) = (service.matching(caller, patterns).await?, service.bus.catalog());
        let selection = catalog.select_ids(matching.ids().iter().chain(filter.selection.ids()).copied());
        self._interest = service.network.follow(selection.ids()).await;
        let places = || selection.ids().iter().map(|&id| filter.selection.position(id));
        if !filter.last_sent.is_empty() {
            filter.last_sent = places().map(|place| filter.last_sent[place?].clone()).collect();
        }
        if !filter.named.is_empty() {
            filter.named = places().map(|place| place.is_some_and(|place| filter.named[place])).collect();
        }
        self.subscription.reselect(selection.clone());
        (filter.selection, filter.catalog) = (selection, catalog);
        Ok(())
    }
}

impl Feed for Changes {
    type Message = Encoded;

    async fn next(&mut self) -> Result<Option<Encoded>, Status> {
        loop {
            if let Some(until) = self.pause_until.take() {
                sleep_until(until).await;
                self.subscription.jump();
            }
            let update = tokio::select! {
                biased;
                Ok(()) = self.maps.changed() => {
                    self.reselect().await?;
                    continue;
                }
                update = self.subscription.next() => update,
            };
            let mut message = Encoder::new(update.samples.len());
            if self.interval.is_zero() {
                self.skipped += update.skipped;
                update.samples.iter().for_each(|sample| self.filter.pass(sample, &mut message));
            } else {
                let mut seen = HashSet::new();
                let newest = update.samples.iter().rev().filter(|sample| seen.insert(sample.id));
                Vec::from_iter(newest)
                    .into_iter()
                    .rev()
                    .for_each(|sample| self.filter.pass(sample, &mut message));
            }
            let partial = update.partial;
            if !message.is_empty() || (self.promised && !partial) {
                self.promised = partial;
                self.pause_until =
                    (!partial && !self.interval.is_zero()).then(|| Instant::now() + self.interval);
                return Ok(Some(message.finish(std::mem::take(&mut self.skipped), partial)));
            }
            // A busy tag inside its deadband must not keep this thread for ever.
            tokio::task::coop::consume_budget().await;
        }
    }
}

impl Filter {
    #[inline]
    fn pass(&mut self, sample: &Sample, message: &mut Encoder) {
        let Some(position) = self.selection.position(sample.id) else { return };
        if let Some(last) = self.last_sent.get_mut(position) {
            let is_close = |(value, quality): &(Option<Value>, Quality)| {
                let distance =
                    value.as_ref().zip(sample.value.as_ref()).and_then(|(old, new)| distance(old, new));
                *quality == sample.quality && distance.is_some_and(|distance| distance <= self.deadband)
            };
            if last.as_ref().is_some_and(is_close) {
                return;
            }
            *last = Some((sample.value.clone(), sample.quality.clone()));
        }
        let named = self.named.get_mut(position).is_some_and(|named| std::mem::replace(named, true));
        message.add(sample, if named { "" } else { &self.catalog[sample.id].name });
    }
}

/// `None` unless both are numbers. Large counters are subtracted before they are rounded.
fn distance(a: &Value, b: &Value) -> Option<f64> {
    match (a, b) {
        (Value::Double(a), Value::Double(b)) => Some((a - b).abs()),
        _ => Some(a.as_integer()?.abs_diff(b.as_integer()?) as f64),
    }
}
