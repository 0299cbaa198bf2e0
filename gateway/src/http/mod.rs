//! The node's HTTP port: health, metrics, and the console with its JSON routes. `docs/console.md` lists them.

mod guard;
mod metrics;
mod page;
mod query;
mod reads;
mod writes;

use std::time::Duration;

use anyhow::Context;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Router, middleware};
use tokio_util::sync::CancellationToken;

use crate::access::{Door, Visitor};
use crate::api::Service;
use crate::drivers::NOT_YET;

const LARGEST_BODY: usize = 64 << 10;
const FAREWELL: Duration = Duration::from_millis(500);

/// Answers until `stop`.
pub(crate) async fn serve(
    door: Door,
    service: Service,
    has_tls: bool,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let routes = Router::new()
        .route("/metrics", get(metrics::page))
        .route("/api/session", get(reads::session))
        .route("/api/status", get(reads::status))
        .route("/api/tags", get(reads::tags))
        .route("/api/history", get(reads::history))
        .route("/api/events", get(reads::events))
        .route("/api/controllers/{name}/stages", get(reads::stages))
        .route("/api/lines/{name}/frames", get(reads::frames))
        .route("/api/write", post(writes::write))
        .route("/api/force", post(writes::force))
        .route("/api/unforce", post(writes::unforce))
        .route("/api/reload", post(writes::reload))
        .route_layer(middleware::from_fn_with_state(service.clone(), guard::token))
        .merge(page::routes())
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
        .layer(middleware::from_fn_with_state((service.clone(), has_tls), guard::site))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .with_state(service);
    let server = axum::serve(door, routes.into_make_service_with_connect_info::<Visitor>());
    let out_of_patience = async {
        stop.cancelled().await;
        tokio::time::sleep(FAREWELL).await;
    };
    tokio::select! {
        outcome = server.with_graceful_shutdown(stop.clone().cancelled_owned()).into_future() => outcome.context("the HTTP server failed"),
        () = out_of_patience => Ok(()),
    }
}

/// A device that is down does not make its node unready: its tags are bad, and that is an answer.
async fn ready(State(service): State<Service>) -> (StatusCode, &'static str) {
    let outline = service.outline();
    let polled = outline
        .lines
        .iter()
        .flat_map(|(_, devices)| devices)
        .filter(|device| device.poll.is_some() && !device.points.is_empty());
    let mut problems = polled.map(|device| service.bus.reported(device.problem).value);
    if problems.any(|problem| problem == Some(tagway_bus::Value::String(NOT_YET))) {
        (StatusCode::SERVICE_UNAVAILABLE, "some devices have not been tried yet\n")
    } else {
        (StatusCode::OK, "ready\n")
    }
}
