//! `[serve.*]` for Modbus.

use crate::device::{Act, Device, Scada, Wire};
use crate::gateway::Gateway;

const MEMORY: &str = r#"[memory.m]
flow = { type = "f64", initial = 229.8 }
limit = { type = "f64", initial = 5, min = 0, max = 80 }
run = { type = "bool", initial = false }
fault = { type = "bool", initial = true }
"#;

fn serve(before: &str, tags: &str) -> (Gateway, String) {
    let gateway = Gateway::start(&format!(
        "{before}\n[serve.s]\nprotocol = \"modbus-tcp\"\nport = \"tcp://127.0.0.1:0\"\naddress = 1\n[serve.s.tags]\n{tags}"
    ));
    let address = gateway.process.after("serving modbus-tcp on tcp://");
    (gateway, address)
}

#[test]
fn reads_and_writes_follow_the_plant_file() {
    let tags = r#"m.flow = { at = "hr:0", type = "f32" }
m.limit = { at = "hr:4", type = "i16", scale = 0.1, write = true }
m.run = { at = "hr:5.0", write = true }
m.fault = { at = "hr:5.1" }"#;
    let (gateway, address) = serve(MEMORY, tags);
    let mut scada = Scada::connect(&address);
    let exchanges = [
        ("03 00 00 00 06", "03 0C 43 65 CC CD 00 00 00 00 00 32 00 02", "a gap between tags reads as zero"),
        ("03 00 02 00 01", "83 02", "but is no tag itself"),
        ("03 00 00 00 07", "83 02", "nor is what follows the last"),
        ("10 00 00 00 02 04 00 00 00 00", "90 02", "read-only unless it says otherwise"),
        ("06 00 04 03 21", "86 03", "80.1 is out of range"),
        ("10 00 04 00 02 04 00 03 00 01", "90 02", "it would change the read-only bit"),
        ("03 00 04 00 02", "03 04 00 32 00 02", "so nothing was written"),
        ("10 00 04 00 02 04 00 03 00 03", "10 00 04 00 02", "it leaves that bit as it is"),
        ("16 00 05 FF FE 00 00", "16 00 05 FF FE 00 00", "a masked write of one bit"),
        ("17 00 04 00 02 00 04 00 01 02 00 44", "17 04 00 44 00 02", "write, then read"),
    ];
    for (request, reply, why) in exchanges {
        assert_eq!(scada.ask(request).unwrap(), reply, "{why}");
    }
    gateway.shows("m.limit", 6.8);
    gateway.shows("s._errors", 5);
}

#[test]
fn bad_tag_and_value_that_does_not_fit_answer_with_an_exception() {
    let device = Device::start(Wire::Tcp, [(0, 7)]);
    let before = device.plant("timeout = \"300ms\"") + "tags.t = { at = \"hr:0\", write = true }";
    let (gateway, address) = serve(&before, "d.t = { at = \"hr:9\", type = \"i16\", write = true }");
    let mut scada = Scada::connect(&address);
    gateway.shows("d.t", 7);
    assert_eq!(scada.ask("06 00 09 00 08").unwrap(), "06 00 09 00 08");
    assert_eq!((device.word(0), scada.ask("03 00 09 00 01").unwrap().as_str()), (8, "03 02 00 08"));

    device.state().words.insert(0, 40_000);
    gateway.shows("d.t", 40_000);
    assert_eq!(scada.ask("03 00 09 00 01").unwrap(), "83 04");

    gateway.set("d.t", "8").unwrap();
    device.misbehave(|_| Act::Mute);
    gateway.is_bad("d.t", "no reply");
    assert_eq!(scada.ask("03 00 09 00 01").unwrap(), "83 04");
    assert_eq!(scada.ask("06 00 09 00 01").unwrap(), "86 0A");
}

#[test]
fn write_that_reached_only_some_tags_is_not_called_unsent() {
    let device = Device::start(Wire::Tcp, [(0, 7)]);
    device.misbehave(|_| Act::Mute);
    let before = device.plant("timeout = '50ms'") + "tags.t = { at = 'hr:0', write = true }\n" + MEMORY;
    let tags = "d.t = { at = 'hr:0', write = true }\nm.limit = { at = 'hr:1', type = 'u16', write = true }";
    let (gateway, address) = serve(&before, tags);
    let mut scada = Scada::connect(&address);
    gateway.is_bad("d.t", "no reply");
    assert_eq!(scada.ask("06 00 00 00 01").unwrap(), "86 0A");
    assert_eq!(scada.ask("10 00 00 00 02 04 00 01 00 09").unwrap(), "90 0B");
    gateway.shows("m.limit", 9.0);
}

#[test]
fn masters_past_the_limit_are_turned_away() {
    let (_gateway, address) = serve(MEMORY, "m.run = { at = \"coil:0\" }");
    let mut masters: Vec<_> = (0..129).map(|_| Scada::connect(&address)).collect();
    assert_eq!(masters.iter_mut().filter_map(|master| master.ask("01 00 00 00 01").ok()).count(), 128);
}
