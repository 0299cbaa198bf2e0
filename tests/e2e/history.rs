//! History through the binary. `tests/interop/test_mes.py` has the full disk, and a client that we did not generate.

use std::time::Duration;

use serde_json::{Value as Json, json};
use tagway_proto::v1::tag_bus_client::TagBusClient;
use tagway_proto::v1::{self as pb, value::Kind};
use tonic::{Code, Status};

use crate::gateway::{Gateway, eventually, json_lines, outcome, plant, tagway};
use crate::nodes::{plant_of, start};

const PLANT: &str = "[memory.m]\ncount = { type = 'u32' }\nlevel = { type = 'f64' }\ntext = { type = 'string' }\nnote = { type = 'string', retain = true }\n[history]\n";

/// Each sample is a tag, a number, and its second since 1970 unless it is of now. NaN is bad.
/// `m.text` gets its number as 4,000 characters.
#[tokio::main]
async fn publish(node: &Gateway, samples: impl Iterator<Item = (&'static str, f64, Option<i64>)>) {
    let sample = |(tag, number, second): (&str, f64, Option<i64>)| pb::Sample {
        tag: tag.into(),
        value: Some(pb::Value {
            kind: Some(if tag == "m.text" {
                Kind::StringValue(format!("{number:4000}"))
            } else {
                Kind::DoubleValue(number)
            }),
        }),
        quality: if number.is_nan() { pb::Quality::Bad } else { pb::Quality::Good }.into(),
        time: second.map(|seconds| prost_types::Timestamp { seconds, nanos: 0 }),
        ..Default::default()
    };
    let requests =
        futures_util::stream::iter([pb::PublishRequest { samples: samples.map(sample).collect() }]);
    let mut answers =
        TagBusClient::connect(node.url.clone()).await.unwrap().publish(requests).await.unwrap().into_inner();
    assert_eq!(answers.message().await.unwrap().unwrap().rejections, []);
}

/// The counts up to `last`, with `None` for a bad sample, and the cursor after them.
#[tokio::main]
async fn follow(
    node: &Gateway,
    pattern: &str,
    after: &str,
    last: u64,
) -> Result<(Vec<Option<u64>>, String), Status> {
    let request = pb::FollowRequest { patterns: vec![pattern.into()], after: after.into() };
    let (mut stream, mut counts) = (
        TagBusClient::connect(node.url.clone()).await.unwrap().follow(request).await?.into_inner(),
        Vec::new(),
    );
    loop {
        let message = tokio::time::timeout(Duration::from_secs(9), stream.message()).await.unwrap()?.unwrap();
        counts.extend(message.samples.iter().map(|sample| {
            match (sample.quality(), sample.value.clone().and_then(|value| value.kind)) {
                (pb::Quality::Good, Some(Kind::UintValue(count))) => Some(count),
                _ => None,
            }
        }));
        if counts.contains(&Some(last)) {
            return Ok((counts, message.cursor));
        }
    }
}

fn count(node: &Gateway, counts: std::ops::RangeInclusive<u32>) {
    publish(node, counts.map(|count| ("m.count", count.into(), None)));
}

/// Waits until the tag's last recorded value is this one.
fn values(node: &Gateway, tag: &str, last: impl Into<Json>) -> Json {
    let (last, all) = (last.into(), || {
        Vec::from_iter(node.json(&["history", tag]).into_iter().map(|sample| sample["value"].clone()))
    });
    eventually("the last value", || Some(all()).filter(|values| values.last() == Some(&last))).into()
}

#[test]
fn follow_resumes_after_a_kill_with_no_repeat_and_a_marked_gap() {
    let folder = plant(PLANT);
    let node = Gateway::start_in(&folder);
    node.set("m.note", "kept").unwrap();
    count(&node, 1..=25_000);
    let (counts, cursor) = follow(&node, "m.count", "", 25_000).unwrap();
    assert_eq!(counts, Vec::from_iter([None].into_iter().chain((1..=25_000).map(Some))));
    drop(node);

    let node = Gateway::start_in(&folder);
    count(&node, 25_001..=25_002);
    assert_eq!(
        follow(&node, "m.*", &cursor, 25_002).unwrap().0.into_iter().flatten().collect::<Vec<_>>(),
        [25_001, 25_002]
    );
    assert_eq!(follow(&node, "m.count", &cursor, 25_002).unwrap().0[0], None);
    assert!(node.run(&["history", "m.count"]).unwrap().contains("it was not being recorded"));
    assert_eq!(values(&node, "m.note", "kept"), json!([null, "kept"]), "a retained tag has missed nothing");
    assert_eq!(follow(&node, "m.count", "gw1:zz", 1).unwrap_err().code(), Code::InvalidArgument);
}

#[test]
fn cursor_past_retention_is_an_error_with_a_way_on() {
    let node = Gateway::start(&format!("{PLANT}max_age = '1s'"));
    count(&node, 1..=1);
    let (_, cursor) = follow(&node, "m.count", "", 1).unwrap();
    let mut counts = 2..;
    let refusal = eventually("the refusal", || {
        counts.next().into_iter().for_each(|next| count(&node, next..=next));
        follow(&node, "m.count", &cursor, 2).err()
    });
    assert_eq!(refusal.code(), Code::OutOfRange);
    assert!(refusal.message().contains(refusal.metadata().get("resume-after").unwrap().to_str().unwrap()));
}

#[test]
fn buckets_weigh_by_time_and_leave_bad_stretches_out() {
    let node = Gateway::start(&format!("{PLANT}deadband = {{ 'm.lev*' = 0.5 }}"));
    let levels = [(95, 10.0), (102, 20.0), (103, 20.4), (108, f64::NAN), (125, 4.0)];
    publish(&node, levels.into_iter().map(|(second, level)| ("m.level", level, Some(second))));
    let span = [
        "history",
        "m.level",
        "--since",
        "1970-01-01T00:01:40Z",
        "--until",
        "1970-01-01T00:02:20Z",
        "--bucket",
        "10s",
        "--csv",
    ];
    let expected = "time,tag,min,max,mean,last,count,coverage
1970-01-01T00:01:40.000000Z,m.level,10.0,20.0,17.5,20.0,2,0.8
1970-01-01T00:01:50.000000Z,m.level,,,,,0,0.0
1970-01-01T00:02:00.000000Z,m.level,4.0,4.0,4.0,4.0,1,0.5
1970-01-01T00:02:10.000000Z,m.level,4.0,4.0,4.0,4.0,0,1.0
";
    assert_eq!(
        eventually("the buckets", || node.run(&span).ok().filter(|csv| csv.lines().count() > 1)),
        expected
    );

    node.set("m.note", "=cmd|' /C calc'!A0, \"x\"").unwrap();
    values(&node, "m.note", "=cmd|' /C calc'!A0, \"x\"");
    assert!(
        node.run(&["history", "m.note", "--csv"])
            .unwrap()
            .contains(",\"'=cmd|' /C calc'!A0, \"\"x\"\"\",good,")
    );
    assert!(node.run(&["history", "gw1._history_problem"]).unwrap_err().contains("is not recorded"));
}

#[test]
fn any_node_pages_through_every_nodes_history() {
    let text = "memory.m = { node = 'a', count = { type = 'u32' } }\nmemory.n = { node = 'b', count = { type = 'u32' } }\n[history]";
    let folder = plant_of(&["a", "b"], text, &[]);
    let (a, b) = (start(&folder, "a"), start(&folder, "b"));
    b.shows("a._online", true);
    // Many share a time, and the pages end in the middle of those.
    publish(
        &b,
        (0..24_000).map(|count| (["m.count", "n.count"][count % 2], count as f64, Some(count as i64 / 7))),
    );
    let all = || {
        b.json(&["history", "*.count", "--since", "1970-01-01T00:00:00Z", "--until", "1971-01-01T00:00:00Z"])
    };
    let all = eventually("all samples", || Some(all()).filter(|all| all.len() >= 24_000));
    assert!(all.is_sorted_by_key(|sample| sample["time"].as_str()));
    let mut counts = Vec::from_iter(all.iter().map(|sample| sample["value"].as_u64().unwrap()));
    counts.sort();
    assert_eq!(counts, Vec::from_iter(0..24_000));

    let (_, cursor) = follow(&b, "m.count", "", 23_998).unwrap();
    drop(a);
    b.shows("a._online", false);
    assert!(b.run(&["history", "m.count"]).unwrap_err().contains("node a"));
    b.run(&["history", "n.count"]).unwrap();
    let a = start(&folder, "a");
    count(&a, 5..=5);
    assert_eq!(follow(&b, "m.count", &cursor, 5).unwrap().0, [None, None, Some(5)]);
    assert_eq!(b.event("a", "started")["node"], "a");
}

#[test]
fn pair_is_recorded_by_whichever_node_leads() {
    let (_folder, [gw, a, b]) = crate::pair::pair();
    gw.edit("plant.toml", "[memory.io]", "[history]\ntags = ['k.plain']\n[memory.io]");
    [&gw, &a, &b].iter().for_each(|node| _ = node.reload());
    eventually("the first write", || gw.set("k.plain", "1").ok());
    gw.set("k._primary", "b").unwrap();
    eventually("the second write", || gw.set("k.plain", "2").ok());
    assert_eq!(values(&gw, "k.plain", 2), json!([null, 0, 1, null, null, 1, 2]));
    drop(b);
    gw.shows("k._primary", "a");
    // Without b's record, the time when it led is a gap, and not a's last value.
    let own =
        || String::from_utf8(gw.command(&["history", "k.plain", "--json"]).output().unwrap().stdout).unwrap();
    let own = eventually("a's record", || {
        Some(json_lines(&own())).filter(|own| own.last().is_some_and(|last| last["value"] == 2))
    });
    assert_eq!(
        Json::from_iter(own.iter().map(|sample| sample["value"].clone())),
        json!([null, 0, 1, null, null, 2])
    );
}

#[test]
fn stalled_disk_delays_nothing_and_its_gap_is_marked() {
    let node = Gateway::start(PLANT);
    count(&node, 1..=1);
    let (_, cursor) = follow(&node, "m.count", "", 1).unwrap();
    let disk = rusqlite::Connection::open(node.folder.path().join("data/gw1/history.db")).unwrap();
    disk.execute_batch("BEGIN IMMEDIATE").unwrap();
    for first in (2..18_002).step_by(900) {
        publish(
            &node,
            (first..first + 900).flat_map(|count| ["m.text", "m.count"].map(|tag| (tag, count.into(), None))),
        );
    }
    node.shows("m.count", 18_001);
    node.event("history", "cannot write");
    drop(disk);
    let (counts, _) = follow(&node, "m.count", &cursor, 18_001).unwrap();
    assert!(
        counts.contains(&None)
            && counts.windows(2).all(|pair| pair[0].zip(pair[1]).is_none_or(|(a, b)| b == a + 1))
    );
    node.event("history", "recorded again");
}

#[test]
fn damaged_file_is_set_aside_and_a_newer_one_is_refused() {
    let folder = plant(PLANT);
    let data = folder.path().join("data/gw1");
    std::fs::create_dir_all(&data).unwrap();
    ["history.db", "events.db"].iter().for_each(|name| std::fs::write(data.join(name), [7; 9000]).unwrap());
    let mut node = Gateway::start_in(&folder);
    for subject in ["history", "events"] {
        node.event(subject, &format!("it is kept as data/gw1/{subject}.damaged-"));
    }
    count(&node, 1..=1);
    follow(&node, "m.count", "", 1).unwrap();
    assert!(node.process.terminate().success());
    for name in ["history.db", "events.db"] {
        rusqlite::Connection::open(data.join(name)).unwrap().pragma_update(None, "user_version", 2).unwrap();
        let error = outcome(&mut tagway(folder.path(), &["run", "plant.toml"])).unwrap_err();
        assert!(error.contains(&format!("{name} was left untouched: it has format 2")), "{error}");
    }
}
