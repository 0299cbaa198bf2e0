//! The service that other nodes call.

use std::collections::HashMap;
use std::sync::Arc;

use arcstr::literal;
use futures_util::future::{AbortHandle, BoxFuture, abortable};
use futures_util::stream::{self, BoxStream, FuturesUnordered};
use futures_util::{FutureExt, StreamExt};
use tagway_bus::{Subscription, TagId, Update, WriteError};
use tagway_proto::nodes::v1::nodes_server::{Nodes, NodesServer};
use tagway_proto::nodes::v1::{self as pb, question, reply, request};
use tagway_proto::v1;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use super::map::disagreement;
use super::{BEAT, LOSS, MESSAGE_BYTES, Mail, Network};
use crate::memory::Memory;
use crate::wire;

/// What the rest of the node does for other nodes.
pub(crate) struct Host {
    pub(crate) memory: Box<dyn Fn() -> Memory + Send + Sync>,
    pub(crate) answer: Box<dyn Fn(pb::Inquiry) -> BoxFuture<'static, pb::Finding> + Send + Sync>,
}

#[derive(Clone)]
pub(crate) struct Callee {
    pub(crate) network: Network,
    pub(crate) host: Arc<Host>,
    pub(crate) stop: CancellationToken,
}

/// One caller's stream.
struct Conversation {
    callee: Callee,
    replies: mpsc::Sender<Result<pb::Reply, Status>>,
    began: Instant,
    /// The caller's name.
    caller: String,
    /// The caller's id and digest of each tag that it follows.
    followed: HashMap<TagId, (u32, u64)>,
    subscription: Subscription,
    /// Dropping one withdraws its write.
    answers: FuturesUnordered<BoxFuture<'static, pb::Answer>>,
    withdrawals: HashMap<u64, AbortHandle>,
}

impl Network {
    pub(super) fn hello(&self) -> pb::Hello {
        pb::Hello { node: self.name(self.me).to_string(), parts: self.map().parts.clone() }
    }
}

impl Callee {
    /// `None` in a plant of one node.
    pub(crate) fn into_service(self) -> Option<NodesServer<Self>> {
        (self.network.nodes.len() > 1)
            .then(|| NodesServer::new(self).max_decoding_message_size(MESSAGE_BYTES))
    }

    /// A write or a force is queued at once, so that they keep their order.
    fn carry_out(&self, body: question::Body) -> BoxFuture<'static, Vec<Result<(), WriteError>>> {
        let (bus, memory) = (self.network.bus.clone(), (self.host.memory)());
        let find = |name: &str| {
            bus.catalog().find(name).ok_or(WriteError::Rejected(literal!("its node has no such tag")))
        };
        let no_value = || WriteError::Rejected(literal!("no value was given"));
        match &body {
            question::Body::Write(write) | question::Body::Drive(write) => {
                let queued = find(&write.tag).and_then(|id| {
                    let value = wire::parse_value(write.value.as_ref()).ok_or_else(no_value)?;
                    let is_driven =
                        matches!(body, question::Body::Drive(_)) && bus.catalog().reserved_for(id).is_none();
                    Ok(if is_driven { bus.drive(id, &value).boxed() } else { bus.write(id, &value).boxed() })
                });
                async { vec![async { queued?.await }.await] }.boxed()
            }
            question::Body::Force(force) => {
                let queued =
                    find(&force.tag).map(|id| bus.pin(id, wire::parse_value(force.value.as_ref()).as_ref()));
                async { vec![async { queued?.await }.await] }.boxed()
            }
            question::Body::Inquiry(_) => std::future::ready(Vec::new()).boxed(),
            question::Body::Publish(batch) => {
                let check = |sample: &v1::Sample| {
                    memory.check(wire::parse_reading(find(&sample.tag)?, sample).ok_or_else(no_value)?)
                };
                let checked: Vec<_> = batch.samples.iter().map(check).collect();
                async move {
                    let saved = memory.store(checked.iter().flatten().cloned().collect()).await;
                    checked
                        .into_iter()
                        .map(|reading| if memory.is_retained(reading?.id) { saved.clone() } else { Ok(()) })
                        .collect()
                }
                .boxed()
            }
        }
    }
}

