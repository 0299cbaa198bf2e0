//! The bus's types as gRPC messages, and back.

use tagway_bus::{ArcStr, Catalog, Kind, Quality, Reading, Sample, Tag, TagId, Timestamp, Value, WriteError};
use tagway_proto::v1::{self as pb, value::Kind as Wire};

const MICROS: i64 = 1_000_000;

/// Ids count from 1 on the wire, where 0 is a field that was left out.
pub(crate) fn id(id: TagId) -> u32 {
    id.index() as u32 + 1
}

pub(crate) fn parse_id(catalog: &Catalog, id: u32) -> Option<TagId> {
    catalog.id((id as usize).checked_sub(1)?)
}

#[inline]
pub(crate) fn value(value: &Value) -> pb::Value {
    let kind = match *value {
        Value::Bool(on) => Wire::BoolValue(on),
        Value::Int(n) => Wire::IntValue(n),
        Value::Uint(n) => Wire::UintValue(n),
        Value::Double(x) => Wire::DoubleValue(x),
        Value::String(ref text) => Wire::StringValue(text.to_string()),
    };
    pb::Value { kind: Some(kind) }
}

#[inline]
pub(crate) fn parse_value(value: Option<&pb::Value>) -> Option<Value> {
    Some(match *value?.kind.as_ref()? {
        Wire::BoolValue(on) => Value::Bool(on),
        Wire::IntValue(n) => Value::Int(n),
        Wire::UintValue(n) => Value::Uint(n),
        Wire::DoubleValue(x) => Value::Double(x),
        Wire::StringValue(ref text) => Value::String(text.into()),
    })
}

pub(crate) fn time(time: Timestamp) -> prost_types::Timestamp {
    prost_types::Timestamp {
        seconds: time.0.div_euclid(MICROS),
        nanos: time.0.rem_euclid(MICROS) as i32 * 1000,
    }
}

/// `None` outside the years 1 to 9999, which is all that a protobuf timestamp may hold.
pub(crate) fn parse_time(time: prost_types::Timestamp) -> Option<Timestamp> {
    let sound = (-62_135_596_800..253_402_207_200).contains(&time.seconds)
        && (0..1_000_000_000).contains(&time.nanos);
    sound.then(|| Timestamp(time.seconds * MICROS + i64::from(time.nanos) / 1000))
}

/// `name` is empty where a compact stream leaves it out.
#[inline]
pub(crate) fn sample(sample: &Sample, name: &str) -> pb::Sample {
    encode(id(sample.id), name, sample.value.as_ref(), &sample.quality, sample.time)
}

pub(crate) fn reading(reading: &Reading, name: &str) -> pb::Sample {
    encode(id(reading.id), name, reading.value.as_ref(), &reading.quality, reading.time)
}

pub(crate) fn record(record: &tagway_history::Record) -> pb::Sample {
    encode(0, &record.tag, record.value.as_ref(), &record.quality, record.time)
}

#[inline]
fn encode(id: u32, name: &str, shown: Option<&Value>, quality: &Quality, seen: Timestamp) -> pb::Sample {
    let grade = match quality {
        Quality::Good => pb::Quality::Good,
        Quality::Forced(_) => pb::Quality::Forced,
        Quality::Uncertain(_) => pb::Quality::Uncertain,
        Quality::Bad(_) => pb::Quality::Bad,
    };
    pb::Sample {
        tag: name.to_owned(),
        id,
        value: shown.map(value),
        quality: grade.into(),
        reason: quality.reason().map_or_else(String::new, |reason| reason.to_string()),
        time: Some(time(seen)),
    }
}

/// Another node's sample.
pub(crate) fn parse_reading(id: TagId, sample: &pb::Sample) -> Option<Reading> {
    let reason = || ArcStr::from(&sample.reason);
    let quality = match sample.quality() {
        pb::Quality::Good => Quality::Good,
        pb::Quality::Forced => Quality::Forced(reason()),
        pb::Quality::Uncertain => Quality::Uncertain(reason()),
        pb::Quality::Bad | pb::Quality::Unspecified => Quality::Bad(reason()),
    };
    Some(Reading { id, value: parse_value(sample.value.as_ref()), quality, time: parse_time(sample.time?)? })
}

pub(crate) fn tag(tag_id: TagId, tag: &Tag) -> pb::Tag {
    let kind = match tag.kind {
        Kind::Bool => pb::Type::Bool,
        Kind::Int => pb::Type::Int,
        Kind::Uint => pb::Type::Uint,
        Kind::Double => pb::Type::Double,
        Kind::String => pb::Type::String,
    };
    pb::Tag {
        name: tag.name.to_string(),
        id: id(tag_id),
        r#type: kind.into(),
        unit: tag.unit.to_string(),
        description: tag.description.to_string(),
        writable: tag.writable,
        range: tag
            .range
            .as_ref()
            .map(|(min, max)| pb::Range { min: Some(value(min)), max: Some(value(max)) }),
    }
}

pub(crate) fn write_result(tag: String, ended: Result<(), WriteError>) -> pb::WriteResult {
    pb::WriteResult {
        tag,
        error: ended.as_ref().err().map(ToString::to_string).unwrap_or_default(),
        ..outcome(ended)
    }
}

/// With the bare cause, for another node to word.
pub(crate) fn outcome(outcome: Result<(), WriteError>) -> pb::WriteResult {
    let (failure, cause) = match outcome {
        Ok(()) => return pb::WriteResult { ok: true, ..Default::default() },
        Err(WriteError::Rejected(cause)) => (pb::Failure::Rejected, cause),
        Err(WriteError::NotSent(cause)) => (pb::Failure::NotSent, cause),
        Err(WriteError::Refused(cause)) => (pb::Failure::Refused, cause),
        Err(WriteError::Unknown(cause)) => (pb::Failure::OutcomeUnknown, cause),
    };
    pb::WriteResult { failure: failure.into(), error: cause.to_string(), ..Default::default() }
}

pub(crate) fn parse_outcome(result: Option<&pb::WriteResult>) -> Result<(), WriteError> {
    let result = result.ok_or(WriteError::Unknown(arcstr::literal!("its node has not said how it ended")))?;
    let cause = ArcStr::from(&result.error);
    match result.failure() {
        _ if result.ok => Ok(()),
        pb::Failure::Rejected => Err(WriteError::Rejected(cause)),
        pb::Failure::NotSent => Err(WriteError::NotSent(cause)),
        pb::Failure::Refused => Err(WriteError::Refused(cause)),
        pb::Failure::OutcomeUnknown | pb::Failure::Unspecified => Err(WriteError::Unknown(cause)),
    }
}
