//! The JSON routes that change nothing.

use axum::extract::{Path, State};
use axum::{Extension, Json};
use futures_util::StreamExt;
use serde_json::{Value, json};
use tagway_bus::{Catalog, TagId, Timestamp};
use tagway_control::{Stage, StageChart};
use tagway_proto::v1 as pb;
use tonic::Status;

use super::guard::Refusal;
use super::query::Query;
use crate::access::Caller;
use crate::api::Service;
use crate::{input, json, wire};

const USUAL_TAGS: usize = 100;
const MOST_TAGS: usize = 10_000;

pub(super) type Reply = Result<Json<Value>, Refusal>;

pub(super) async fn session(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
) -> Json<Value> {
    Json(
        json!({"node": service.network.name(service.network.me).as_str(), "version": env!("CARGO_PKG_VERSION"),
        "time": json::time(Some(wire::time(Timestamp::now())), 6), "token": caller.actor().who.as_str(),
        "role": caller.role().name(), "all_tags": caller.sees_all()}),
    )
}

pub(super) async fn status(State(service): State<Service>, Extension(caller): Extension<Caller>) -> Reply {
    Ok(Json(json::status(&service.status(&caller).await?).into()))
}

pub(super) async fn tags(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    mut query: Query,
) -> Reply {
    let (mut patterns, search) = (query.all("pattern"), query.text("search").to_lowercase());
    let (offset, limit) = (
        query.get("offset", str::parse)?.unwrap_or(0),
        query.get("limit", str::parse)?.unwrap_or(USUAL_TAGS),
    );
    query.finish()?;
    let (selection, catalog) = (service.select(&caller, &mut patterns).await?, service.bus.catalog());
    let found = tokio::task::spawn_blocking(move || search_in(&catalog, selection.ids(), &search));
    let found = found.await.map_err(|_| Status::unavailable("the node is stopping"))?;
    let ids = Vec::from_iter(found.iter().copied().skip(offset).take(limit.min(MOST_TAGS)));
    let (_interest, catalog) = (service.network.follow(&ids).await, service.bus.catalog());
    let describe = |sample: &tagway_bus::Sample| {
        let (mut tag, state) = (
            json::tag(&service.describe(&catalog, sample.id)),
            json::sample(&wire::sample(sample, &catalog[sample.id].name)),
        );
        state.as_object().into_iter().flatten().for_each(|(key, value)| tag[key] = value.clone());
        tag
    };
    Ok(Json(
        json!({"total": found.len(), "tags": Vec::from_iter(service.bus.samples(&ids).iter().map(describe))}),
    ))
}

/// Those whose name or description has each of the words, which are in lower case. Diagnostics come last.
fn search_in(catalog: &Catalog, ids: &[TagId], words: &str) -> Vec<TagId> {
    let (words, mut text) = (Vec::from_iter(words.split_whitespace().take(16)), String::new());
    let has_all = |&id: &TagId| {
        text.clear();
        text.extend([&catalog[id].name, " ", &catalog[id].description]);
        if text.is_ascii() {
            text.make_ascii_lowercase()
        } else {
            text = text.to_lowercase()
        }
        words.iter().all(|word| text.contains(word))
    };
    let found = if words.is_empty() { ids.to_vec() } else { ids.iter().copied().filter(has_all).collect() };
    let (own, users): (Vec<_>, Vec<_>) = found.into_iter().partition(|&id| catalog[id].name.contains("._"));
    [users, own].concat()
}

pub(super) async fn history(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    mut query: Query,
) -> Reply {
    let request = pb::HistoryRequest {
        patterns: query.all("pattern"),
        start: query.get("since", input::moment)?,
        end: query.get("until", input::moment)?,
        bucket: query.get("bucket", input::duration)?.and_then(|length| length.try_into().ok()),
        page_size: query.get("limit", str::parse)?.unwrap_or(0),
        page_token: query.text("page"),
        include_prior: query.get("prior", input::flag)?.unwrap_or(false),
    };
    query.finish()?;
    let page = service.history(&caller, request).await?;
    Ok(Json(json!({"samples": Vec::from_iter(page.samples.iter().map(json::sample)),
        "buckets": Vec::from_iter(page.buckets.iter().map(json::bucket)),
        "next_page": page.next_page_token, "absent_nodes": page.absent_nodes})))
}

pub(super) async fn events(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    mut query: Query,
) -> Reply {
    let (start, after) = (query.get("since", input::moment)?, query.text("after"));
    let newest = query.get("newest", str::parse)?.unwrap_or(if start.is_none() { 100 } else { 0 });
    query.finish()?;
    let page = service
        .events(&caller, pb::EventsRequest { start, after, newest, follow: false })?
        .next()
        .await
        .transpose()?
        .unwrap_or_default();
    Ok(Json(
        json!({"events": Vec::from_iter(page.events.iter().map(json::event)), "cursor": page.cursor, "absent_nodes": page.absent_nodes}),
    ))
}

pub(super) async fn stages(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
) -> Reply {
    caller.require_tag(&format!("{name}._stage"))?;
    let outline = service.outline();
    let controller = outline.controllers.iter().find(|controller| controller.name == name);
    let program = &controller
        .ok_or_else(|| Status::not_found(format!("there is no controller {name:?}")))?
        .programs
        .program;
    let charts = program.chart().iter().cloned().chain(std::iter::repeat_with(StageChart::default));
    Ok(Json(program.stages().iter().zip(charts).map(stage).collect()))
}

fn stage((stage, chart): (&Stage, StageChart)) -> Value {
    let seconds = |time: Option<std::time::Duration>| time.map(|time| time.as_secs_f64());
    let transitions = chart
        .transitions
        .iter()
        .map(|own| json!({"when": own.when, "after": seconds(own.after), "to": own.to}));
    let set = chart.set.iter().map(|own| {
        let points =
            Vec::from_iter(own.points.iter().map(|(time, setting)| json!([time.as_secs_f64(), setting])));
        json!({"output": own.output, "points": points, "every": seconds(own.every), "times": own.times})
    });
    json!({"number": stage.number, "name": stage.name, "description": chart.description,
        "may_start": stage.may_start, "may_stop": stage.may_stop, "may_pause": stage.may_pause,
        "duration": seconds(chart.duration), "transitions": Vec::from_iter(transitions), "set": Vec::from_iter(set)})
}

pub(super) async fn frames(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
    Path(line): Path<String>,
    mut query: Query,
) -> Reply {
    let after = query.get("after", str::parse)?.unwrap_or(0);
    query.finish()?;
    let found = service.frames(&caller, line, after).await?;
    let frames = found.frames.iter().zip(found.numbers).map(|(frame, number)| {
        let fields = Vec::from_iter(frame.fields.iter().map(|field| json!([field.name, field.meaning])));
        json!({"number": number, "time": json::time(Some(wire::time(Timestamp(frame.time))), 6),
            "direction": frame.direction, "frame": frame.text, "fields": fields})
    });
    Ok(Json(frames.collect()))
}
