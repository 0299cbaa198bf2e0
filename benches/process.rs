//! Starting what is measured, and reading what it has used from /proc.

use std::fs;
use std::io::{BufRead, BufReader, Lines, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

/// Killed when this is dropped.
pub(crate) struct Process {
    child: Child,
    lines: Lines<BufReader<Box<dyn Read>>>,
}

impl Process {
    /// Follows its standard output.
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        Self { lines: BufReader::new(Box::new(child.stdout.take().unwrap()) as Box<dyn Read>).lines(), child }
    }

    /// Runs a node until it listens, and also gives its URL.
    pub(crate) fn tagway(folder: &Path, plant: &str) -> (Self, String) {
        let path = folder.join("plant.toml");
        fs::write(&path, format!("node.gw1.grpc = \"127.0.0.1:0\"\n{plant}")).unwrap();
        Self::node(&path, "gw1")
    }

    pub(crate) fn node(plant: &Path, name: &str) -> (Self, String) {
        let mut child = Command::new(env!("CARGO_BIN_EXE_tagway"))
            .args(["run", "--node", name])
            .arg(plant)
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut node = Self {
            lines: BufReader::new(Box::new(child.stderr.take().unwrap()) as Box<dyn Read>).lines(),
            child,
        };
        let url = format!("http://{}", node.after("gRPC on "));
        (node, url)
    }

    /// The rest of the next line that holds `marker`.
    pub(crate) fn after(&mut self, marker: &str) -> String {
        self.lines.by_ref().find_map(|line| Some(line.unwrap().split_once(marker)?.1.to_owned())).unwrap()
    }

    pub(crate) fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.child), signal).unwrap();
    }

    /// Over all its living threads.
    pub(crate) fn cpu_seconds(&self) -> f64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let nanoseconds = |text: String| text.split(' ').next().unwrap().parse::<f64>().unwrap();
        threads
            .filter_map(|thread| fs::read_to_string(thread.unwrap().path().join("schedstat")).ok())
            .map(nanoseconds)
            .sum::<f64>()
            / 1e9
    }

    /// In user code and in the kernel, as the kernel's clock ticks have sampled it.
    pub(crate) fn cpu_ticks(&self) -> [f64; 2] {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
        let fields = Vec::from_iter(stat.rsplit_once(") ").unwrap().1.split(' '));
        [11, 12].map(|field| fields[field].parse().unwrap())
    }

    pub(crate) fn peak_megabytes(&self) -> f64 {
        peak_megabytes(self.child.id())
    }
}

pub(crate) fn peak_megabytes(process: u32) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let kibibytes: f64 =
        status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes * 1024.0 / 1e6
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub(crate) fn free_address() -> std::net::SocketAddr {
    std::net::TcpListener::bind("127.77.1.1:0").unwrap().local_addr().unwrap()
}

/// Builds a C program, given from the project's root, against libmodbus and libmosquitto.
pub(crate) fn compile(source: &str) -> PathBuf {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(source);
    let built = Path::new(env!("CARGO_TARGET_TMPDIR")).join(source.file_stem().unwrap());
    let status = Command::new("cc")
        .args(["-O2", "-o"])
        .arg(&built)
        .arg(source)
        .args(["-lmodbus", "-lmosquitto", "-pthread"])
        .status()
        .unwrap();
    assert!(status.success(), "the benchmarks need their peers: run tests/interop/install");
    built
}

/// A libmodbus device whose first `changing` input registers change at every request, and its port.
pub(crate) fn modbus_server(changing: usize) -> (Process, String) {
    let mut server = Process::start(
        Command::new(compile("tests/interop/peers/libmodbus_server.c")).arg(changing.to_string()),
    );
    let port = server.after("");
    (server, port)
}
