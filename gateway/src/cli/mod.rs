//! The command line: its grammar, and how a command starts and ends.

mod access;
mod can;
mod client;
mod connection;
mod demo;
mod field;
mod hart;
mod output;
mod plant;
mod records;
mod replay;
mod status;
mod systemd;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::input::printable;

/// A fieldbus gateway: field devices on one gRPC tag bus.
#[derive(Parser)]
#[command(name = "tagway", version, after_help = "Start with `tagway demo`.")]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a simulated plant on loopback, and print where to look
    Demo(demo::Demo),
    /// Run a node
    Run(plant::Run),
    /// Check a plant file and its tag lists, without opening a port
    Check(plant::Check),
    /// Play a plant's devices, at the far end of its lines
    Sim(plant::Sim),
    /// List tags and what they are
    Tags(client::Patterns),
    /// Print the current values of tags
    Get(client::Patterns),
    /// Print the values of tags, and then each change
    Watch(client::Watch),
    /// Write a tag, and wait for the device to confirm it
    Set(client::Assignment),
    /// Pin a tag to a value, whatever its source reports
    Force(client::Assignment),
    /// Release a forced tag
    Unforce(client::Release),
    /// Show nodes, lines and devices, and what is forced
    Status(connection::Connection),
    /// Print the event log: alarms, devices, roles, and who wrote what
    Events(records::Events),
    /// Print past values
    History(records::History),
    /// Have a running node apply its changed plant file
    Reload(connection::Connection),
    /// Make a plant's certificates
    Certs(access::Certs),
    /// Make a token
    Token(access::Token),
    /// Find the devices on a line by reading only, and print plant file text for them
    Probe(field::Probe),
    /// Explain a frame field by field
    Decode(field::Decode),
    /// Run programs in virtual time, on inputs from a CSV file
    Replay(replay::Replay),
    /// Decode CAN logs and logic captures, and analyse a bus's timing
    #[command(subcommand)]
    Can(can::Command),
    /// Turn HART frames into sound, and back
    #[command(subcommand)]
    Hart(hart::Command),
    /// Print the script that completes these commands in a shell
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a folder
    #[command(hide = true)]
    ManPages { folder: std::path::PathBuf },
}

impl Cli {
    pub(crate) fn run(self) -> ExitCode {
        let outcome = match self.command {
            Command::Check(check) => check.run(),
            Command::Decode(decode) => decode.run(),
            Command::Can(command) => command.run(),
            Command::Hart(command) => command.run(),
            Command::Replay(replay) => replay.run(),
            Command::Demo(demo) => block_on(demo.run()),
            Command::Run(run) => block_on(run.run()),
            Command::Sim(sim) => block_on(sim.run()),
            Command::Probe(probe) => block_on(probe.run()),
            Command::Tags(patterns) => block_on(patterns.tags()),
            Command::Get(patterns) => block_on(patterns.get()),
            Command::Watch(watch) => block_on(watch.run()),
            Command::Set(assignment) => block_on(assignment.set()),
            Command::Force(assignment) => block_on(assignment.force()),
            Command::Unforce(release) => block_on(release.run()),
            Command::Status(connection) => block_on(status::run(connection)),
            Command::Events(events) => block_on(events.run()),
            Command::History(history) => block_on(history.run()),
            Command::Reload(connection) => block_on(plant::reload(connection)),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "tagway", &mut script);
                output::lines([String::from_utf8_lossy(&script)]).map_err(Into::into)
            }
            Command::ManPages { folder } => {
                clap_mangen::generate_to(Self::command(), folder).map_err(Into::into)
            }
            Command::Certs(certs) => certs.run(),
            Command::Token(token) => token.run(),
        };
        match outcome {
            Ok(()) => ExitCode::SUCCESS,
            // As in `tagway watch | head`.
            Err(error)
                if error
                    .downcast_ref::<io::Error>()
                    .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) =>
            {
                ExitCode::SUCCESS
            }
            Err(error) => {
                output::note(&format!("error: {}\n", printable(&format!("{error:#}"))));
                ExitCode::FAILURE
            }
        }
    }
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    // A disk that hangs must not keep the process.
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    outcome
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

/// Logs go to standard error, by a thread of their own: one that nobody reads must not stop a poll.
/// What is left of them is written when the result is dropped.
fn start_log(format: LogFormat) -> tracing_appender::non_blocking::WorkerGuard {
    let (writer, guard) = tracing_appender::non_blocking::NonBlockingBuilder::default()
        .buffered_lines_limit(10_000)
        .finish(io::stderr());
    let log = tracing_subscriber::fmt().with_writer(writer).with_target(false).log_internal_errors(false);
    match format {
        LogFormat::Text => {
            let message =
                tracing_subscriber::fmt::format::debug_fn(|line, field, value| match field.name() {
                    "message" => write!(line, "{}", printable(&format!("{value:?}"))),
                    _ => Ok(()),
                });
            log.fmt_fields(message).init()
        }
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
    guard
}

/// Ends at SIGTERM or Ctrl-C. It listens from this call on.
fn stop_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
