//! This node's calls to one other: following its tags, asking it questions, and carrying mail to it.

use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use futures_util::stream;
use tagway_bus::{TagId, WriteError, WriteRequest};
use tagway_proto::nodes::v1::nodes_client::NodesClient;
use tagway_proto::nodes::v1::{self as pb, question, reply, request};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};
use tonic::Streaming;
use tonic::transport::{Channel, Endpoint};

use super::{BEAT, LOSS, MESSAGE_BYTES, Mail, Network, WAITING, mail};
use crate::wire;

/// A pair must find a restarted node well within its `hold`.
const RETRY: Duration = Duration::from_millis(50);
const SILENT: &str = "it has been silent for a second";

pub(super) struct Question {
    pub(super) body: question::Body,
    pub(super) asker: Asker,
}

pub(super) enum Asker {
    Write(WriteRequest),
    Other(oneshot::Sender<Result<pb::Answer, WriteError>>),
}

impl Asker {
    fn tell(self, answer: Result<pb::Answer, WriteError>) {
        match self {
            Self::Write(request) => {
                request.answer(answer.and_then(|answer| wire::parse_outcome(answer.results.first())))
            }
            Self::Other(asker) => drop(asker.send(answer)),
        }
    }

    pub(super) fn fail(self, error: WriteError) {
        self.tell(Err(error));
    }

    fn has_left(&self) -> bool {
        match self {
            Self::Write(request) => !request.is_wanted(),
            Self::Other(asker) => asker.is_closed(),
        }
    }
}

struct Call<'a> {
    network: &'a Network,
    node: usize,
    requests: mpsc::UnboundedSender<pb::Request>,
    followed: HashSet<TagId>,
    /// By the numbers of their questions.
    askers: HashMap<u64, Asker>,
    asked: u64,
    /// The callee's.
    clock: u64,
    parts: HashMap<String, u64>,
}

pub(super) async fn run(network: Network, node: usize, mut questions: mpsc::Receiver<Question>) {
    drop(network.maps().wait_for(|map| !map.nodes.is_empty()).await);
    loop {
        let ((requests, mut outgoing), (followed, askers, parts)) =
            (mpsc::unbounded_channel(), Default::default());
        let mut call =
            Call { network: &network, node, requests, followed, askers, asked: 0, clock: 0, parts };
        let Err(error) =
            call.converse(stream::poll_fn(move |context| outgoing.poll_recv(context)), &mut questions).await;
        network.offices.lock().lanes.remove(&node);

        let is_refusal = |cause: &(dyn Error + 'static)| {
            cause.downcast_ref().is_some_and(|error: &io::Error| error.kind() == ErrorKind::ConnectionRefused)
        };
        if error.chain().any(is_refusal) {
            network.tell_controllers(|| Mail::Refused(node));
        }
        let problem = arcstr::format!(
            "node {} at {} is lost: {}",
            network.name(node),
            network.nodes[node].grpc,
            plainly(&error)
        );
        network.learn(node, Err(problem.clone()));
        network.peers[node].followed.send_replace(u64::MAX);
        call.askers.drain().for_each(|(_, asker)| asker.fail(WriteError::Unknown(problem.clone())));
        let refusing = async {
            while let Some(Question { asker, .. }) = questions.recv().await {
                asker.fail(WriteError::NotSent(problem.clone()));
            }
        };
        let _ = timeout(RETRY, refusing).await;
    }
}

/// What lies at the bottom of a failed call.
pub(crate) fn plainly(error: &anyhow::Error) -> String {
    let cause = error.root_cause();
    cause.downcast_ref().map_or(cause.to_string(), |status: &tonic::Status| status.message().into())
}