#[tonic::async_trait]
impl Nodes for Callee {
    type TagsStream = BoxStream<'static, Result<pb::Reply, Status>>;

    async fn tags(
        &self,
        request: Request<Streaming<pb::Request>>,
    ) -> Result<Response<Self::TagsStream>, Status> {
        let ((replies, mut outgoing), bus) = (mpsc::channel(4), &self.network.bus);
        let (subscription, (caller, followed, answers, withdrawals)) =
            (bus.subscribe(bus.catalog().select_ids([])), Default::default());
        let conversation = Conversation {
            callee: self.clone(),
            replies,
            began: Instant::now(),
            caller,
            followed,
            subscription,
            answers,
            withdrawals,
        };
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(conversation.run(request.into_inner())));
        Ok(Response::new(stream::poll_fn(move |context| outgoing.poll_recv(context)).boxed()))
    }

    async fn posts(&self, request: Request<Streaming<pb::Post>>) -> Result<Response<pb::Empty>, Status> {
        /// The call is dropped when its connection breaks.
        struct Sender<'a>(&'a Network, Option<usize>);
        impl Drop for Sender<'_> {
            fn drop(&mut self) {
                if let Some(node) = self.1 {
                    self.0.tell_controllers(|| Mail::Broken(node));
                }
            }
        }
        let (mut posts, mut sender) = (request.into_inner(), Sender(&self.network, None));
        loop {
            match self.stop.run_until_cancelled(timeout(LOSS, posts.message())).await {
                Some(Ok(Ok(Some(post)))) => {
                    sender.1 = self.network.map().find(&post.node);
                    if let Some(from) = sender.1 {
                        self.network.deliver(from, post);
                    }
                }
                // Silence is nothing new by now, and the node may be back on another connection.
                Some(Err(_)) => {
                    sender.1 = None;
                    break;
                }
                _ => break,
            }
        }
        Ok(Response::new(pb::Empty {}))
    }
}

fn samples(update: &Update<'_>, followed: &HashMap<TagId, (u32, u64)>) -> reply::Body {
    let samples = update.samples.iter().filter_map(|sample| {
        Some(v1::Sample { id: followed.get(&sample.id)?.0, ..wire::sample(sample, "") })
    });
    reply::Body::Samples(v1::ReadResponse { samples: samples.collect() })
}

/// Each method gives `None` once the caller is lost.
impl Conversation {
    async fn run(mut self, mut requests: Streaming<pb::Request>) -> Option<()> {
        let (mut claims, mut beats, mut heard) =
            (self.callee.network.claims.subscribe(), tokio::time::interval(BEAT), Instant::now());
        beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut maps = self.callee.network.maps();
        maps.mark_changed();
        loop {
            // It comes first, so that no sample goes under a definition that the caller does not have.
            if maps.has_changed().ok()? {
                let (map, catalog) =
                    (Arc::clone(&maps.borrow_and_update()), self.callee.network.bus.catalog());
                self.followed.retain(|&id, (_, digest)| map.tag_digest(&catalog, id) == *digest);
                self.send(reply::Body::Hello(self.callee.network.hello())).await?;
            }
            let reply = tokio::select! {
                request = tokio::time::timeout_at(heard + LOSS, requests.message()) => {
                    self.take(request.ok()?.ok()??.body).await?;
                    heard = Instant::now();
                    continue;
                }
                Ok(()) = maps.changed() => {
                    maps.mark_changed();
                    continue;
                }
                update = self.subscription.next() => samples(&update, &self.followed),
                Some(answer) = self.answers.next() => {
                    // Whoever has written a tag must then read what it wrote.
                    self.catch_up().await?;
                    self.withdrawals.remove(&answer.number);
                    reply::Body::Answer(answer)
                }
                () = async { tokio::select! { _ = claims.changed() => {}, _ = beats.tick() => {} } } => {
                    reply::Body::Claims(pb::Claims { controllers: claims.borrow_and_update().clone() })
                }
            };
            self.send(reply).await?;
        }
    }

