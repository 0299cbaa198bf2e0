//! What real Modbus devices do wrong, and what the tags show then.
//! The faults that are a matter of exact timing are tested in virtual time, in `modbus/tests`.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::json;

use crate::device::{Act, Device, Wire};
use crate::gateway::{Gateway, json_lines};

const QUICK: &str = "timeout = \"300ms\"";

/// Tags `t0`, `t1`, ... on these registers.
fn registers(addresses: impl IntoIterator<Item = u16>) -> String {
    addresses
        .into_iter()
        .fold("[device.d.tags]\n".into(), |text, at| text + &format!("t{at} = {{ at = \"hr:{at}\" }}\n"))
}

fn counting(wire: Wire, count: u16) -> Device {
    Device::start(wire, (0..count).map(|address| (address, 1000 + address)))
}

/// Waits for the last tag, and then finds each of the others with its own register's value.
fn all_show_their_own(gateway: &Gateway, count: u16, except: Option<u16>) {
    gateway.shows(&format!("d.t{}", count - 1), 999 + count);
    let samples = json_lines(&gateway.run(&["get", "--json", "d.t*"]).unwrap());
    for address in (0..count).filter(|&address| Some(address) != except) {
        let sample = &samples[usize::from(address)];
        assert_eq!((&sample["value"], &sample["quality"]), (&json!(1000 + address), &json!("good")));
    }
}

fn blocks(device: &Device, requests: usize) -> BTreeSet<(u16, u16)> {
    device.next_requests(requests).iter().map(|asked| (asked.start, asked.count)).collect()
}

#[test]
fn late_reply_never_shows_in_another_tag() {
    for (wire, retries) in [(Wire::Tcp, 0), (Wire::Rtu, 0), (Wire::Rtu, 1)] {
        let device = Device::start(wire, [(0, 11), (100, 22)]);
        let gateway =
            Gateway::start(&(device.plant(&format!("{QUICK}\nretries = {retries}")) + &registers([0, 100])));
        gateway.shows("d.t100", 22);
        let watcher = gateway.watch("d.t100");
        let mut late = 2;
        device.misbehave(move |asked| match asked.reads(0) && late > 0 {
            true => {
                late -= 1;
                Act::Late
            }
            false => Act::Answer,
        });
        device.next_requests(12);
        gateway.shows("d.t0", 11);
        assert!(json_lines(&watcher.printed()).iter().all(|sample| sample["value"] == 22));
        gateway.shows("l._errors", 2);
    }
}

#[test]
fn echo_is_not_a_confirmation() {
    for keys in ["", "echo = true"] {
        let device = Device::start(Wire::Rtu, [(0, 11)]);
        device.state().echoes = true;
        let gateway = Gateway::start(
            &(device.plant(&format!("{QUICK}\n{keys}")) + "tags.t = { at = \"hr:0\", write = true }"),
        );
        gateway.shows("d.t", 11);
        gateway.set("d.t", "12").unwrap();
        device.misbehave(|asked| if asked.is_write() { Act::Mute } else { Act::Answer });
        assert!(gateway.set("d.t", "13").unwrap_err().contains("outcome unknown"));
    }
}

#[test]
fn no_unlisted_address_is_read_unless_max_gap_allows() {
    let tags = registers([11174, 11176, 11177]);
    let device = Device::start(Wire::Tcp, (11174..11178).map(|address| (address, 1)));
    let gateway = Gateway::start(&(device.plant("") + &tags));
    assert_eq!(blocks(&device, 6), [(11174, 1), (11176, 2)].into());
    drop(gateway);
    let device = Device::start(Wire::Tcp, (11174..11178).map(|address| (address, 1)));
    let _gateway = Gateway::start(&(device.plant("") + "max_gap = 1\n" + &tags));
    assert_eq!(blocks(&device, 3), [(11174, 4)].into());
}

#[test]
fn value_at_an_odd_address_is_read_whole() {
    let device = counting(Wire::Tcp, 5);
    let tags = "max_block = 4\ntags = { a = { at = \"hr:0\" }, b = { at = \"hr:1\", type = \"u32\" }, c = { at = \"hr:3\", type = \"u32\" } }";
    let gateway = Gateway::start(&(device.plant("") + tags));
    gateway.shows("d.c", 1003 << 16 | 1004);
    assert_eq!(blocks(&device, 4), [(0, 3), (3, 2)].into());
}

