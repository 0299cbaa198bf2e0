//! Each target takes any bytes. It may refuse them, but must not panic, hang or take much memory.
#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

use std::time::{Duration, Instant};

use tagway_control::{Language, Machine, Program, Time};
use tagway_modbus::Framing;

/// A name, and the function.
pub type Target = (&'static str, fn(&[u8]));

/// `fuzz/run` has their seeds.
pub const TARGETS: &[Target] = &[
    ("frames", frames),
    ("dbc", dbc),
    ("log", log),
    ("vcd", |bytes| command("can bits capture.vcd --bitrate 125000", &[("capture.vcd", bytes)])),
    ("st", |bytes| program(Language::StructuredText, bytes)),
    ("cyclogram", |bytes| program(Language::Cyclogram, bytes)),
    ("lcp", |bytes| program(Language::Lcp, bytes)),
    ("mikrol", |bytes| program(Language::Mikrol, bytes)),
    ("plant", plant),
];

/// The first byte chooses the protocol. Each is explained, and heard by both of its ends.
fn frames(bytes: &[u8]) {
    let Some((choice, bytes)) = bytes.split_first() else { return };
    match choice % 6 {
        framing @ 0..3 => modbus([Framing::Rtu, Framing::Ascii, Framing::Tcp][usize::from(framing)], bytes),
        3 => lnet(bytes),
        4 => hart(bytes),
        _ => {
            let mut analyser = tagway_can::capture::Analyser::new(1000);
            (0..8 * bytes.len()).for_each(|bit| {
                _ = analyser.change(bit as f64 / 1000.0, bytes[bit / 8] >> (bit % 8) & 1 == 1)
            });
            if let Ok(frame) = String::from_utf8_lossy(bytes).parse::<tagway_can::Frame>() {
                assert_eq!(frame.to_string().parse(), Ok(frame));
            }
        }
    }
}

fn modbus(framing: Framing, bytes: &[u8]) {
    let (timing, now) = (tagway_modbus::Timing::default(), Instant::now());
    let (mut master, mut slave) =
        (tagway_modbus::Master::new(framing, timing), tagway_modbus::Slave::new(framing, timing));
    let _ = tagway_modbus::explain(framing, bytes);
    for part in bytes.chunks(40) {
        master.start(1, &tagway_modbus::Request::ReadHoldingRegisters(0, 2));
        master.next_action(now);
        master.receive(part, now);
        slave.receive(part, now);
        while let Ok(Some(_)) = slave.next_request(now) {}
    }
}

fn lnet(bytes: &[u8]) {
    // A fuzzer would rarely get both sums right.
    let sound = bytes.split_first().and_then(|(&flags, data)| tagway_lnet::Frame::new(flags, data.into()));
    for bytes in sound.map(|frame| frame.encode()).iter().map(Vec::as_slice).chain([bytes]) {
        let (now, mut subscriber) =
            (Instant::now(), tagway_lnet::Subscriber::new(tagway_lnet::Profile::TAGWAY, Default::default()));
        let _ = tagway_lnet::explain(bytes);
        subscriber.receive(bytes, now);
        subscriber.next_turn(now);
    }
}

fn hart(bytes: &[u8]) {
    let mut framer = tagway_hart::Framer::default();
    bytes.iter().for_each(|&byte| _ = framer.push(Some(byte)));
    let _ = tagway_hart::explain(&[bytes, &[bytes.iter().fold(0, |check, byte| check ^ byte)]].concat());
    if let Some((&command, data)) = bytes.split_first() {
        let _ = (tagway_hart::Command::parse(command, data), tagway_hart::Answer::parse(command, data));
    }
}

fn dbc(bytes: &[u8]) {
    for message in tagway_can::dbc::Database::parse(&String::from_utf8_lossy(bytes)).0.messages() {
        let _ = (message.pages(), message.encode(&message.initial_bits(), None));
        for (number, signal) in message.signals.iter().enumerate() {
            let _ = (
                message.carries(number, bytes),
                signal.bits(bytes).map(|bits| (signal.raw(bits), message.reserved(number, bits))),
            );
        }
    }
}

fn log(bytes: &[u8]) {
    let mut reader = tagway_can::log::Reader::default();
    String::from_utf8_lossy(bytes).lines().for_each(|line| _ = reader.read(line));
}

/// What compiles must also run.
fn program(language: Language, bytes: &[u8]) {
    let Ok(program) = Program::compile(&[(language, &String::from_utf8_lossy(bytes))]) else { return };
    let mut machine = Machine::new(program.into());
    for _ in 0..3 {
        let _ = machine.scan(Time { elapsed: Duration::from_secs(1), wall: 0 }, &mut || true);
    }
    (0..machine.program().variables().len().min(1000)).for_each(|variable| _ = machine.get(variable));
}

/// After a form feed comes its tag list.
fn plant(bytes: &[u8]) {
    let (plant, list) = bytes.split_at(bytes.iter().position(|&byte| byte == 0x0C).unwrap_or(bytes.len()));
    command("check plant.toml", &[("plant.toml", plant), ("meter.csv", list.get(1..).unwrap_or_default())]);
}

fn command(line: &str, files: &[(&str, &[u8])]) {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    let word = |word: &str| if word.contains('.') { folder.path().join(word).into() } else { word.into() };
    tagway::run(["tagway"].into_iter().chain(line.split(' ')).map(word));
}
