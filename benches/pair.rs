//! A hot-standby pair: the gap that a take-over leaves at a libmodbus device, and ten minutes under load.

use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value as Json;
use tempfile::TempDir;

use crate::process::{Process, compile, free_address};
use crate::{row, streaming};

const LOGIC: &str = "VAR count : UINT; steady : UINT := 1; END_VAR count := count + 1;";

struct Rig {
    nodes: [Option<Process>; 2],
    gateway: (Process, String),
    device: Process,
    _etcd: Option<Process>,
    /// The time and the count of the last write that has been looked at.
    last: (f64, u16),
    folder: TempDir,
}

impl Rig {
    fn start(with_etcd: bool, rest: &str) -> Self {
        let (folder, [client, peer]) =
            (tempfile::tempdir().unwrap(), [(); 2].map(|()| format!("http://{}", free_address())));
        let etcd = with_etcd.then(|| {
            let urls = [
                ("listen-client", &client),
                ("advertise-client", &client),
                ("listen-peer", &peer),
                ("initial-advertise-peer", &peer),
            ];
            let flags = urls.map(|(flag, url)| format!("--{flag}-urls={url}"));
            Process::start(
                Command::new("etcd")
                    .args(flags)
                    .arg(format!("--initial-cluster=default={peer}"))
                    .current_dir(folder.path())
                    .stderr(Stdio::null()),
            )
        });
        let mut device =
            Process::start(&mut Command::new(compile("tests/interop/peers/libmodbus_recorder.c")));
        let nodes: String =
            ["gw", "a", "b"].map(|name| format!("node.{name}.grpc = '{}'\n", free_address())).concat();
        let (port, cluster) = (
            device.after(""),
            if with_etcd { format!("cluster.etcd = ['{client}']") } else { String::new() },
        );
        let plant = format!(
            "{nodes}{cluster}
            line.l = {{ node = 'gw', protocol = 'modbus-tcp', port = 'tcp://127.0.0.1:{port}' }}
            device.io = {{ line = 'l', address = 1, tags = {{ count = {{ at = 'hr:0', write = true }}, steady = {{ at = 'hr:2', write = true }} }} }}
            controller.k = {{ nodes = ['a', 'b'], programs = ['k.st'], outputs = {{ count = 'io.count', steady = 'io.steady' }} }}\n{rest}"
        );
        [("plant.toml", plant.as_str()), ("k.st", LOGIC)]
            .iter()
            .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let gateway = Process::node(&folder.path().join("plant.toml"), "gw");
        let mut rig = Self { nodes: [None, None], gateway, device, _etcd: etcd, last: (0.0, 0), folder };
        rig.pair();
        while rig.last.1 < 10 {
            rig.last = rig.write().0;
        }
        rig
    }

    fn roles(&self) -> Json {
        let status = Command::new(env!("CARGO_BIN_EXE_tagway"))
            .args(["status", "--json", "--server", &self.gateway.1])
            .output()
            .unwrap();
        serde_json::from_str(String::from_utf8(status.stdout).unwrap().lines().last().unwrap()).unwrap()
    }

    /// Starts the nodes that are missing, and gives the primary once both are in step.
    fn pair(&mut self) -> usize {
        for (node, name) in self.nodes.iter_mut().zip(["a", "b"]) {
            node.get_or_insert_with(|| Process::node(&self.folder.path().join("plant.toml"), name).0);
        }
        loop {
            sleep(Duration::from_millis(100));
            if let Some(roles) = Some(self.roles()).filter(|roles| roles["in_step"] == true) {
                return usize::from(roles["primary"] == "b");
            }
        }
    }

    fn write(&mut self) -> ((f64, u16), bool) {
        let line = self.device.after("");
        let words: Vec<&str> = line.split(' ').collect();
        ((words[0].parse().unwrap(), words[1].parse().unwrap()), words[3] == "1")
    }

    /// The longest gap in the writes up to now, in milliseconds. None may have flickered or gone back.
    fn longest_gap(&mut self) -> f64 {
        let now = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
        let mut longest: f64 = 0.0;
        while self.last.0 < now.tv_sec as f64 + now.tv_nsec as f64 / 1e9 {
            let (write, is_steady) = self.write();
            assert!(is_steady && write.1.wrapping_sub(self.last.1) < 1000, "an output was disturbed");
            longest = longest.max(write.0 - std::mem::replace(&mut self.last, write).0);
        }
        longest * 1e3
    }
}

pub(crate) fn takeover() {
    for (what, with_etcd, signal, rounds, target) in [
        ("100 kills, embedded arbiter", false, Signal::KILL, 100, "at most 50 ms"),
        ("100 kills, etcd", true, Signal::KILL, 100, "at most 100 ms"),
        ("20 freezes, embedded arbiter", false, Signal::STOP, 20, ""),
    ] {
        let mut rig = Rig::start(with_etcd, "");
        let gap = |_| {
            let primary = rig.pair();
            rig.longest_gap();
            rig.nodes[primary].iter().for_each(|node| node.signal(signal));
            sleep(Duration::from_millis(200));
            rig.nodes[primary] = None;
            rig.longest_gap()
        };
        let mut gaps: Vec<f64> = (0..rounds).map(gap).collect();
        gaps.sort_by(f64::total_cmp);
        let (median, high) = (gaps[rounds / 2], gaps[rounds * 95 / 100 - 1]);
        let ours = format!("{high:.0} ms; median {median:.0} ms");
        row([
            &format!("Gap in the outputs, 95th percentile of {what}"),
            &ours,
            "the cycle, 10 ms",
            &format!("{:.1}", high / 10.0),
            target,
        ]);
    }
}

pub(crate) fn soak() {
    let mut rig = Rig::start(false, &streaming::plant().replace("[memory.m]", "[memory.m]\nnode = 'gw'"));
    let (start, epoch, mut longest) = (Instant::now(), rig.roles()["epoch"].as_u64().unwrap(), 0f64);
    while start.elapsed() < Duration::from_secs(600) {
        streaming::measure(&rig.gateway.0, &rig.gateway.1, 1, Duration::from_secs(5));
        // The next round must not find this one's last batches still on their way.
        sleep(Duration::from_millis(200));
        longest = longest.max(rig.longest_gap());
    }
    let ours = format!(
        "no output disturbed; {} changes of view; longest gap {longest:.0} ms",
        rig.roles()["epoch"].as_u64().unwrap() - epoch
    );
    row(["A pair for ten minutes beside a busy bus", &ours, "", "", "no output disturbed"]);
}