    fn clock(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    fn send(&self, body: reply::Body) -> impl Future<Output = Option<()>> + use<> {
        let (replies, reply) = (self.replies.clone(), pb::Reply { clock: self.clock(), body: Some(body) });
        async move { timeout(LOSS, replies.send(Ok(reply))).await.ok()?.ok() }
    }

    /// Sends what has changed so far. The limit keeps a flood from holding everything else up.
    async fn catch_up(&mut self) -> Option<()> {
        for round in 0.. {
            let Some(update) = self.subscription.next().now_or_never() else { break };
            let (is_partial, reply) = (update.partial, samples(&update, &self.followed));
            self.send(reply).await?;
            if round >= 16 && !is_partial {
                break;
            }
        }
        Some(())
    }

    async fn take(&mut self, request: Option<request::Body>) -> Option<()> {
        match request {
            Some(request::Body::Follow(follow)) => self.follow(follow).await?,
            Some(request::Body::Question(question)) => self.begin(question),
            Some(request::Body::Withdraw(number)) => {
                if let Some(withdrawal) = self.withdrawals.remove(&number) {
                    withdrawal.abort();
                }
            }
            Some(request::Body::Hello(hello)) => self.caller = hello.node,
            None => {}
        }
        Some(())
    }

    async fn follow(&mut self, pb::Follow { add, remove, generation }: pb::Follow) -> Option<()> {
        self.catch_up().await?;
        let (network, mut refusals) = (self.callee.network.clone(), Vec::new());
        let (map, catalog) = (network.map(), network.bus.catalog());
        let names = remove.iter().chain(add.values().map(|wanted| &wanted.name));
        names.filter_map(|name| catalog.find(name)).for_each(|id| _ = self.followed.remove(&id));
        self.subscription.reselect(catalog.select_ids(self.followed.keys().copied()));
        for (theirs, pb::Wanted { name, digest }) in add {
            match catalog.find(&name).filter(|&id| map.tag_digest(&catalog, id) == digest) {
                Some(id) => _ = self.followed.insert(id, (theirs, digest)),
                None => refusals.push(v1::Sample {
                    id: theirs,
                    quality: v1::Quality::Bad.into(),
                    reason: disagreement(&self.caller, network.name(network.me), &name).to_string(),
                    time: Some(wire::time(tagway_bus::Timestamp::now())),
                    ..Default::default()
                }),
            }
        }
        self.subscription.reselect(catalog.select_ids(self.followed.keys().copied()));
        self.send(reply::Body::Samples(v1::ReadResponse { samples: refusals })).await?;
        self.catch_up().await?;
        self.send(reply::Body::Followed(generation)).await
    }

    fn begin(&mut self, pb::Question { number, clock, body }: pb::Question) {
        let ended = |outcomes: Vec<_>| pb::Answer {
            results: outcomes.into_iter().map(wire::outcome).collect(),
            ..Default::default()
        };
        let answer = match body {
            Some(question::Body::Inquiry(inquiry)) => (self.callee.host.answer)(inquiry)
                .map(|finding| pb::Answer { finding: Some(finding.into()), ..Default::default() })
                .boxed(),
            Some(body) if self.clock().saturating_sub(clock) < LOSS.as_millis() as u64 => {
                self.callee.carry_out(body).map(ended).boxed()
            }
            _ => std::future::ready(ended(vec![Err(WriteError::NotSent(literal!(
                "it came too late to its node"
            )))]))
            .boxed(),
        };
        let (answer, withdrawal) = abortable(answer);
        self.withdrawals.insert(number, withdrawal);
        self.answers
            .push(answer.map(move |answer| pb::Answer { number, ..answer.unwrap_or_default() }).boxed());
    }
}
