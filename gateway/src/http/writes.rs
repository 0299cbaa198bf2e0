//! The JSON routes that change something. Each needs `Content-Type: application/json`, which a form cannot send.

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::{Value as Any, json};
use tagway_bus::Value;
use tagway_proto::v1 as pb;
use tonic::Status;

use super::guard::Refusal;
use super::reads::Reply;
use crate::access::Caller;
use crate::api::Service;
use crate::plant::find_tag;
use crate::{input, json, wire};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Assignment {
    tag: String,
    #[serde(default)]
    value: Any,
}

type Body<T> = Result<Json<T>, JsonRejection>;

fn parsed<T>(body: Body<T>) -> Result<T, Status> {
    body.map(|body| body.0).map_err(|error| Status::invalid_argument(error.body_text()))
}

/// Text is read as the tag's type, as `tagway set` reads it. That also carries integers that JavaScript cannot.
fn typed(service: &Service, caller: &Caller, body: Body<Assignment>) -> Result<Vec<pb::TagValue>, Status> {
    let (Assignment { tag, value }, catalog) = (parsed(body)?, service.bus.catalog());
    let value = match (value, find_tag(&catalog, &tag).filter(|_| caller.sees(&tag))) {
        (Any::String(text), Some(id)) => Some(
            input::value(&text, catalog[id].kind)
                .map_err(|error| Status::invalid_argument(error.to_string()))?,
        ),
        (Any::String(text), None) => Some(Value::String(text.into())),
        (Any::Bool(on), _) => Some(Value::Bool(on)),
        (number, _) => number
            .as_u64()
            .map(Value::Uint)
            .or(number.as_i64().map(Value::Int))
            .or(number.as_f64().map(Value::Double)),
    };
    Ok(vec![pb::TagValue { tag, value: value.as_ref().map(wire::value) }])
}

fn outcome(response: pb::WriteResponse) -> Response {
    let result = response.results.into_iter().next().unwrap_or_default();
    // No 5xx, which a proxy or `curl --retry` would answer by writing again.
    (
        if result.ok { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY },
        Json(json::write_result(&result)),
    )
        .into_response()
}

pub(super) async fn write(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    body: Body<Assignment>,
) -> Result<Response, Refusal> {
    Ok(outcome(service.write(&caller, pb::WriteRequest { writes: typed(&service, &caller, body)? }).await?))
}

pub(super) async fn force(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    body: Body<Assignment>,
) -> Result<Response, Refusal> {
    Ok(outcome(service.force(&caller, pb::ForceRequest { forces: typed(&service, &caller, body)? }).await?))
}

pub(super) async fn unforce(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    body: Body<Assignment>,
) -> Result<Response, Refusal> {
    Ok(outcome(service.unforce(&caller, pb::UnforceRequest { tags: vec![parsed(body)?.tag] }).await?))
}

pub(super) async fn reload(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    body: Body<Any>,
) -> Reply {
    parsed(body)?;
    let done = service.reload(&caller).await?;
    Ok(Json(json!({"changes": done.changes, "warnings": done.warnings})))
}
