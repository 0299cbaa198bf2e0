//! A hot-standby pair with the embedded arbiter. `tests/interop/test_pair.py` has the faults of real machines.

use std::sync::Arc;

use tempfile::TempDir;

use crate::gateway::{Gateway, eventually, json_lines, outcome, tagway};
use crate::nodes::{plant_of, start, start_edited};

/// A busy machine must not change the roles behind a test's back.
const PLANT: &str = "[memory.io]\nnode = 'gw'\ncount = { type = 'u32' }
[controller.k]\nnodes = ['a', 'b']\nprograms = ['k.st']\nhold = '4s'\ntakeover = '800ms'\noutputs.count = 'io.count'";
const LOGIC: &str = "VAR count : UDINT; plain, pinned : INT; fails : BOOL; give_up : PROT; END_VAR VAR RETAIN batch : INT; END_VAR
count := count + 1; IF fails THEN give_up(); END_IF;";

pub(crate) fn pair() -> (Arc<TempDir>, [Gateway; 3]) {
    let folder =
        plant_of(&["gw", "a", "b"], PLANT, &[("k.st", LOGIC), ("other.st", &LOGIC.replace("+ 1", "+ 2"))]);
    let (a, gw) = (start(&folder, "a"), start(&folder, "gw"));
    gw.shows("k._fault", "14/00 no standby");
    let b = start(&folder, "b");
    roles(&gw, "a", "b");
    (folder, [gw, a, b])
}

#[track_caller]
pub(crate) fn roles(node: &Gateway, primary: &str, standby: &str) {
    node.shows("k._primary", primary);
    node.shows("k._standby", standby);
}

#[test]
fn every_kind_of_take_over_keeps_the_state() {
    let (folder, [gw, a, mut b]) = pair();
    let counts = gw.watch("io.count");
    b.set("k.plain", "5").unwrap();
    gw.run(&["force", "k.pinned", "6"]).unwrap();
    gw.shows("k._fault", "");
    assert!(a.run(&["status"]).unwrap().contains("b (in step)"));

    drop(a);
    roles(&gw, "b", "");
    let a = start(&folder, "a");
    roles(&gw, "b", "a");
    assert!(b.process.terminate().success());
    let b = start(&folder, "b");
    roles(&gw, "a", "b");
    gw.set("k._primary", "b").unwrap();
    roles(&gw, "b", "a");

    for node in [&gw, &a, &b] {
        node.shows("k.plain", 5);
        assert_eq!(
            (node.get("k.pinned")["value"].as_i64(), node.get("k.pinned")["quality"].as_str()),
            (Some(6), Some("forced"))
        );
    }
    let counts = Vec::from_iter(json_lines(&counts.printed()).iter().map(|sample| sample["value"].as_u64()));
    assert!(counts.is_sorted() && counts.len() > 5, "{counts:?}");
}

#[test]
fn program_that_fails_on_both_nodes_changes_roles_once() {
    let (_folder, [gw, _a, _b]) = pair();
    gw.set("k.fails", "on").unwrap();
    roles(&gw, "b", "a");
    let (epoch, count) = (gw.get("k._epoch"), gw.get("io.count")["value"].as_u64().unwrap());
    eventually("300 more scans", || gw.get("io.count")["value"].as_u64().filter(|&now| now > count + 300));
    assert_eq!(gw.get("k._epoch"), epoch);
    gw.shows("k._fault", "10/10 programmed failure");
}

#[test]
fn after_both_have_died_the_newest_resumes_or_an_operator_starts_the_other() {
    let (folder, [gw, a, b]) = pair();
    drop(b);
    roles(&gw, "a", "");
    gw.set("k.batch", "7").unwrap();
    drop(a);
    gw.shows("io.count", 0);
    let b = start(&folder, "b");
    gw.is_bad("k.batch", "b waits for a, which has the newest state");
    let a = start(&folder, "a");
    roles(&gw, "a", "b");
    gw.shows("k.batch", 7);

    drop(b);
    roles(&gw, "a", "");
    drop((a, gw));
    let (gw, _b) = (start(&folder, "gw"), start(&folder, "b"));
    gw.is_bad("k.batch", "b waits for a");
    assert!(gw.set("k._primary", "b").unwrap_err().contains("forcing this tag"));
    gw.run(&["force", "k._primary", "b"]).unwrap();
    eventually("outputs", || gw.get("io.count")["value"].as_u64().filter(|&count| count > 0));
}

#[test]
fn node_with_another_program_does_not_pair() {
    let (folder, [gw, _a, b]) = pair();
    drop(b);
    let _b = start_edited(&folder, "b", "k.st", "other.st");
    gw.shows("k._fault", "15/00 the other node's program differs");
    gw.shows("b._problem", "its plant file differs in the programs of k");
    assert!(gw.set("k._primary", "b").unwrap_err().contains("a and b differ in its programs"));
}

#[test]
fn newer_files_of_the_arbiter_and_the_fence_are_refused_untouched() {
    for name in ["arbiter-k.json", "fence-k.json"] {
        let folder = plant_of(&["gw", "a", "b"], PLANT, &[("k.st", LOGIC)]);
        let path = folder.path().join("data/gw").join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, r#"{"format": 2}"#).unwrap();
        let error = outcome(&mut tagway(folder.path(), &["run", "plant.toml", "--node", "gw"])).unwrap_err();
        assert!(
            error.contains("it has format 2") && std::fs::read(path).unwrap() == br#"{"format": 2}"#,
            "{error}"
        );
    }
}
