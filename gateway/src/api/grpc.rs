//! The gRPC server: `tagway.v1.TagBus`, the service for other nodes, health and reflection.

use std::time::Duration;

use anyhow::Context;
use futures_util::FutureExt;
use tagway_proto::node::Encoded;
use tagway_proto::node::tag_bus_server::{TagBus, TagBusServer};
use tagway_proto::v1 as pb;
use tokio_util::sync::CancellationToken;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::{Request, Response, Status, Streaming};

use super::feed::Stream;
use super::{Service, limits};
use crate::access::{Caller, Door, Visitor};
use crate::network::{Callee, Host};

/// How long clients get to take their last answers when the node stops.
const FAREWELL: Duration = Duration::from_secs(1);

/// Answers until `stop`. Callers are checked before their messages are read.
pub(crate) async fn serve(
    door: Door,
    service: Service,
    has_tls: bool,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let [for_clients, for_memory, for_inquiries] = [(); 3].map(|()| service.clone());
    let admit_client = move |mut request: Request<()>| {
        let header = request.metadata().get("authorization").map(|header| header.as_bytes());
        let caller = for_clients.admit(extension(&request)?, header)?;
        request.extensions_mut().insert(caller);
        Ok(request)
    };
    let admit_node = move |request: Request<()>| match extension::<Visitor, _>(&request)? {
        visitor if visitor.is_node || !has_tls => visitor.seat().map(|()| request),
        _ => Err(Status::permission_denied(
            "only a node of this plant may make this call, with its certificate",
        )),
    };
    let host = Host {
        memory: Box::new(move || for_memory.outline().memory.clone()),
        answer: Box::new(move |inquiry| for_inquiries.outline().answer(inquiry).boxed()),
    };
    let nodes =
        Callee { network: service.network.clone(), host: host.into(), stop: stop.clone() }.into_service();
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<TagBusServer<Service>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(tagway_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let streams = service.stop.clone();
    let clients = TagBusServer::new(service).max_decoding_message_size(limits::MESSAGE_BYTES);
    let connections = futures_util::stream::unfold(door, async |mut door| {
        Some((std::io::Result::Ok(door.next().await), door))
    });
    let server = Server::builder()
        .max_concurrent_streams(limits::CALLS_ON_A_CONNECTION)
        .add_service(InterceptedService::new(clients, admit_client))
        .add_optional_service(nodes.map(|nodes| InterceptedService::new(nodes, admit_node)))
        .add_service(health_service.max_decoding_message_size(limits::PATTERN_BYTES))
        .add_service(reflection().build_v1()?.max_decoding_message_size(limits::PATTERN_BYTES))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(limits::PATTERN_BYTES))
        .serve_with_incoming_shutdown(connections, stop.cancelled());
    let out_of_patience = async {
        stop.cancelled().await;
        streams.cancel();
        tokio::time::sleep(FAREWELL).await;
    };
    tokio::select! {
        biased;
        () = out_of_patience => Ok(()),
        outcome = server => outcome.context("the gRPC server failed"),
    }
}

fn extension<T: Send + Sync + 'static, M>(request: &Request<M>) -> Result<&T, Status> {
    request.extensions().get().ok_or_else(|| Status::internal("the call has not been admitted"))
}

fn parts<M>(request: Request<M>) -> Result<(Caller, M), Status> {
    Ok((extension::<Caller, _>(&request)?.clone(), request.into_inner()))
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl TagBus for Service {
    type SubscribeStream = Stream<Encoded>;
    type PublishStream = Stream<pb::PublishResponse>;
    type FollowStream = Stream<pb::FollowResponse>;
    type EventsStream = Stream<pb::EventsResponse>;

    async fn browse(&self, request: Request<pb::BrowseRequest>) -> Reply<pb::BrowseResponse> {
        let (caller, request) = parts(request)?;
        self.browse(&caller, request).await.map(Response::new)
    }

    async fn read(&self, request: Request<pb::ReadRequest>) -> Reply<pb::ReadResponse> {
        let (caller, request) = parts(request)?;
        self.read(&caller, request).await.map(Response::new)
    }

    async fn write(&self, request: Request<pb::WriteRequest>) -> Reply<pb::WriteResponse> {
        let (caller, request) = parts(request)?;
        self.write(&caller, request).await.map(Response::new)
    }

    async fn subscribe(&self, request: Request<pb::SubscribeRequest>) -> Reply<Self::SubscribeStream> {
        let (caller, request) = parts(request)?;
        self.subscribe(&caller, request).await.map(Response::new)
    }

    async fn publish(&self, request: Request<Streaming<pb::PublishRequest>>) -> Reply<Self::PublishStream> {
        let (caller, request) = parts(request)?;
        self.publish(&caller, request).map(Response::new)
    }

    async fn force(&self, request: Request<pb::ForceRequest>) -> Reply<pb::WriteResponse> {
        let (caller, request) = parts(request)?;
        self.force(&caller, request).await.map(Response::new)
    }

    async fn unforce(&self, request: Request<pb::UnforceRequest>) -> Reply<pb::WriteResponse> {
        let (caller, request) = parts(request)?;
        self.unforce(&caller, request).await.map(Response::new)
    }

    async fn follow(&self, request: Request<pb::FollowRequest>) -> Reply<Self::FollowStream> {
        let (caller, request) = parts(request)?;
        self.follow(&caller, request).await.map(Response::new)
    }

    async fn history(&self, request: Request<pb::HistoryRequest>) -> Reply<pb::HistoryResponse> {
        let (caller, request) = parts(request)?;
        self.history(&caller, request).await.map(Response::new)
    }

    async fn events(&self, request: Request<pb::EventsRequest>) -> Reply<Self::EventsStream> {
        let (caller, request) = parts(request)?;
        self.events(&caller, request).map(Response::new)
    }

    async fn status(&self, request: Request<pb::StatusRequest>) -> Reply<pb::StatusResponse> {
        self.status(extension(&request)?).await.map(Response::new)
    }

    async fn reload(&self, request: Request<pb::ReloadRequest>) -> Reply<pb::ReloadResponse> {
        self.reload(extension(&request)?).await.map(Response::new)
    }
}
