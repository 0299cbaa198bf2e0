//! The least that tonic can do with our messages: what is published goes, untouched, to each subscriber.

use std::sync::Mutex;

use futures_util::stream::{self, BoxStream, StreamExt};
use tagway_proto::v1::tag_bus_server::{TagBus, TagBusServer};
use tagway_proto::v1::{self as pb};
use tokio::sync::mpsc;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use crate::process::Process;

/// The benchmark runs itself with this, to have the relay in a process of its own.
pub(crate) const ARGUMENT: &str = "be-the-relay";

type Reply<T> = Result<Response<T>, Status>;

#[derive(Default)]
struct Relay {
    subscribers: Mutex<Vec<mpsc::UnboundedSender<pb::SubscribeResponse>>>,
}

#[tokio::main]
pub(crate) async fn run() {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
    println!("http://{}", incoming.local_addr().unwrap());
    Server::builder()
        .add_service(TagBusServer::new(Relay::default()))
        .serve_with_incoming(incoming)
        .await
        .unwrap();
}

/// And its URL.
pub(crate) fn start() -> (Process, String) {
    let mut relay =
        Process::start(std::process::Command::new(std::env::current_exe().unwrap()).arg(ARGUMENT));
    let url = relay.after("");
    (relay, url)
}

fn absent<T>() -> Reply<T> {
    Err(Status::unimplemented("the relay only relays"))
}

#[tonic::async_trait]
impl TagBus for Relay {
    type SubscribeStream = BoxStream<'static, Result<pb::SubscribeResponse, Status>>;
    type FollowStream = BoxStream<'static, Result<pb::FollowResponse, Status>>;
    type EventsStream = BoxStream<'static, Result<pb::EventsResponse, Status>>;
    type PublishStream = BoxStream<'static, Result<pb::PublishResponse, Status>>;

    async fn subscribe(&self, _: Request<pb::SubscribeRequest>) -> Reply<Self::SubscribeStream> {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        self.subscribers.lock().unwrap().push(sender);
        let first_picture = stream::iter([pb::SubscribeResponse::default()]);
        Ok(Response::new(
            first_picture.chain(stream::poll_fn(move |cx| receiver.poll_recv(cx))).map(Ok).boxed(),
        ))
    }

    async fn publish(&self, request: Request<Streaming<pb::PublishRequest>>) -> Reply<Self::PublishStream> {
        let subscribers = self.subscribers.lock().unwrap().clone();
        let acknowledgements = request.into_inner().map(move |request| {
            let samples = request?.samples;
            let accepted = samples.len() as u32;
            let copies = std::iter::repeat_n(
                pb::SubscribeResponse { samples, ..Default::default() },
                subscribers.len(),
            );
            subscribers.iter().zip(copies).for_each(|(subscriber, copy)| _ = subscriber.send(copy));
            Ok(pb::PublishResponse { accepted, ..Default::default() })
        });
        Ok(Response::new(acknowledgements.boxed()))
    }

    async fn follow(&self, _: Request<pb::FollowRequest>) -> Reply<Self::FollowStream> {
        absent()
    }

    async fn history(&self, _: Request<pb::HistoryRequest>) -> Reply<pb::HistoryResponse> {
        absent()
    }

    async fn events(&self, _: Request<pb::EventsRequest>) -> Reply<Self::EventsStream> {
        absent()
    }

    async fn reload(&self, _: Request<pb::ReloadRequest>) -> Reply<pb::ReloadResponse> {
        absent()
    }

    async fn browse(&self, _: Request<pb::BrowseRequest>) -> Reply<pb::BrowseResponse> {
        absent()
    }

    async fn read(&self, _: Request<pb::ReadRequest>) -> Reply<pb::ReadResponse> {
        absent()
    }

    async fn write(&self, _: Request<pb::WriteRequest>) -> Reply<pb::WriteResponse> {
        absent()
    }

    async fn force(&self, _: Request<pb::ForceRequest>) -> Reply<pb::WriteResponse> {
        absent()
    }

    async fn unforce(&self, _: Request<pb::UnforceRequest>) -> Reply<pb::WriteResponse> {
        absent()
    }

    async fn status(&self, _: Request<pb::StatusRequest>) -> Reply<pb::StatusResponse> {
        absent()
    }
}