#[test]
fn three_hundred_registers_take_three_requests_with_no_shift_at_the_seams() {
    let device = counting(Wire::Rtu, 300);
    let gateway = Gateway::start(&(device.plant("") + &registers(0..300)));
    all_show_their_own(&gateway, 300, None);
    assert_eq!(blocks(&device, 9), [(0, 125), (125, 125), (250, 50)].into());
}

#[test]
fn block_that_is_too_long_is_split_and_the_size_remembered() {
    for code in [2, 3] {
        let device = counting(Wire::Tcp, 100);
        device.misbehave(move |asked| if asked.count > 32 { Act::Refuse(code) } else { Act::Answer });
        let gateway = Gateway::start(&(device.plant("") + &registers(0..100)));
        all_show_their_own(&gateway, 100, None);
        assert!(device.next_requests(20).iter().all(|asked| asked.count <= 32));
    }
}

#[test]
fn missing_register_makes_one_tag_bad_until_it_appears() {
    let device = counting(Wire::Rtu, 60);
    device.state().words.remove(&37);
    let gateway = Gateway::start(&(device.plant("") + &registers(0..60)));
    all_show_their_own(&gateway, 60, Some(37));
    gateway.is_bad("d.t37", "hr:37 gives exception 02 (illegal data address)");
    device.next_requests(10);
    assert!(blocks(&device, 20).is_subset(&[(0, 37), (37, 1), (38, 22)].into()));
    device.state().words.insert(37, 5);
    gateway.shows("d.t37", 5);
}

#[test]
fn register_that_gets_silence_makes_one_tag_bad() {
    for wire in [Wire::Tcp, Wire::Rtu] {
        let device = counting(wire, 4);
        device.misbehave(|asked| if asked.reads(2) { Act::Mute } else { Act::Answer });
        let gateway = Gateway::start(&(device.plant(QUICK) + &registers(0..4)));
        gateway.is_bad("d.t2", "hr:2 gives no reply, though other requests are answered");
        all_show_their_own(&gateway, 4, Some(2));
    }
}

#[test]
fn reply_with_another_byte_count_gives_no_value() {
    for wire in [Wire::Tcp, Wire::Rtu] {
        let device = counting(wire, 10);
        device.misbehave(|asked| Act::Miscount(asked.count + 1));
        let gateway = Gateway::start(&(device.plant(QUICK) + &registers([0])));
        assert_eq!(gateway.is_bad("d.t0", "does not fit the request")["value"], json!(null));
        device.misbehave(|_| Act::Answer);
        gateway.shows("d.t0", 1000);
    }
}

#[test]
fn pauses_after_connecting_and_between_requests_are_kept() {
    let device = counting(Wire::Tcp, 10);
    let _gateway =
        Gateway::start(&(device.plant("connect_delay = \"1s\"\ndelay = \"60ms\"") + &registers([0, 5])));
    device.next_requests(4);
    let log = device.state().log.clone();
    // The device may note the connection some time after it was made.
    assert!(log[0].at - log[0].connected_at >= Duration::from_millis(300));
    assert!(log.windows(2).all(|pair| pair[1].at - pair[0].at >= Duration::from_millis(60)));
}

#[test]
fn closed_connection_is_reopened_and_no_tag_turns_bad() {
    let device = counting(Wire::Tcp, 10);
    let gateway = Gateway::start(&(device.plant("") + &registers([0, 5])));
    gateway.shows("d.t5", 1005);
    let watcher = gateway.watch("d.*");
    device.misbehave(|_| Act::AnswerAndClose);
    device.next_requests(20);
    device.state().words.insert(5, 1);
    watcher.after("\"value\":1,");
    assert!(!watcher.printed().contains("bad") && !watcher.printed().contains("false"));
}

#[test]
fn on_tcp_units_0_and_255_are_ordinary() {
    for unit in [0, 255] {
        let device = counting(Wire::Tcp, 1);
        device.misbehave(move |asked| if asked.unit == unit { Act::Answer } else { Act::Mute });
        let plant = device.plant("").replace("address = 1", &format!("address = {unit}"));
        Gateway::start(&(plant + &registers([0]))).shows("d.t0", 1000);
    }
}

#[test]
fn gateway_that_cannot_reach_its_unit_makes_the_device_offline() {
    let device = counting(Wire::Tcp, 1);
    device.misbehave(|_| Act::Refuse(0x0B));
    let gateway = Gateway::start(&(device.plant("") + &registers([0])));
    gateway.is_bad("d.t0", "cannot reach unit 1");
    gateway.shows("d._online", false);
}

