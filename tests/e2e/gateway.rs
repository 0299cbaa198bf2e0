//! Running the binary, and waiting for conditions.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value as Json;
use tempfile::TempDir;

/// Waits for `probe` to give something. The limit only ends a test that has failed.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(30), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn tagway(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tagway"));
    command.args(arguments).current_dir(folder).env_remove("TAGWAY_SERVER");
    command
}

/// What it printed: on standard output if it succeeded, and on standard error if not.
pub(crate) fn outcome(command: &mut Command) -> Result<String, String> {
    let Output { status, stdout, stderr } = command.output().unwrap();
    if status.success() {
        Ok(String::from_utf8(stdout).unwrap())
    } else {
        Err(String::from_utf8(stderr).unwrap())
    }
}

pub(crate) fn json_lines(text: &str) -> Vec<Json> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A folder with `plant.toml`, whose node takes a free port.
pub(crate) fn plant(text: &str) -> Arc<TempDir> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("plant.toml"), format!("node.gw1.grpc = \"127.0.0.1:0\"\n\n{text}"))
        .unwrap();
    Arc::new(folder)
}

/// A running `tagway`, killed when this is dropped.
pub(crate) struct Process {
    child: Child,
    printed: Arc<Mutex<String>>,
}

impl Process {
    pub(crate) fn start(mut command: Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let printed = Arc::new(Mutex::new(String::new()));
        let streams: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        for stream in streams {
            let printed = Arc::clone(&printed);
            std::thread::spawn(move || {
                BufReader::new(stream)
                    .lines()
                    .map_while(Result::ok)
                    .for_each(|line| *printed.lock().unwrap() += &format!("{line}\n"));
            });
        }
        Self { child, printed }
    }

    /// Both of its outputs so far.
    pub(crate) fn printed(&self) -> String {
        self.printed.lock().unwrap().clone()
    }

    /// Waits for `marker`, and gives the rest of its line.
    #[track_caller]
    pub(crate) fn after(&self, marker: &str) -> String {
        eventually(marker, || Some(self.printed().split_once(marker)?.1.lines().next()?.to_owned()))
    }

    pub(crate) fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn wait(&mut self) -> ExitStatus {
        eventually("the exit", || self.child.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.printed());
        }
    }
}

/// A running node.
pub(crate) struct Gateway {
    pub(crate) process: Process,
    pub(crate) folder: Arc<TempDir>,
    pub(crate) url: String,
}

impl Gateway {
    pub(crate) fn start(text: &str) -> Self {
        Self::start_in(&plant(text))
    }

    pub(crate) fn start_in(folder: &Arc<TempDir>) -> Self {
        Self::start_with(folder, &["run", "plant.toml"])
    }

    pub(crate) fn start_with(folder: &Arc<TempDir>, arguments: &[&str]) -> Self {
        let process = Process::start(tagway(folder.path(), arguments));
        Self { url: format!("http://{}", process.after("gRPC on ")), process, folder: Arc::clone(folder) }
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = tagway(self.folder.path(), arguments);
        command.env("TAGWAY_SERVER", &self.url);
        command
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Result<String, String> {
        outcome(&mut self.command(arguments))
    }

    pub(crate) fn set(&self, tag: &str, value: &str) -> Result<String, String> {
        self.run(&["set", tag, value])
    }

    pub(crate) fn get(&self, tag: &str) -> Json {
        json_lines(&self.run(&["get", "--json", tag]).unwrap()).remove(0)
    }

    /// Waits until the tag is good and has this value.
    #[track_caller]
    pub(crate) fn shows(&self, tag: &str, value: impl Into<Json>) {
        let value = value.into();
        eventually(&format!("{tag} = {value}"), || {
            Some(self.get(tag)).filter(|sample| sample["quality"] == "good" && sample["value"] == value)
        });
    }

    /// Waits until the tag is bad for this reason.
    #[track_caller]
    pub(crate) fn is_bad(&self, tag: &str, reason: &str) -> Json {
        let matches =
            |sample: &Json| sample["quality"] == "bad" && sample["reason"].as_str().unwrap().contains(reason);
        eventually(&format!("{tag} is bad with {reason}"), || Some(self.get(tag)).filter(matches))
    }

    /// The objects that a command prints with `--json`.
    pub(crate) fn json(&self, arguments: &[&str]) -> Vec<Json> {
        json_lines(&self.run(&[arguments, &["--json"]].concat()).unwrap())
    }

    /// Waits for an event whose text holds this.
    #[track_caller]
    pub(crate) fn event(&self, subject: &str, text: &str) -> Json {
        let is_it =
            |event: &Json| event["subject"] == subject && event["text"].as_str().unwrap().contains(text);
        eventually(&format!("the event {subject}: {text}"), || {
            self.json(&["events"]).into_iter().rfind(is_it)
        })
    }

    /// Puts `new` for `old` in one of the plant's files.
    pub(crate) fn edit(&self, file: &str, old: &str, new: &str) {
        let path = self.folder.path().join(file);
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(text.contains(old), "{old}");
        std::fs::write(path, text.replacen(old, new, 1)).unwrap();
    }

    pub(crate) fn reload(&self) -> String {
        self.run(&["reload"]).unwrap()
    }

    /// The status and the body of a plain HTTP request.
    pub(crate) fn http(&self, request: &str, headers: &str, body: &str) -> (u16, String) {
        let address = self.process.after("console on http://");
        let host = if headers.contains("Host:") { String::new() } else { format!("Host: {address}\r\n") };
        let (mut stream, mut response) = (std::net::TcpStream::connect(address).unwrap(), String::new());
        let length = body.len();
        write!(stream, "{request} HTTP/1.0\r\n{host}{headers}Content-Length: {length}\r\n\r\n{body}")
            .unwrap();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
    }

    /// Records a tag's samples, from its current one on.
    pub(crate) fn watch(&self, tag: &str) -> Process {
        let watcher = Process::start(self.command(&["watch", "--json", tag]));
        watcher.after("\"tag\"");
        watcher
    }
}
