//! The scan beside the same logic in Rust, replay beside real time, and the cycle beside a sleeping thread.

use std::hint::black_box;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tagway_control::{Language, Machine, Program, Time, Value};

use crate::process::Process;
use crate::{Compared, ROUNDS, row, streaming};

const UNITS: usize = 1000;
const SCANS: u32 = 2000;
const CYCLE: Duration = Duration::from_millis(10);

/// Ten statements. `#` is the unit's number, so no two units are the same code.
const UNIT: &str = "VAR count#, sum# : DINT; level#, mean# : REAL; high#, run#, pulse# : BOOL; END_VAR
count# := count# + 1;
IF count# > 50 + # THEN count# := 0; END_IF;
level# := DINT_TO_REAL(count#) * 0.5;
mean# := mean# + (level# - mean#) * 0.125;
high# := mean# > 20.0;
pulse# := high# AND NOT run#;
run# := high# OR run# AND count# <> 7;
IF pulse# THEN sum# := sum# + #; END_IF;
";

#[derive(Clone, Default)]
struct Unit {
    count: i32,
    sum: i32,
    level: f32,
    mean: f32,
    high: bool,
    run: bool,
    pulse: bool,
}

#[inline(always)]
fn unit(unit: &mut Unit, number: i32) {
    unit.count += 1;
    if unit.count > 50 + number {
        unit.count = 0;
    }
    unit.level = unit.count as f32 * 0.5;
    unit.mean += (unit.level - unit.mean) * 0.125;
    unit.high = unit.mean > 20.0;
    unit.pulse = unit.high && !unit.run;
    unit.run = unit.high || unit.run && unit.count != 7;
    if unit.pulse {
        unit.sum += number;
    }
}

macro_rules! ten {
    ($each:ident $($outer:literal)*) => {
        $each!($($outer)* 0); $each!($($outer)* 1); $each!($($outer)* 2); $each!($($outer)* 3); $each!($($outer)* 4);
        $each!($($outer)* 5); $each!($($outer)* 6); $each!($($outer)* 7); $each!($($outer)* 8); $each!($($outer)* 9);
    };
}

#[inline(never)]
fn ten_units<const FIRST: usize>(units: &mut [Unit; UNITS]) {
    macro_rules! one {
        ($digit:literal) => {
            unit(&mut units[FIRST + $digit], FIRST as i32 + $digit)
        };
    }
    ten!(one);
}

/// Written out statement by statement, as the program is.
#[allow(clippy::identity_op, clippy::erasing_op, reason = "0 is one of the digits")]
fn native_scan(units: &mut [Unit; UNITS]) {
    macro_rules! tens {
        ($hundred:literal $ten:literal) => {
            ten_units::<{ $hundred * 100 + $ten * 10 }>(units)
        };
    }
    macro_rules! hundreds {
        ($hundred:literal) => {
            ten!(tens $hundred)
        };
    }
    ten!(hundreds);
}

fn machine(language: Language, text: &str) -> Machine {
    Machine::new(Program::compile(&[(language, text)]).unwrap_or_else(|errors| panic!("{errors:?}")).into())
}

/// Microseconds for each.
fn time(mut scan: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..SCANS).for_each(|_| scan());
    start.elapsed().as_secs_f64() * 1e6 / f64::from(SCANS)
}

fn time_scans(machine: &mut Machine) -> f64 {
    time(|| machine.scan(Time { elapsed: CYCLE, wall: 0 }, &mut || false).unwrap())
}

pub(crate) fn scan() {
    let text: String = (0..UNITS).map(|number| UNIT.replace('#', &number.to_string())).collect();
    let mut machine = machine(Language::StructuredText, &text);
    let mut units = std::array::from_fn(|_| Unit::default());
    let Compared { ours, theirs, ratio } = Compared::of(
        (0..ROUNDS).map(|_| (time_scans(&mut machine), time(|| native_scan(black_box(&mut units))))),
    );
    for (number, unit) in units.iter().enumerate() {
        let sum = machine.get(machine.program().find(&format!("sum{number}")).unwrap());
        assert_eq!(sum, Value::Int(unit.sum.into()), "both must do the same work");
    }
    let (ours, theirs) = (format!("{ours:.0} µs"), format!("Rust, {theirs:.1} µs"));
    row(["A scan of 10,000 ST statements", &ours, &theirs, &ratio, "at most 10"]);
}

