//! The API's messages as JSON, the same on the command line and over HTTP.

use serde_json::{Value as Json, json};
use tagway_bus::Value;
use tagway_proto::v1 as pb;

use crate::wire;

/// `QUALITY_GOOD` as `good`.
pub(crate) fn word(constant: &str) -> String {
    constant.split_once('_').map_or(constant, |(_, word)| word).to_lowercase()
}

/// In UTC, with this many decimals of a second.
pub(crate) fn time(time: Option<prost_types::Timestamp>, decimals: usize) -> String {
    let time = time.and_then(|time| jiff::Timestamp::new(time.seconds, time.nanos).ok());
    time.map(|time| format!("{time:.decimals$}")).unwrap_or_default()
}

pub(crate) fn value(value: Option<&pb::Value>) -> Json {
    match wire::parse_value(value) {
        None => Json::Null,
        Some(Value::Bool(on)) => on.into(),
        Some(Value::Int(n)) => n.into(),
        Some(Value::Uint(n)) => n.into(),
        Some(Value::Double(x)) => x.into(),
        Some(Value::String(text)) => text.as_str().into(),
    }
}

pub(crate) fn tag(tag: &pb::Tag) -> Json {
    let range = tag
        .range
        .as_ref()
        .map(|range| json!({"min": value(range.min.as_ref()), "max": value(range.max.as_ref())}));
    json!({"tag": tag.name, "type": word(tag.r#type().as_str_name()), "unit": tag.unit,
        "description": tag.description, "writable": tag.writable, "range": range})
}

pub(crate) fn sample(sample: &pb::Sample) -> Json {
    let mut object = json!({"tag": sample.tag, "value": value(sample.value.as_ref()),
        "quality": word(sample.quality().as_str_name()), "time": time(sample.time, 6)});
    if sample.quality() != pb::Quality::Good {
        object["reason"] = sample.reason.as_str().into();
    }
    object
}

pub(crate) fn bucket(bucket: &pb::Bucket) -> Json {
    json!({"tag": bucket.tag, "time": time(bucket.start, 6), "min": bucket.min, "max": bucket.max,
        "mean": bucket.mean, "last": value(bucket.last.as_ref()), "count": bucket.count,
        "coverage": bucket.coverage})
}

pub(crate) fn event(event: &pb::Event) -> Json {
    json!({"time": time(event.time, 6), "node": event.node, "kind": event.kind, "subject": event.subject,
        "text": event.text, "abnormal": event.abnormal, "who": event.who, "origin": event.origin,
        "old": value(event.old_value.as_ref()), "new": value(event.new_value.as_ref())})
}

pub(crate) fn write_result(result: &pb::WriteResult) -> Json {
    let mut object = json!({"tag": result.tag, "ok": result.ok});
    if !result.ok {
        (object["failure"], object["error"]) =
            (word(result.failure().as_str_name()).into(), result.error.as_str().into());
    }
    object
}

/// One object for each thing, with its `kind`.
pub(crate) fn status(status: &pb::StatusResponse) -> Vec<Json> {
    let node = |node: &pb::NodeStatus| {
        json!({"kind": "node", "name": node.name, "version": node.version, "started": time(node.started, 6),
            "tags": node.tags, "online": node.online, "problem": node.problem})
    };
    let controller = |own: &pb::ControllerStatus| {
        json!({"kind": "controller", "name": own.name, "mode": own.mode, "primary": own.primary, "standby": own.standby,
            "epoch": own.epoch, "in_step": own.in_step, "problem": own.problem, "nodes": own.nodes})
    };
    let line = |kind: &str, line: &pb::LineStatus| {
        json!({"kind": kind, "name": line.name, "protocol": line.protocol, "port": line.port, "connected": line.connected,
            "problem": line.problem, "requests": line.requests, "errors": line.errors, "node": line.node})
    };
    let device = |device: &pb::DeviceStatus| {
        json!({"kind": "device", "name": device.name, "line": device.line, "online": device.online, "problem": device.problem,
            "tags": device.tags, "bad_tags": device.bad_tags})
    };
    let alarm = |alarm: &pb::AlarmStatus| {
        json!({"kind": "alarm", "name": alarm.name, "tag": alarm.tag, "state": alarm.state,
            "condition": alarm.condition, "priority": alarm.priority, "message": alarm.message,
            "since": time(alarm.since, 6)})
    };
    let mut objects: Vec<Json> = status.nodes.iter().map(node).collect();
    objects.extend(status.lines.iter().map(|polled| line("line", polled)));
    objects.extend(status.devices.iter().map(device));
    objects.extend(status.serves.iter().map(|served| line("serve", served)));
    objects.extend(status.controllers.iter().map(controller));
    objects.extend(status.alarms.iter().map(alarm));
    objects.extend(status.forced.iter().map(|name| json!({"kind": "forced", "name": name})));
    objects
}