#[test]
fn device_that_knows_only_multiple_writes_is_written_with_them() {
    let device = Device::start(Wire::Rtu, [(0, 0), (1, 0)]);
    device.misbehave(|asked| if matches!(asked.function, 5 | 6) { Act::Refuse(1) } else { Act::Answer });
    let tags = "tags = { word = { at = \"hr:0\", write = true }, coil = { at = \"coil:1\", write = true } }";
    assert!(
        Gateway::start(&(device.plant("") + tags))
            .set("d.word", "5")
            .unwrap_err()
            .contains("write_multiple = true")
    );
    let gateway = Gateway::start(&(device.plant("") + "write_multiple = true\n" + tags));
    gateway.set("d.word", "5").and(gateway.set("d.coil", "on")).unwrap();
    assert_eq!((device.word(0), device.word(1)), (5, 1));
}

#[test]
fn write_with_no_reply_has_an_unknown_outcome_and_is_repeated_only_if_allowed() {
    for wire in [Wire::Tcp, Wire::Rtu] {
        for (keys, copies) in [("retries = 2", 1), ("retries = 2\nretry_writes = true", 3)] {
            let device = Device::start(wire, [(0, 0)]);
            device.misbehave(|asked| if asked.is_write() { Act::Mute } else { Act::Answer });
            let gateway = Gateway::start(
                &(device.plant(&format!("{QUICK}\n{keys}")) + "tags.t = { at = \"hr:0\", write = true }"),
            );
            gateway.shows("d.t", 0);
            assert!(gateway.set("d.t", "5").unwrap_err().contains("outcome unknown"));
            gateway.shows("d.t", 5);
            device.next_requests(10);
            assert_eq!(device.writes().len(), copies);
        }
    }
}

#[test]
fn writes_to_different_bits_of_a_register_both_hold() {
    for (keys, function) in [("", 6), ("write_mask = true\n", 22)] {
        let device = Device::start(Wire::Tcp, [(0, 0x8004)]);
        let tags = "tags = { a = { at = \"hr:0.0\", write = true }, b = { at = \"hr:0.2\", write = true } }";
        let gateway = Gateway::start(&(device.plant("") + keys + tags));
        std::thread::scope(|scope| {
            scope.spawn(|| gateway.set("d.a", "1").unwrap());
            gateway.set("d.b", "0").unwrap();
        });
        assert_eq!(device.word(0), 0x8001);
        assert_eq!(device.writes().iter().map(|write| write.function).collect::<Vec<_>>(), [function; 2]);
    }
}

#[test]
fn decimals_are_exact_both_ways() {
    let device = Device::start(Wire::Tcp, [(0, 68), (1, 0x4365), (2, 0xCCCD)]);
    let tags = "tags = { tenths = { at = \"hr:0\", scale = 0.1, write = true }, volts = { at = \"hr:1\", type = \"f32\" } }";
    let gateway = Gateway::start(&(device.plant("") + tags));
    gateway.shows("d.tenths", 6.8);
    gateway.shows("d.volts", 229.8);
    gateway.set("d.tenths", "0.3").unwrap();
    assert_eq!((device.word(0), &gateway.get("d.tenths")["value"]), (3, &json!(0.3)));
}

#[test]
fn no_value_markers_and_not_a_number_are_bad_and_keep_the_last_value() {
    let device = Device::start(Wire::Tcp, [(0, 5), (1, 0x3FC0), (2, 0), (3, 0), (4, 9)]);
    let tags = "[device.d.tags]\nword = { at = \"hr:0\", type = \"i16\", scale = 2, invalid = [0x8000] }\n\
        float = { at = \"hr:1\", type = \"f32\" }\nlong = { at = \"hr:3\", type = \"i32\", invalid = [0xFFFFFFFF] }";
    let gateway = Gateway::start(&(device.plant("") + tags));
    gateway.shows("d.float", 1.5);
    let watcher = gateway.watch("d.float");
    device.state().words.extend([(0, 0x8000), (1, 0x7FC0), (3, 0xFFFF), (4, 0xFFFF)]);
    assert_eq!(gateway.is_bad("d.word", "no value (0x8000)")["value"], 10.0);
    assert_eq!(gateway.is_bad("d.long", "no value")["value"], 9);
    assert_eq!(gateway.is_bad("d.float", "not a finite number")["value"], 1.5);
    device.next_requests(5);
    device.state().words.insert(1, 0x4000);
    watcher.after("\"value\":2.0");
    assert_eq!(watcher.printed().lines().count(), 3);
}

