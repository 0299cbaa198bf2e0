//! A thousand devices of a hundred changing tags, to a subscriber, beside a pymodbus poller.

use std::collections::HashMap;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::process::{Process, compile};
use crate::{Compared, row, streaming};

const ROUND: Duration = Duration::from_secs(5);
const ROUNDS: usize = 3;

struct Figures {
    /// Polls that were due between a device's first sample and its last, and gave none.
    missed: i64,
    skipped: u64,
    cores: f64,
    megabytes: f64,
    nanoseconds: f64,
    kernel_share: f64,
}

pub(crate) fn run() {
    let folder = tempfile::tempdir().unwrap();
    let list: String = (0..100).map(|at| format!("t{at},ir:{at}\n")).collect();
    std::fs::write(folder.path().join("tags.csv"), format!("name,at\n{list}")).unwrap();
    let devices = || {
        let mut server = Process::start(Command::new(compile("benches/libmodbus_many.c")).arg("counting"));
        (server.after(""), server)
    };
    let ours = |count: usize| {
        let (port, _server) = devices();
        let device = |n| {
            format!(
                "line.l{n} = {{ protocol = 'modbus-tcp', port = 'tcp://127.0.0.1:{port}', timeout = '5s' }}\ndevice.d{n} = {{ line = 'l{n}', address = 1, poll = '100ms', tags_file = 'tags.csv' }}\n"
            )
        };
        let (node, url) = Process::tagway(folder.path(), &(0..count).map(device).collect::<String>());
        measure(&node, &url, count)
    };
    let theirs = || {
        let ((port, _server), root) = (devices(), concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
        let mut poller = Command::new(format!("{root}/target/venv/bin/python"));
        poller.arg(format!("{root}/benches/pymodbus_poller.py")).args([
            &port,
            "1000",
            &ROUND.as_secs().to_string(),
        ]);
        Process::start(&mut poller).after("").parse::<f64>().unwrap()
    };
    let rounds = Vec::from_iter((0..ROUNDS).map(|_| (ours(1000), ours(100), theirs())));
    let worst =
        |figure: fn(&Figures) -> f64| rounds.iter().map(|(large, ..)| figure(large)).fold(f64::MIN, f64::max);
    let state = format!(
        "{} polls missed, {} samples skipped, {:.2} of a core, {:.0} MB",
        worst(|own| own.missed as f64),
        worst(|own| own.skipped as f64),
        worst(|own| own.cores),
        worst(|own| own.megabytes)
    );
    row([
        "1,000 devices of 100 changing tags every 100 ms, the worst round",
        &state,
        "",
        "",
        "none missed, under 1 core and 200 MB",
    ]);
    let Compared { ours, theirs, ratio } =
        Compared::of(rounds.iter().map(|(large, _, python)| (large.nanoseconds, *python)));
    row([
        "Its CPU for each sample",
        &format!("{ours:.0} ns"),
        &format!("pymodbus, {theirs:.0} ns"),
        &ratio,
        "at most 0.1",
    ]);
    let Compared { ours, ratio, .. } = Compared::of(
        rounds.iter().map(|(large, _, python)| (large.nanoseconds * large.kernel_share, *python)),
    );
    row(["The kernel's part of that", &format!("{ours:.0} ns"), "the same", &ratio, ""]);
    let Compared { ours, theirs, ratio } =
        Compared::of(rounds.iter().map(|(large, small, _)| (large.cores, small.cores)));
    row([
        "Its CPU",
        &format!("{ours:.2} of a core"),
        &format!("100 devices, {theirs:.2}"),
        &ratio,
        "at most 10",
    ]);
    let Compared { ours, theirs, ratio } =
        Compared::of(rounds.iter().map(|(large, small, _)| (large.megabytes, small.megabytes)));
    row([
        "Its peak memory",
        &format!("{ours:.0} MB"),
        &format!("100 devices, {theirs:.0} MB"),
        &ratio,
        "at most 10",
    ]);
}

#[tokio::main(flavor = "current_thread")]
async fn measure(node: &Process, url: &str, devices: usize) -> Figures {
    let (mut changes, _) = streaming::subscribe(url, "d*.t*").await;
    let mut follow = async |time| {
        // For each tag: when it changed first and last, and how often.
        let (start, mut tags, mut skipped) = (Instant::now(), HashMap::new(), 0);
        while let Ok(message) = tokio::time::timeout_at((start + time).into(), changes.message()).await {
            let message = message.unwrap().unwrap();
            for sample in message.samples {
                let time = sample.time.map(|time| time.seconds as f64 + f64::from(time.nanos) / 1e9).unwrap();
                let (_, last, count) = tags.entry(sample.id).or_insert((time, time, 0));
                (*last, *count) = (time, *count + 1);
            }
            skipped += message.skipped;
        }
        (tags, skipped, start.elapsed().as_secs_f64())
    };
    // Until every device has been connected to.
    follow(Duration::from_secs(2)).await;
    let (cpu, before) = (node.cpu_seconds(), node.cpu_ticks());
    let ((tags, skipped, seconds), cpu) = (follow(ROUND).await, node.cpu_seconds() - cpu);
    let after = node.cpu_ticks();
    let (user, kernel) = (after[0] - before[0], after[1] - before[1]);
    assert_eq!(tags.len(), 100 * devices);
    let missed =
        |(first, last, count): &(f64, f64, i64)| (((last - first) / 0.1).round() as i64 + 1 - count).max(0);
    Figures {
        missed: tags.values().map(missed).sum::<i64>() / 100,
        skipped,
        cores: cpu / seconds,
        megabytes: node.peak_megabytes(),
        nanoseconds: cpu * 1e9 / tags.values().map(|tag| tag.2).sum::<i64>() as f64,
        kernel_share: kernel / (user + kernel),
    }
}
