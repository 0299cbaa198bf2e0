//! Controllers, live and in replay.

use std::sync::Arc;

use tempfile::TempDir;

use crate::device::{Device, Wire};
use crate::gateway::{Gateway, eventually, outcome, plant, tagway};

const LOGIC: &str = "VAR_INPUT level : INT; END_VAR VAR_OUTPUT a, b, c : INT; END_VAR VAR RETAIN starts, batch : INT; END_VAR VAR k : INT := 1; ok : BOOL; END_VAR
PROGRAM Startup starts := starts + 1; END_PROGRAM
a := level + 1; b := a; c := a; ok := IS_GOOD(level);
WHILE k = 2 DO ; END_WHILE;
a := a / k;";

pub(crate) fn with_files(text: &str, files: &[(&str, &str)]) -> Arc<TempDir> {
    let folder = plant(text);
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    folder
}

pub(crate) fn replay(folder: &TempDir, arguments: &str) -> Result<String, String> {
    outcome(&mut tagway(
        folder.path(),
        &["replay"].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>(),
    ))
}

fn rig(on_bad: &str) -> (Device, Arc<TempDir>) {
    let device = Device::start(Wire::Tcp, [(0, 10), (1, 0), (2, 0), (3, 0)]);
    let text = device.plant("timeout = '5s'")
        + "tags = { level = { at = 'hr:0', invalid = [99] }, a = { at = 'hr:1', write = true }, b = { at = 'hr:2', write = true }, c = { at = 'hr:3', write = true }, alias = { at = 'hr:1.0', write = true } }
[controller.c]
programs = ['logic.st']
outputs = { a = 'd.a', b = { tag = 'd.b', on_stop = 'hold' }, c = { tag = 'd.c', on_stop = 77 } }\n"
        + &format!("inputs.level = {{ tag = 'd.level', on_bad = {on_bad} }}");
    (device, with_files(&text, &[("logic.st", LOGIC)]))
}

fn holds(device: &Device, words: [u16; 3]) {
    eventually(&format!("{words:?}"), || ([1, 2, 3].map(|at| device.word(at)) == words).then_some(()));
}

#[test]
fn outputs_are_state_with_one_owner_and_forcing_overrides() {
    let (device, folder) = rig("'keep'");
    let mut gateway = Gateway::start_in(&folder);
    holds(&device, [11, 11, 11]);
    device.state().words.insert(1, 5);
    holds(&device, [11, 11, 11]);
    for tag in ["d.a", "d.alias"] {
        assert!(gateway.set(tag, "1").unwrap_err().contains("an output of c"));
    }
    gateway.run(&["force", "d.a", "3"]).unwrap();
    holds(&device, [3, 11, 11]);
    gateway.run(&["unforce", "d.a"]).unwrap();
    gateway.run(&["force", "c.level", "20"]).unwrap();
    holds(&device, [21, 21, 21]);
    assert!(gateway.run(&["status"]).unwrap().contains("c.level"));
    assert!(gateway.process.terminate().success());
    assert_eq!([1, 2, 3].map(|at| device.word(at)), [0, 21, 77]);
}

#[test]
fn fault_and_watchdog_stop_the_outputs_and_retained_variables_outlive_a_kill() {
    let (device, folder) = rig("'keep'");
    let gateway = Gateway::start_in(&folder);
    for (k, fault) in
        [("0", "logic.st:5: division by zero"), ("2", "logic.st:4: the watchdog has ended the scan")]
    {
        holds(&device, [11, 11, 11]);
        gateway.set("c.k", k).unwrap();
        gateway.shows("c._fault", fault);
        holds(&device, [0, 11, 77]);
        gateway.set("c._mode", "run").unwrap();
    }
    gateway.set("c.batch", "42").unwrap();
    assert!(gateway.get("c._overruns")["value"].as_u64() > Some(10));
    drop(gateway);
    let gateway = Gateway::start_in(&folder);
    gateway.shows("c.batch", 42);
    gateway.shows("c.starts", 4);
}

#[test]
fn retained_variables_are_saved_once_the_disk_is_back() {
    let (_device, folder) = rig("'keep'");
    let data = folder.path().join("data/gw1");
    std::fs::create_dir_all(data.join("controller-c.json.new")).unwrap();
    let gateway = Gateway::start_in(&folder);
    gateway.shows("c.starts", 1);
    assert!(gateway.set("c.batch", "4242").unwrap_err().contains("cannot save"));
    std::fs::remove_dir(data.join("controller-c.json.new")).unwrap();
    eventually("the save", || std::fs::read_to_string(data.join("controller-c.json")).ok());
    drop(gateway);
    Gateway::start_in(&folder).shows("c.batch", 4242);
}

