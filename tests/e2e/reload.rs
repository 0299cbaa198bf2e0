//! Applying a changed plant file to a running node.

use rustix::process::Signal;
use serde_json::json;

use crate::controllers::with_files;
use crate::device::{Device, Scada, Wire};
use crate::gateway::{Gateway, eventually, json_lines};
use crate::nodes::{plant_of, start};
use crate::pair::{pair, roles};

#[test]
fn untouched_parts_go_on_and_subscribers_get_the_new_tags() {
    let (kept, changed) =
        (Device::start(Wire::Tcp, [(0, 1), (1, 0)]), Device::start(Wire::Tcp, [(0, 2), (1, 3), (2, 0)]));
    let other = changed
        .plant("")
        .replace("line.l", "line.k")
        .replace("\"l\"", "\"k\"")
        .replace("device.d", "device.e");
    let text = kept.plant("") + "tags = { a = { at = 'hr:0' }, w = { at = 'hr:1', write = true } }\n" + &other + "tags = { b = { at = 'hr:0' }, gone = { at = 'hr:1' } }
        [memory.m]\nx = { type = 'u16', initial = 1 }\n[[link]]\nfrom = 'm.x'\nto = 'd.w'
        [serve.s]\nprotocol = 'modbus-tcp'\nport = 'tcp://127.0.0.1:0'\naddress = 1\ntags = { 'd.a' = { at = 'hr:0' } }";
    let node = Gateway::start(&text);
    node.set("m.x", "5").unwrap();
    node.shows("d.w", 5);
    node.shows("e.b", 2);
    node.run(&["force", "e.gone", "9"]).unwrap();
    let (steady, growing, writes) = (node.watch("d.*"), node.watch("e.*"), kept.writes().len());
    let mut scada = Scada::connect(&node.process.after("serving modbus-tcp on tcp://"));
    assert_eq!(node.reload(), "nothing had changed\n");

    node.edit(
        "plant.toml",
        "b = { at = 'hr:0' }, gone = { at = 'hr:1' }",
        "new = { at = 'hr:2', write = true }, b = { at = 'hr:0', scale = 0.5 }",
    );
    node.edit(
        "plant.toml",
        "[[link]]",
        "y = { type = 'u16', initial = 7 }\n[[link]]\nfrom = 'm.y'\nto = 'e.new'\n[[link]]",
    );
    assert_eq!(node.reload(), "line k: restarted\nlinks: restarted\ntags: 3 added, 2 removed\n");
    for marker in ["\"e.new\",\"value\":7", "\"e.b\",\"value\":1.0", "it has left the plant"] {
        growing.after(marker);
    }
    node.shows("m.x", 5);
    assert_eq!(scada.ask("03 00 00 00 01").unwrap(), "03 02 00 01");
    assert_eq!((steady.printed().lines().count(), kept.writes().len()), (4, writes), "{}", steady.printed());
    assert!(kept.state().log.windows(2).all(|pair| pair[0].connected_at == pair[1].connected_at));
    assert!(node.run(&["get", "e.gone"]).is_err());
}

