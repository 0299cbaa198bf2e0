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
    assert_eq!(node.reload(), "controller k: updated\ntags: 1 added, 0 removed\n");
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
