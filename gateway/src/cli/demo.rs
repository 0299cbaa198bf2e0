//! `tagway demo`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use tokio::signal::unix::{SignalKind, signal};

use super::{output, stop_signal};
use crate::demo::{self, Running};
use crate::plant::loopback_address;

#[derive(Args)]
pub(super) struct Demo {
    /// Where the gateway listens for gRPC
    #[arg(long, default_value = demo::USUAL_GRPC, value_parser = loopback_address, value_name = "ADDRESS")]
    grpc: SocketAddr,
    /// Where the console is; the port after gRPC's if not given
    #[arg(long, value_parser = loopback_address, value_name = "ADDRESS")]
    http: Option<SocketAddr>,
    /// Run nothing, and leave the demo's plant files in this folder
    #[arg(long, value_name = "DIR", conflicts_with_all = ["grpc", "http"])]
    write: Option<PathBuf>,
}

impl Demo {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let program = std::env::args().next().unwrap_or_else(|| "tagway".into());
        if let Some(folder) = self.write {
            let plant = demo::write(&folder, &[])?.display().to_string();
            let runs = demo::NODES.map(|node| format!("  {program} run {plant} --node {node}"));
            return Ok(output::lines([format!(
                "The demo's plant is in {plant}. To run it, each in a terminal of its own:\n\n  {program} sim {plant}\n{}",
                runs.join("\n")
            )])?);
        }
        let (stop, mut hangups) = (stop_signal()?, signal(SignalKind::hangup())?);
        let next_port = if self.grpc.port() == 0 { 0 } else { self.grpc.port().wrapping_add(1) };
        let running =
            Running::start(self.grpc, self.http.unwrap_or((self.grpc.ip(), next_port).into())).await?;
        output::lines([welcome(&program, &running)])?;
        let stop = async {
            tokio::select! { () = stop => {}, _ = hangups.recv() => {} }
        };
        running.run_until(stop, |news| drop(output::lines([news]))).await
    }
}

fn welcome(program: &str, running: &Running) -> String {
    let Running { grpc, http, .. } = running;
    let server = if grpc.to_string() == demo::USUAL_GRPC {
        String::new()
    } else {
        format!("     export TAGWAY_SERVER=http://{grpc}\n\n")
    };
    format!(
        "A pump is emptying a tank. A Lomikont, a Modbus meter and I/O module, a HART transmitter and a
CAN drive watch and drive it, and a hot-standby pair of controllers runs it.

  The console   http://{http}
  gRPC          http://{grpc}

Open the console, and try these in another terminal:

{server}  1. Kill the primary controller. The standby takes over, and the pump runs on.
     kill -9 {}
  2. Slow the pump down. The level rises until its alarm comes.
     {program} set recipe.speed 600
  3. Stop the pump, and follow its cyclogram through the purge.
     {program} set panel.run off

Ctrl-C stops the demo.",
        running.primary_process()
    )
}