#[test]
fn faulty_file_changes_nothing_and_says_why() {
    let (node, taken) = (
        Gateway::start("memory.m.x = { type = 'u16', initial = 1 }"),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let serve = format!(
        "serve.s = {{ protocol = 'modbus-tcp', port = 'tcp://{}', address = 1, tags = {{ 'm.y' = {{ at = 'hr:0' }} }} }}\nmemory.m.y",
        taken.local_addr().unwrap()
    );
    for (old, new, why) in [
        ("'u16'", "'u17'", "plant.toml:3: error: `type`"),
        (":0", ":1", "needs a restart"),
        ("memory.m.x", &serve, "cannot listen"),
    ] {
        node.edit("plant.toml", old, new);
        assert!(node.run(&["reload"]).unwrap_err().contains(why));
        node.process.signal(Signal::HUP);
        eventually("the signal's event", || {
            Some(node.event("gw1", why)).filter(|event| event["origin"] == "SIGHUP")
        });
        node.edit("plant.toml", new, old);
        node.set("m.x", "2").unwrap();
    }
}

#[test]
fn changed_program_keeps_its_variables_timers_and_outputs() {
    let text = "[memory.io]\nrun = { type = 'bool' }\nspare = { type = 'bool' }\n[controller.k]\nprograms = ['k.st']\noutputs = { run = 'io.run', spare = 'io.spare' }";
    let logic = "VAR kept, pinned, retyped : INT; run, spare : BOOL; t : TON; END_VAR t(IN := TRUE, PT := T#200ms); run := t.Q; spare := TRUE;";
    let node = Gateway::start_in(&with_files(text, &[("k.st", logic)]));
    node.shows("io.run", true);
    ["k.kept", "k.retyped"].iter().for_each(|tag| _ = node.set(tag, "5").unwrap());
    node.run(&["force", "k.pinned", "6"]).unwrap();
    let run = node.watch("io.run");

    node.edit(
        "k.st",
        "VAR kept, pinned, retyped : INT;",
        "VAR added : INT := 3; retyped : DINT; pinned, kept : INT;",
    );
    assert!(node.reload().starts_with("controller k: updated\n"));
    node.shows("k.added", 3);
    let state = ["k.kept", "k.retyped", "k.pinned"]
        .map(|tag| json!([node.get(tag)["value"], node.get(tag)["quality"]]));
    assert_eq!(json!(state), json!([[5, "good"], [0, "good"], [6, "forced"]]));

    node.edit("plant.toml", ", spare = 'io.spare'", "");
    node.reload();
    node.shows("io.spare", false);
    node.set("k.kept", "7").unwrap();
    assert_eq!(run.printed().lines().count(), 1, "{}", run.printed());
    node.edit("plant.toml", "[controller.k]\nprograms = ['k.st']\noutputs = { run = 'io.run' }", "");
    node.reload();
    node.shows("io.run", false);
    assert!(!node.run(&["status"]).unwrap().contains("CONTROLLER"));
}

#[test]
fn pair_is_updated_one_node_at_a_time_in_either_order() {
    let (_folder, [gw, a, b]) = pair();
    gw.set("k.plain", "5").unwrap();
    let counts = gw.watch("io.count");
    for (old, new, order) in
        [("VAR count", "VAR x : LREAL; count", [&b, &a, &gw]), ("VAR x", "VAR y : BOOL; x", [&a, &gw, &b])]
    {
        gw.edit("k.st", old, new);
        for node in order {
            node.reload();
            let count = gw.get("io.count")["value"].as_u64();
            eventually("more scans", || {
                gw.get("io.count")["value"].as_u64().filter(|&now| Some(now - 5) > count)
            });
        }
        eventually("a standby", || gw.json(&["status"]).into_iter().find(|row| row["in_step"] == true));
    }
    let [primary, standby] =
        ["k._primary", "k._standby"].map(|tag| gw.get(tag)["value"].as_str().unwrap().to_owned());
    gw.set("k._primary", &standby).unwrap();
    roles(&gw, &standby, &primary);
    gw.shows("k.plain", 5);
    gw.shows("k.y", false);
    let counts = Vec::from_iter(json_lines(&counts.printed()).iter().map(|sample| sample["value"].as_u64()));
    assert!(counts.is_sorted(), "{counts:?}");
}

#[test]
fn other_nodes_keep_the_tags_that_a_reload_has_not_changed() {
    let folder = plant_of(
        &["a", "b"],
        "[memory.m]\nnode = 'a'\nx = { type = 'u16', initial = 1 }\ny = { type = 'u16', initial = 2, unit = 'V' }",
        &[],
    );
    let (a, b) = (start(&folder, "a"), start(&folder, "b"));
    b.shows("m.x", 1);
    let (same, _changed) = (b.watch("m.x"), b.watch("m.y"));
    a.edit("plant.toml", "'V'", "'kV'");
    a.reload();
    b.is_bad("m.y", "differ in the tags of m");
    b.reload();
    b.shows("m.y", 2);
    a.set("m.x", "3").unwrap();
    same.after("\"value\":3");
    assert!(!same.printed().contains("bad"), "{}", same.printed());

    a.edit("plant.toml", "node = 'a'", "node = 'b'");
    [&b, &a].iter().for_each(|node| _ = node.reload());
    eventually("a write to the new owner", || a.set("m.x", "4").ok());
    same.after("\"value\":4");
}

#[test]
fn new_input_is_waited_for_and_what_moves_to_another_address_leaves_the_old_one_stopped() {
    let device = Device::start(Wire::Tcp, [(0, 0), (1, 0), (2, 90), (3, 0), (4, 0)]);
    let text = device.plant("")
        + "tags = { out = { at = 'hr:0', write = true }, set = { at = 'hr:3', write = true } }
        [memory.m]\nx = { type = 'u16', initial = 77 }\n[[link]]\nfrom = 'm.x'\nto = 'd.set'
        [alarm.wire]\ntag = 'd.set'\nbad = true\n[controller.k]\nprograms = ['k.st']\noutputs.one = 'd.out'";
    let node = Gateway::start_in(&with_files(
        &text,
        &[("k.st", "VAR one, level : UINT; low : BOOL; END_VAR one := 1;")],
    ));
    eventually("the first writes", || ((device.word(0), device.word(3)) == (1, 77)).then_some(()));
    node.edit("k.st", "one := 1;", "one := 1; low := low OR level < 20;");
    for (old, new) in [
        ("hr:0", "hr:1"),
        ("hr:3", "hr:4"),
        ("tags = {", "tags = { level.at = 'hr:2',"),
        ("outputs", "inputs.level = 'd.level'\noutputs"),
        ("[device.d]", "connect_delay = '300ms'\n[device.d]"),
    ] {
        node.edit("plant.toml", old, new);
    }
    node.reload();
    node.shows("k.level", 90);
    eventually("the moved writes", || ((device.word(1), device.word(4)) == (1, 77)).then_some(()));
    assert_eq!(
        json!([device.word(0), node.get("k.low")["value"], node.get("wire._state")["value"]]),
        json!([0, false, "normal"])
    );
}

#[test]
fn controller_that_moves_is_followed_to_its_new_node() {
    let text = "controller.source = { node = 'a', programs = ['s.st'] }\ncontroller.user = { node = 'a', programs = ['u.st'], inputs.i = 'source.n' }";
    let folder = plant_of(
        &["a", "b"],
        text,
        &[("s.st", "VAR n : INT := 1; END_VAR"), ("u.st", "VAR i : INT; END_VAR")],
    );
    let (a, b) = (start(&folder, "a"), start(&folder, "b"));
    a.shows("user.i", 1);
    a.edit("plant.toml", "node = 'a'", "node = 'b'");
    [&a, &b].iter().for_each(|node| _ = node.reload());
    eventually("the write", || b.set("source.n", "2").ok());
    a.shows("user.i", 2);
}

#[test]
fn memory_tag_is_bad_only_while_it_breaks_a_new_limit() {
    let node = Gateway::start("memory.m.x = { type = 'u16', initial = 0, max = 999 }");
    node.set("m.x", "500").unwrap();
    node.edit("plant.toml", "999", "100");
    assert_eq!(node.reload(), "definitions of 1 of the tags: changed\n");
    node.is_bad("m.x", "no longer fits");
    node.edit("plant.toml", "100", "999");
    node.reload();
    node.shows("m.x", 500);

    node.edit("plant.toml", "999", "100, retain = true");
    node.reload();
    assert_eq!(node.get("m.x")["quality"], "bad");
    node.edit("plant.toml", "100", "999");
    node.reload();
    let folder = std::sync::Arc::clone(&node.folder);
    drop(node);
    Gateway::start_in(&folder).shows("m.x", 500);
}
