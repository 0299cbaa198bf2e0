//! The command line, as the README leads a new user through it.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::device::{Device, Wire};
use crate::gateway::{Gateway, Process, json_lines, outcome, plant, tagway};

fn run(arguments: &[&str]) -> Result<String, String> {
    outcome(&mut tagway(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), arguments))
}

#[test]
fn simulator_plays_a_serial_port_that_is_missing_at_first_and_is_then_unplugged() {
    let folder = plant(
        r#"[line.l]
protocol = "modbus-ascii"
port = "meters.tty"
trace = true
[device.d]
line = "l"
address = 7
poll = "20ms"
tags = { volts = { at = "30001", type = "f32" }, name = { at = "hr:0", type = "string", length = 6, write = true } }
"#,
    );
    let gateway = Gateway::start_in(&folder);
    gateway.is_bad("d.volts", "cannot open meters.tty");
    for killed in [true, false] {
        let mut simulator = Process::start(tagway(folder.path(), &["sim", "plant.toml"]));
        gateway.shows("d.name", "name");
        assert_eq!(
            gateway.set("d.name", "насос").unwrap_err(),
            "error: d.name: the text is 10 bytes long, and the tag holds 6\n"
        );
        assert_eq!(gateway.set("d.name", "P-101"), Ok("d.name = \"P-101\" (good)\n".into()));
        assert!(killed || simulator.terminate().success());
        drop(simulator);
        gateway.is_bad("d.volts", "meters.tty");
    }
    assert!(gateway.process.printed().contains("l: sent     3A 30 37"));
    assert_eq!(
        fs::read_dir(folder.path()).unwrap().count(),
        2,
        "only the plant file and the node's data are left"
    );
}

#[test]
fn faulty_plant_opens_no_port() {
    let device = Device::start(Wire::Tcp, [(0, 0)]);
    let folder = plant(
        &(device.plant("") + "tags = { a = { at = \"hr:0\" }, b = { at = \"hr:1\", tpye = \"u32\" } }"),
    );
    for command in ["check", "run"] {
        let error = outcome(&mut tagway(folder.path(), &[command, "plant.toml"])).unwrap_err();
        assert!(
            error.starts_with("plant.toml:11: error: unknown key \"tpye\"")
                && error.contains("did you mean `type`?"),
            "{error}"
        );
    }
    assert!(device.state().log.is_empty());
}

#[test]
fn files_past_their_size_limit_are_refused() {
    let folder = plant(
        "[line.l]\nprotocol = \"modbus-rtu\"\nport = \"tty\"\n[device.d]\nline = \"l\"\naddress = 1\ntags_file = \"big\"",
    );
    fs::File::create(folder.path().join("big")).unwrap().set_len((128 << 20) + 1).unwrap();
    for (file, limit) in [("plant.toml", "128 MB"), ("big", "16 MB"), ("/dev/zero", "16 MB")] {
        assert!(outcome(&mut tagway(folder.path(), &["check", file])).unwrap_err().contains(limit));
    }
}

#[test]
fn check_and_tags_describe_a_tag_alike() {
    let gateway = Gateway::start(
        "[memory.m]\nt = { type = \"i16\", unit = \"°C\", description = \"<b>\\n\", min = -5 }",
    );
    let expected = json!({"tag": "m.t", "type": "int", "unit": "°C", "description": "<b>\n", "writable": true, "range": {"min": -5, "max": 32767}});
    for command in [&["check", "plant.toml", "--json"][..], &["tags", "--json"]] {
        assert_eq!(json_lines(&gateway.run(command).unwrap()), std::slice::from_ref(&expected));
    }
    assert_eq!(gateway.run(&["tags"]).unwrap().lines().count(), 2);
    assert_eq!(gateway.set("m.t", "-5"), Ok("m.t = -5 (good)\n".into()));
    assert!(gateway.run(&["get", "x*"]).unwrap_err().contains("no tag matches"));
}

#[test]
fn sigterm_ends_streams_and_exits_with_success() {
    let mut gateway = Gateway::start("[memory.m]\nt = { type = \"bool\" }");
    let mut watcher = gateway.watch("*");
    assert!(gateway.process.terminate().success());
    assert!(!watcher.wait().success());
    watcher.after("the node is stopping");
    assert!(gateway.run(&["status"]).unwrap_err().contains("cannot reach a node"));
}

#[test]
fn decode_explains_a_frame_or_says_what_is_wrong_with_it() {
    assert!(run(&["decode", "modbus-rtu", "11 03 00 6B", "00037687"]).unwrap().contains("hr:107"));
    assert!(run(&["decode", "modbus", ":1103006B00037E"]).unwrap().contains("LRC"));
    assert!(run(&["decode", "modbus-rtu", "1103006B00037688"]).unwrap_err().contains("give 76 87"));
    assert!(
        run(&["decode", "modbus-tcp", "1103006B00037687"])
            .unwrap_err()
            .contains("this is a modbus-rtu frame")
    );
    assert!(run(&["decode", "modbus-rtu", "11 0"]).unwrap_err().contains("after byte 1"));
}

#[test]
fn every_example_and_every_plant_in_the_docs_is_sound() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let entries = |folder| fs::read_dir(root.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    for example in entries("examples") {
        run(&["check", example.join("plant.toml").to_str().unwrap()]).unwrap();
    }
    let mut checked = 0;
    for page in
        entries("docs").filter(|page| page.extension() == Some("md".as_ref())).chain([root.join("README.md")])
    {
        let text = fs::read_to_string(&page).unwrap();
        // A page's blocks build on each other, and together are one plant.
        let blocks: String =
            text.split("```toml\n").skip(1).filter_map(|block| block.split("```").next()).collect();
        if !blocks.is_empty() {
            let folder = tempfile::tempdir().unwrap();
            fs::write(folder.path().join("plant.toml"), blocks).unwrap();
            let list = text.split("```csv\n").nth(1).and_then(|block| block.split("```").next());
            fs::write(folder.path().join("meter.csv"), list.unwrap_or_default()).unwrap();
            // The pages name the examples' files.
            for file in entries("examples").flat_map(|example| fs::read_dir(example).unwrap()) {
                let (file, copy) =
                    file.map(|file| (file.path(), folder.path().join(file.file_name()))).unwrap();
                if file.is_file() && !copy.exists() {
                    fs::copy(file, copy).unwrap();
                }
            }
            assert_eq!(
                outcome(&mut tagway(folder.path(), &["check", "plant.toml"])).err(),
                None,
                "{}",
                page.display()
            );
            checked += 1;
        }
    }
    assert!(checked >= 2);
}

#[test]
fn certificate_file_without_an_end_is_refused() {
    let get = ["get", "m.x", "--server", "https://127.0.0.1:1", "--ca", "/dev/zero"];
    assert!(outcome(&mut tagway(plant("").path(), &get)).unwrap_err().contains("the limit of 1 MB"));
}
