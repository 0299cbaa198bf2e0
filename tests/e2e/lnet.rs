//! The L-network: the example, two nodes on one channel, and the commands.

use crate::device::Scada;
use crate::gateway::{Gateway, Process, eventually, json_lines, outcome, plant, tagway};

#[test]
fn example_carries_values_both_ways_with_the_simulator() {
    let example = include_str!("../../examples/lomikont/plant.toml").replace(":5020", ":0");
    let folder = plant(&example.replace(":5021", ":0"));
    let simulator = Process::start(tagway(folder.path(), &["sim", "plant.toml"]));
    let meter = simulator.after("serving modbus-tcp on tcp://");
    let tty = folder.path().join("lomikont.tty");
    let gateway = Gateway::start(
        &example.replace("127.0.0.1:5021", &meter).replace("lomikont.tty", tty.to_str().unwrap()),
    );
    eventually("a level", || gateway.get("lomikont.level")["value"].as_f64());
    gateway.run(&["force", "meter.flow", "42.4"]).unwrap();
    gateway.shows("lomikont.flow", 42.4);
    gateway.run(&["force", "lomikont.level", "1.5"]).unwrap();
    let mut scada = Scada::connect(&gateway.process.after("serving modbus-tcp on tcp://"));
    assert_eq!(scada.ask("03 00 00 00 02").unwrap(), "03 04 3F C0 00 00");
}

#[test]
fn served_tags_are_variables_for_another_master() {
    let far = Gateway::start(
        r#"[memory.m]
flow = { type = "f64", initial = -12.5 }
run = { type = "bool", initial = false }
stop = { type = "bool", initial = true }
unset = { type = "i16" }
[serve.s]
protocol = "lnet"
port = "tcp://127.0.0.1:0"
profile = "tagway"
[serve.s.tags]
m.flow = { at = "АВ000", scale = 0.1, write = true }
m.unset = { at = "АВ001" }
m.run = { at = "ДВ000", write = true }
m.stop = { at = "ДВ001" }"#,
    );
    let port = far.process.after("serving lnet on ");
    let near = Gateway::start(&format!(
        r#"line.l = {{ protocol = "lnet", port = "{port}", profile = {{ base = "tagway", max_run = 4 }} }}
[device.d]
line = "l"
poll = "20ms"
[device.d.tags]
flow = {{ at = "av0", write = true, invalid = [20] }}
unset = {{ at = "av1" }}
absent = {{ at = "av10" }}
run = {{ at = "dv0", write = true }}
stop = {{ at = "dv1", write = true }}"#
    ));
    near.shows("d.flow", -125);
    near.is_bad("d.unset", "no value that it can vouch for");
    near.is_bad("d.absent", "fault 31");
    near.set("d.flow", "333").unwrap();
    near.set("d.run", "on").unwrap();
    assert!(near.set("d.stop", "off").unwrap_err().contains("ДВ001 is blocked or read-only"));
    assert_eq!(
        ["m.flow", "m.run", "m.stop"].map(|tag| far.get(tag)["value"].to_string()),
        ["33.3", "true", "true"]
    );

    far.run(&["force", "m.flow", "1"]).unwrap();
    eventually("a blocked variable", || {
        Some(near.get("d.flow")).filter(|sample| sample["quality"] == "forced")
    });
    far.run(&["force", "m.flow", "2"]).unwrap();
    near.is_bad("d.flow", "the device reports no value");
    assert!(near.run(&["probe", "lnet", &port]).unwrap().contains("# Its state code is 0."));
}

#[test]
fn check_says_what_the_default_profile_cannot_do() {
    let folder = plant(
        r#"line.l = { protocol = "lnet", port = "tty" }
line.k = { protocol = "lnet", port = "tty2", profile = { read = 5, va = 300 } }
[device.d]
line = "l"
address = 1
tags = { a = { at = "АВ000", write = true }, b = { at = "ВД000" }, c = { at = "ВА008" }, d = { at = "ТМ01" } }"#,
    );
    let errors = outcome(&mut tagway(folder.path(), &["check", "plant.toml"])).unwrap_err();
    for cause in [
        "no write has been seen",
        "no code for ВД",
        "octal",
        "and not ТМ",
        "no addresses",
        "0x05 stands for two",
        "not a code",
    ] {
        assert!(errors.contains(cause), "{cause}: {errors}");
    }
}

#[test]
fn decode_grades_each_field() {
    let graded = |frame| {
        let fields =
            json_lines(&outcome(&mut tagway(".".as_ref(), &["decode", "lnet", "--json", frame])).unwrap());
        move |name: &str| fields.iter().find(|field| field["field"] == name).unwrap()["certainty"].clone()
    };
    let read = graded("01 04 C4 C9 06 09 02 07 AB");
    assert_eq!([read("frame check"), read("area")], ["seen", "inferred"]);
    assert_eq!(graded("01 06 C0 C7 46 09 00 00 02 00 E0")("command"), "our own");
}