#[test]
fn counter_above_two_to_the_53_is_exact() {
    let device = Device::start(Wire::Tcp, [(0, 0xFFFF), (1, 0xFFFF), (2, 0xFFFF), (3, 0xFFFD)]);
    let gateway =
        Gateway::start(&(device.plant("") + "tags.t = { at = \"hr:0\", type = \"u64\", write = true }"));
    gateway.shows("d.t", u64::MAX - 2);
    gateway.set("d.t", "9007199254740993").unwrap();
    assert_eq!([0, 1, 2, 3].map(|address| device.word(address)), [0x20, 0, 0, 1]);
}

#[test]
fn faulty_write_is_refused_before_anything_is_sent() {
    let device = counting(Wire::Tcp, 3);
    let tags = "[device.d.tags]\nro = { at = \"hr:0\" }\nword = { at = \"hr:1\", write = true }\n\
        limit = { at = \"hr:2\", scale = 10, write = true, min = 0, max = 76 }";
    let gateway = Gateway::start(&(device.plant("") + tags));
    let cases = [
        ("ro", "1", "read-only"),
        ("word", "65536", "out of range"),
        ("word", "-1", "out of range"),
        ("word", "1.5", "does not fit"),
        ("limit", "77", "out of range"),
        ("limit", "76", "80 is out of range"),
    ];
    for (tag, value, cause) in cases {
        assert!(gateway.set(&format!("d.{tag}"), value).unwrap_err().contains(cause), "{tag} = {value}");
    }
    assert!(device.writes().is_empty());
}

#[test]
fn broadcast_is_written_once_and_never_polled() {
    let device = Device::start(Wire::Rtu, [(0, 0)]);
    device.misbehave(|_| Act::Mute);
    let gateway = Gateway::start(
        &(device.plant("").replace("address = 1", "address = 0")
            + "tags.t = { at = \"hr:0\", write = true }"),
    );
    assert_eq!(gateway.set("d.t", "5"), Ok("d.t = 5 (uncertain)\n".into()));
    crate::gateway::eventually("the broadcast", || (device.word(0) == 5).then_some(()));
    assert_eq!(device.state().log.len(), 1);
}

#[test]
fn reads_in_flight_never_take_each_others_replies() {
    let device = Device::start(Wire::Tcp, (0..6).map(|block| (block * 200, block + 10)));
    let tags: String = (0..7)
        .map(|block| format!("tags.t{block} = {{ at = 'hr:{}', write = true }}\n", block * 200))
        .collect();
    let gateway = Gateway::start(&(device.plant("in_flight = 4\ntimeout = '100ms'") + &tags));
    gateway.is_bad("d.t6", "illegal data address");
    let (watcher, mut turn) = (gateway.watch("d.t*"), 0);
    device.misbehave(move |_| {
        turn += 1;
        match turn % 23 {
            3 => Act::Mute,
            9 | 10 => Act::Late,
            17 => Act::Refuse(6),
            _ => Act::Answer,
        }
    });
    device.next_requests(200);
    device.misbehave(|_| Act::Answer);
    for sample in
        crate::gateway::json_lines(&watcher.printed()).iter().filter(|sample| sample["quality"] == "good")
    {
        assert_eq!(sample["tag"], format!("d.t{}", sample["value"].as_u64().unwrap() - 10));
    }
    gateway.shows("d.t2", 12);
    assert_eq!(gateway.set("d.t2", "77"), Ok("d.t2 = 77 (good)\n".into()));
    let together = device.next_requests(40);
    assert!(together.iter().any(|asked| asked.reads(1000)) && device.writes().len() == 1);
}

#[test]
fn answers_among_reads_in_flight_keep_the_device_online() {
    let device = Device::start(Wire::Tcp, [(0, 10), (200, 11), (400, 12)]);
    let mut counts = [0; 3];
    device.misbehave(move |asked| {
        let block = usize::from(asked.start / 200);
        counts[block] += 1;
        if counts[block] == block { Act::Mute } else { Act::Answer }
    });
    let tags = "tags = { a.at = 'hr:0', b.at = 'hr:200', c.at = 'hr:400' }";
    let gateway = Gateway::start(&(device.plant("in_flight = 4\ntimeout = '1s'") + tags));
    gateway.shows("d.c", 12);
    assert!(!gateway.process.printed().contains("no reply"));
}