/// The most that a Lomikont holds: 256 sections of 64 fragments.
pub(crate) fn mikrol() {
    let (mut listing, mut text) = (String::new(), String::new());
    for number in 0..128 {
        text += &format!("VAR a{number}, y{number} : INT; d{number}, o{number} : BOOL; END_VAR\n");
    }
    for section in 0..256 {
        listing += &format!("Секція //{}{:02o}\n", section / 32, section % 32);
        for unit in 0..8 {
            let (n, m) = ((section * 8 + unit) % 128, (section + unit) % 128);
            let fragments = [
                format!("АВ{n:o} = АВ{n:o} + 7 - ВА{m:o}"),
                format!("Е О ВД{m:o}"),
                format!("Е АВ{n:o} > +0500"),
                format!("Т В ДВ{n:o}"),
                format!("Т АВ{n:o} = +0000"),
                format!("И О ДВ{n:o}"),
                format!("Е В ДВ{m:o}"),
                format!("Т АЛГ УД АВ{n:o} +0003 +0004 АВ{n:o}"),
            ];
            (8 * unit..)
                .zip(fragments)
                .for_each(|(number, fragment)| listing += &format!("{number:02o} {fragment}\n"));
            text += &format!(
                "VAR u{section}_{unit} : UD; END_VAR y{n} := LIMIT(-1000, y{n} + 7 - a{m}, 1000);
                IF NOT d{m} AND y{n} > 500 THEN o{n} := TRUE; y{n} := 0; ELSE o{n} := FALSE; END_IF;
                IF o{m} THEN u{section}_{unit}(y{n}, 3, 4, y{n}); END_IF;\n"
            );
        }
    }
    let (mut mikrol, mut structured) =
        (machine(Language::Mikrol, &listing), machine(Language::StructuredText, &text));
    let Compared { ours, theirs, ratio } =
        Compared::of((0..ROUNDS).map(|_| (time_scans(&mut mikrol), time_scans(&mut structured))));
    let get = |machine: &Machine, name: String| machine.get(machine.program().find(&name).unwrap());
    assert!(
        (0..128).all(|n| get(&mikrol, format!("АВ{n:o}")) == get(&structured, format!("y{n}"))),
        "both must do the same work"
    );
    row([
        "A scan of 16,384 Mikrol fragments",
        &format!("{ours:.0} µs"),
        &format!("ST, {theirs:.0} µs"),
        &ratio,
        "at most 1.5",
    ]);
}

pub(crate) fn replay() {
    let replay = |_| {
        let start = Instant::now();
        let status = Command::new(env!("CARGO_BIN_EXE_tagway"))
            .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/cobra"))
            .args(["replay", "plant.toml", "--inputs", "cycle.csv", "--until", "40m"])
            .stdout(Stdio::null())
            .status();
        assert!(status.unwrap().success());
        (2400.0, start.elapsed().as_secs_f64())
    };
    let Compared { theirs, ratio, .. } = Compared::of((0..ROUNDS).map(replay));
    row([
        "Replay of COBRA: times faster",
        &format!("{theirs:.3} s"),
        "real time, 40 min",
        &ratio,
        "at least 10,000",
    ]);
}

pub(crate) fn lateness() {
    const CYCLES: u32 = 1000;
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("c.st"), "VAR x, y : LREAL; END_VAR y := y + x;").unwrap();
    let plant = streaming::plant() + "[controller.c]\nprograms = ['c.st']\ninputs.x = 'm.t0'";
    let round = |_| {
        let (node, url) = Process::tagway(folder.path(), &plant);
        let sleeper = std::thread::spawn(|| {
            let start = Instant::now();
            let late = |cycle| {
                let due = start + CYCLE * cycle;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                due.elapsed()
            };
            let mut lateness: Vec<_> = (1..=CYCLES).map(late).collect();
            lateness.select_nth_unstable(CYCLES as usize * 99 / 100).1.as_secs_f64()
        });
        streaming::measure(&node, &url, 1, CYCLE * CYCLES);
        let printed = Command::new(env!("CARGO_BIN_EXE_tagway"))
            .args(["get", "c._lateness", "--json", "--server", &url])
            .output();
        let sample: serde_json::Value = serde_json::from_slice(&printed.unwrap().stdout).unwrap();
        (sample["value"].as_f64().unwrap() * 1e3, sleeper.join().unwrap() * 1e3)
    };
    let Compared { ours, theirs, ratio } = Compared::of((0..ROUNDS).map(round));
    let (ours, theirs) = (format!("{ours:.2} ms"), format!("a sleeping thread, {theirs:.2} ms"));
    row([
        "Lateness of a 10 ms cycle beside a busy bus, 99th percentile",
        &ours,
        &theirs,
        &ratio,
        "at most 2",
    ]);
}
