//! Alarms, the live zero, and the event log.

use serde_json::json;

use crate::device::{Device, Scada, Wire};
use crate::gateway::{Gateway, Process, eventually, plant};

#[test]
fn alarm_and_its_acknowledgement_survive_a_kill() {
    let folder = plant(
        "memory.m.level = { type = 'f64', initial = 0, retain = true }\nalarm.a = { tag = 'm.level', high = 80, hysteresis = 5, message = 'Too full' }",
    );
    let node = Gateway::start_in(&folder);
    node.shows("a._state", "normal");
    node.set("m.level", "81").unwrap();
    node.shows("a._state", "unacknowledged");
    assert!(node.run(&["status"]).unwrap().contains("Too full"));
    assert!(node.set("a._acknowledged", "false").unwrap_err().contains("write true"));
    assert!(node.run(&["force", "a._state", "normal"]).unwrap_err().contains("cannot be forced"));
    node.set("m.level", "78").unwrap();
    node.set("a._acknowledged", "true").unwrap();
    node.event("a", "high: Too full (m.level is 81)");
    let before = node.get("a._state");
    drop(node);

    let mut node = Gateway::start_in(&folder);
    assert_eq!((node.get("a._state"), &before["value"]), (before.clone(), &json!("acknowledged")));
    for (level, state) in [("74", "normal"), ("90", "unacknowledged"), ("0", "cleared")] {
        node.set("m.level", level).unwrap();
        node.shows("a._state", state);
    }
    assert!(node.process.terminate().success());
    let node = Gateway::start_in(&folder);
    node.shows("a._state", "cleared");
    node.event("a", "cleared: m.level is 0");
    drop(node);
    std::fs::write(folder.path().join("data/gw1/alarms.json"), "").unwrap();
    Gateway::start_in(&folder).event("alarms", "judged afresh");
}

#[test]
fn states_are_saved_once_the_disk_is_back() {
    let node = Gateway::start(
        "memory.m.level = { type = 'f64', initial = 0 }\nalarm.a = { tag = 'm.level', high = 80 }",
    );
    let data = node.folder.path().join("data/gw1");
    eventually("no save", || std::fs::create_dir(data.join("alarms.json.new")).ok());
    node.set("m.level", "81").unwrap();
    node.event("alarms", "cannot save");
    std::fs::remove_dir(data.join("alarms.json.new")).unwrap();
    let saved = || std::fs::read_to_string(data.join("alarms.json")).ok();
    eventually("the save", || saved().filter(|text| text.contains("high")));
}

#[test]
fn broken_wire_is_bad_and_not_a_low_reading() {
    let device = Device::start(Wire::Tcp, [(0, 12_000)]);
    let node = Gateway::start(
        &(device.plant("")
            + "tags.p = { at = 'hr:0', scale = 0.001, offset = -4, live_zero = [0, 16] }\n[alarm.low]\ntag = 'd.p'\nlow = 1\n[alarm.wire]\ntag = 'd.p'\nbad = true\ndelay = '100ms'"),
    );
    node.shows("d.p", 8.0);
    device.state().words.insert(0, 3600);
    assert_eq!(node.is_bad("d.p", "broken wire")["value"], 8.0);
    node.shows("wire._condition", "bad");
    node.shows("low._state", "normal");
    device.state().words.insert(0, 3800);
    node.shows("low._active", true);
    node.shows("wire._state", "cleared");
    device.state().words.insert(0, 21_000);
    node.is_bad("d.p", "short circuit");
}

#[test]
fn log_has_every_write_and_force_with_its_origin_and_values() {
    let serve = "memory.m.x = { type = 'u16', initial = 1, max = 50 }\n[serve.s]\nprotocol = 'modbus-tcp'\nport = 'tcp://127.0.0.1:0'\naddress = 1\ntags = { 'm.x' = { at = 'hr:0', write = true } }";
    let node = Gateway::start(serve);
    let follower = Process::start(node.command(&["events", "--follow"]));
    follower.after("started");
    node.set("m.x", "2").unwrap();
    node.set("m.x", "99").unwrap_err();
    let mut scada = Scada::connect(&node.process.after("serving modbus-tcp on tcp://"));
    (0..2).for_each(|_| _ = scada.ask("06 00 00 00 03").unwrap());
    node.run(&["force", "m.x", "4"]).unwrap();
    node.run(&["unforce", "m.x"]).unwrap();
    follower.after("m.x: released");
    assert!(follower.after("m.x: written, 1 -> 2, from ").starts_with("127.0.0.1:"));

    let events =
        node.json(&["events", "--since", "1h"]).into_iter().filter(|event| event["subject"] == "m.x");
    let events =
        Vec::from_iter(events.map(|event| {
            json!([event["kind"], event["who"], event["old"], event["new"], event["abnormal"]])
        }));
    let expected = json!([
        ["write", "", 1, 2, false],
        ["write", "", 2, 99, true],
        ["write", "serve.s", 2, 3, false],
        ["force", "", 3, 4, false],
        ["force", "", 4, null, false]
    ]);
    assert_eq!(json!(events), expected);
}
