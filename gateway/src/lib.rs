//! Tagway, a fieldbus gateway. `ARCHITECTURE.md` is the map of this code.

mod access;
mod alarms;
mod api;
mod cli;
mod controller;
mod demo;
mod drivers;
mod events;
mod history;
mod http;
mod input;
mod json;
mod links;
mod memory;
mod network;
mod node;
mod plant;
mod replay;
mod sim;
mod stored;
mod wire;

use std::process::ExitCode;

use clap::Parser;

/// The whole command line, for the binary and the fuzzer. It is no API: use gRPC, or the protocols' crates.
#[doc(hidden)]
pub fn run(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> ExitCode {
    cli::Cli::parse_from(arguments).run()
}

/// Property tests give the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