#[test]
fn output_that_is_no_number_stops_the_controller() {
    let text = "memory.m.q = { type = 'f64' }\ncontroller.c = { programs = ['q.st'], outputs.q = { tag = 'm.q', on_stop = 7 } }";
    let gateway = Gateway::start_in(&with_files(text, &[("q.st", "VAR q, x : REAL; END_VAR q := SQRT(x);")]));
    gateway.set("c.x", "-1").unwrap();
    gateway.shows("c._fault", "the output q is not a finite number");
    gateway.shows("m.q", 7.0);
}

#[test]
fn bad_input_is_kept_or_substituted_or_stops() {
    for (on_bad, words) in [("'keep'", [11, 11, 11]), ("50", [51, 51, 51]), ("'stop'", [0, 11, 77])] {
        let (device, folder) = rig(on_bad);
        let gateway = Gateway::start_in(&folder);
        holds(&device, [11, 11, 11]);
        device.state().words.insert(0, 99);
        if on_bad == "'stop'" {
            gateway.shows("c._fault", "the input level is bad")
        } else {
            gateway.shows("c.ok", false)
        }
        holds(&device, words);
    }
}

#[test]
fn pulse_between_two_scans_is_seen_once() {
    let text = "[memory.m]\np = { type = 'bool', initial = false }\n[controller.c]\nprograms = ['p.st']\ncycle = '2s'\ninputs.p = { tag = 'm.p', pulse_catch = true }";
    let folder = with_files(
        text,
        &[
            ("p.st", "VAR p : BOOL; n : CTU; END_VAR n(p);"),
            ("in.csv", "time,name,value\n0.1,p,1\n0.2,p,0\n"),
        ],
    );
    assert!(
        replay(&folder, "plant.toml --inputs in.csv --until 9s")
            .unwrap()
            .ends_with("2,p,true\n2,n.CU,true\n2,n.CV,1\n4,p,false\n4,n.CU,false\n")
    );
    let gateway = Gateway::start_in(&folder);
    gateway.shows("c._mode", "run");
    ["on", "off"].into_iter().for_each(|value| drop(gateway.set("m.p", value).unwrap()));
    gateway.shows("c.n.CV", 1);
}

#[test]
fn check_refuses_a_second_owner_and_shows_a_caret() {
    let text = "[memory.m]\nx = { type = 'i16', min = 1 }\n[controller.c]\nprograms = ['a.st']\noutputs.x = 'm.x'\n[controller.e]\nprograms = ['a.st']\noutputs.x = 'm.x'\n[controller.f]\nprograms = ['b.st']\n[[link]]\nfrom = 'c.x'\nto = 'm.x'";
    let folder = with_files(
        text,
        &[("a.st", "VAR x : INT; END_VAR"), ("b.st", "VAR level : INT; END_VAR\n  level := levle;")],
    );
    let errors = outcome(&mut tagway(folder.path(), &["check", "plant.toml"])).unwrap_err();
    for expected in [
        "stop state does not fit",
        "already an output of c",
        "m.x is an output of",
        "b.st:2: error: there is no variable levle\n    | level := levle;\n    |          ^\n    help: did you mean `level`?",
    ] {
        assert!(errors.contains(expected), "{errors}");
    }
}

#[test]
fn cobra_replays_to_the_second_and_text_stays_text() {
    let (folder, cobra) = (
        with_files("", &[("m.st", "IF TIME() > T#0s THEN MESSAGE('=1+1, <b>'); END_IF;")]),
        concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/cobra"),
    );
    let printed =
        replay(&folder, &format!("{cobra}/plant.toml --inputs {cobra}/cycle.csv --until 40m")).unwrap();
    let stages: Vec<_> = printed.lines().filter(|line| line.contains(",_stage,")).collect();
    assert_eq!(
        stages,
        ["0,_stage,0", "5,_stage,1", "125,_stage,2", "150,_stage,3", "400,_stage,4", "2200,_stage,0"]
    );
    std::fs::write(folder.path().join("in.csv"), "time,name,value\n# a note\n#N/A,start,1").unwrap();
    assert!(
        replay(&folder, &format!("{cobra}/plant.toml --inputs in.csv --until 1s"))
            .unwrap_err()
            .contains("in.csv:3")
    );
    replay(&folder, "m.st --until 1s --plot m.svg").unwrap();
    let drawn = std::fs::read_to_string(folder.path().join("m.svg")).unwrap();
    assert!(drawn.contains("&lt;b&gt;") && !drawn.contains("<b>"), "{drawn}");
    assert!(replay(&folder, "m.st --until 1s").unwrap().contains("0.01,_message,\"'=1+1, <b>\"\n"));
}