impl Call<'_> {
    async fn connect(&self) -> anyhow::Result<NodesClient<Channel>> {
        let address = self.network.nodes[self.node].grpc;
        let endpoint = match self.network.tls.clone() {
            Some(tls) => Endpoint::from_shared(format!("https://{address}"))?
                .tls_config(tls.domain_name(address.ip().to_string()))?,
            None => Endpoint::from_shared(format!("http://{address}"))?,
        };
        Ok(NodesClient::new(timeout(LOSS, endpoint.connect()).await.ok().context(SILENT)??)
            .max_decoding_message_size(MESSAGE_BYTES))
    }

    /// Goes on until the node is lost.
    async fn converse(
        &mut self,
        outgoing: impl futures_util::Stream<Item = pb::Request> + Send + 'static,
        questions: &mut mpsc::Receiver<Question>,
    ) -> anyhow::Result<std::convert::Infallible> {
        let (network, node) = (self.network, self.node);
        let (mut for_tags, mut for_posts) = tokio::try_join!(self.connect(), self.connect())?;
        self.send(Some(request::Body::Hello(network.hello())));
        let mut replies = timeout(LOSS, for_tags.tags(outgoing)).await.ok().context(SILENT)??.into_inner();
        let Some(reply::Body::Hello(hello)) = self.next(&mut replies, Instant::now()).await? else {
            bail!("it has not said who it is")
        };
        ensure!(hello.node == network.name(node).as_str(), "the node there is {:?}", hello.node);

        let (lane, mut posts) = mpsc::channel(mail::ROOM);
        network.offices.lock().lanes.insert(node, lane);
        let mut posting =
            std::pin::pin!(for_posts.posts(stream::poll_fn(move |context| posts.poll_recv(context))));
        network.post(node, pb::Post::default());
        network.peers[node].followed.send_replace(0);
        let (mut generation, mut beats, mut heard) =
            (network.generation.subscribe(), tokio::time::interval(BEAT), Instant::now());
        beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut maps = network.maps();
        self.take(Some(reply::Body::Hello(hello)));
        loop {
            tokio::select! {
                reply = self.next(&mut replies, heard) => {
                    self.take(reply?);
                    heard = Instant::now();
                }
                Some(question) = questions.recv(), if self.askers.len() < WAITING => self.ask(question),
                Ok(()) = generation.changed() => self.follow(false),
                Ok(()) = maps.changed() => self.compare(),
                _ = beats.tick() => self.beat(),
                ended = &mut posting => return Err(ended.err().map_or(anyhow::anyhow!("it has hung up"), Into::into)),
            }
        }
    }

    async fn next(
        &mut self,
        replies: &mut Streaming<pb::Reply>,
        heard: Instant,
    ) -> anyhow::Result<Option<reply::Body>> {
        let reply = tokio::time::timeout_at(heard + LOSS, replies.message())
            .await
            .ok()
            .context(SILENT)??
            .context("it has hung up")?;
        // If this process has stood still, what has waited meanwhile is old.
        ensure!(heard.elapsed() < LOSS, SILENT);
        self.clock = reply.clock;
        Ok(reply.body)
    }

    fn send(&self, body: Option<request::Body>) {
        // If the stream has ended, so will the replies.
        let _ = self.requests.send(pb::Request { body });
    }

    fn take(&mut self, reply: Option<reply::Body>) {
        let Self { network, node, .. } = *self;
        match reply {
            Some(reply::Body::Samples(batch)) => {
                let catalog = network.bus.catalog();
                let reading = |sample: &tagway_proto::v1::Sample| {
                    wire::parse_reading(wire::parse_id(&catalog, sample.id)?, sample)
                };
                network.relay(node, batch.samples.iter().filter_map(reading).collect());
            }
            Some(reply::Body::Followed(generation)) => {
                _ = network.peers[node].followed.send_replace(generation)
            }
            Some(reply::Body::Answer(answer)) => {
                if let Some(asker) = self.askers.remove(&answer.number) {
                    asker.tell(Ok(answer));
                }
            }
            Some(reply::Body::Claims(claims)) => network.hear_claims(node, &claims.controllers),
            Some(reply::Body::Hello(hello)) => {
                self.parts = hello.parts;
                self.compare();
                // What it has refused it may now give, and the other way round.
                self.follow(true);
            }
            None => {}
        }
    }

    fn compare(&self) {
        self.network.learn(self.node, Ok(self.network.map().differences(&self.parts)));
    }

    fn ask(&mut self, Question { body, asker }: Question) {
        if asker.has_left() {
            return asker.fail(WriteError::NotSent(arcstr::literal!("it waited too long for its turn")));
        }
        self.asked += 1;
        self.askers.insert(self.asked, asker);
        self.send(Some(request::Body::Question(pb::Question {
            number: self.asked,
            clock: self.clock,
            body: Some(body),
        })));
    }

    fn follow(&mut self, anew: bool) {
        let generation = *self.network.generation.borrow();
        let ([wanted, stale], catalog) = (self.network.wanted_from(self.node), self.network.bus.catalog());
        let add = wanted.iter().filter(|id| anew || !self.followed.contains(id) || stale.contains(id));
        let map = self.network.map();
        let describe =
            |id| pb::Wanted { name: catalog[id].name.to_string(), digest: map.tag_digest(&catalog, id) };
        let add = add.map(|&id| (wire::id(id), describe(id))).collect();
        let remove = self.followed.difference(&wanted).map(|&id| catalog[id].name.to_string()).collect();
        self.followed = wanted;
        self.send(Some(request::Body::Follow(pb::Follow { add, remove, generation })));
    }

    fn beat(&mut self) {
        self.network.post(self.node, pb::Post::default());
        self.send(None);
        for (&number, _) in self.askers.iter().filter(|(_, asker)| asker.has_left()) {
            self.send(Some(request::Body::Withdraw(number)));
        }
    }
}
