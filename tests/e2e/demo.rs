//! `tagway demo`.

use std::net::TcpListener;

use rustix::process::{Pid, Signal, kill_process, test_kill_process};

use crate::gateway::{Gateway, Process, eventually, outcome, tagway};

#[test]
fn pump_runs_on_when_the_primary_is_killed_and_nothing_is_left_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = tagway(folder.path(), &["demo", "--grpc", "127.0.0.1:0"]);
    command.env("TMPDIR", folder.path());
    let process = Process::start(command);
    let mut demo = Gateway { url: process.after("TAGWAY_SERVER="), process, folder: folder.into() };
    let first = Pid::from_raw(demo.process.after("kill -9 ").parse().unwrap()).unwrap();
    demo.shows("drive.Status.Speed", 1450.0);
    for tag in ["lomikont.level", "meter.current", "io.vibration", "pressure.pv"] {
        eventually(tag, || {
            Some(demo.get(tag))
                .filter(|sample| sample["quality"] == "good" && sample["value"].as_f64() > Some(1.0))
        });
    }
    eventually("a standby", || Some(demo.get("cobra._standby")).filter(|standby| standby["value"] != ""));

    let commands = demo.watch("drive.Command.Run");
    kill_process(first, Signal::KILL).unwrap();
    demo.shows("cobra._primary", "plc-b");
    let second = Pid::from_raw(
        demo.process.after("plc-a is back, as process ").trim_end_matches('.').parse().unwrap(),
    )
    .unwrap();
    assert_eq!(commands.printed().lines().count(), 1, "{}", commands.printed());

    demo.process.signal(Signal::INT);
    assert!(demo.process.wait().success());
    assert!(test_kill_process(second).is_err());
    assert_eq!(
        Vec::from_iter(demo.folder.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name())),
        [""; 0]
    );
}

#[test]
fn taken_port_is_named_and_written_files_are_sound_and_never_overwritten() {
    let (folder, taken) = (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (run, address) = (
        |arguments: &[&str]| outcome(&mut tagway(folder.path(), arguments)),
        taken.local_addr().unwrap().to_string(),
    );
    let error = run(&["demo", "--grpc", "127.0.0.1:0", "--http", &address]).unwrap_err();
    assert!(error.contains(&address) && error.contains("--http"), "{error}");
    run(&["demo", "--write", "mine"]).unwrap();
    assert!(run(&["check", "mine/plant.toml"]).unwrap().contains("5 lines"));
    assert!(run(&["demo", "--write", "mine"]).unwrap_err().contains("exists already"));
}
