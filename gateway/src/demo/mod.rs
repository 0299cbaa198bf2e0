//! A small living plant: simulated devices with a [`process`] behind them, and three real nodes as child processes.

mod process;

use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, bail};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use tokio::time::{Instant, timeout};

use self::process::Process;
use crate::input::Problems;
use crate::plant::Plant;
use crate::sim::Simulator;

pub(crate) const USUAL_GRPC: &str = "127.0.0.1:7410";
/// In the order that they start. The pair prefers the first of its two.
pub(crate) const NODES: [&str; 3] = ["gateway", "plc-a", "plc-b"];
const FILES: [(&str, &str); 3] = [
    ("plant.toml", include_str!("plant.toml")),
    ("cobra.cyclogram.toml", include_str!("cobra.cyclogram.toml")),
    ("drive.dbc", include_str!("drive.dbc")),
];
/// The plant file's: the gateway's two, the pair's, and the I/O module's.
const ADDRESSES: [&str; 5] =
    [USUAL_GRPC, "127.0.0.1:7411", "127.0.0.1:7420", "127.0.0.1:7430", "127.0.0.1:5021"];
/// How long a node that has been killed stays away.
const ABSENCE: Duration = Duration::from_secs(10);

/// Puts `addresses` in the place of [`ADDRESSES`], and gives the plant file's path. It overwrites nothing.
pub(crate) fn write(folder: &Path, addresses: &[SocketAddr]) -> anyhow::Result<PathBuf> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    if let Some(taken) = FILES.iter().map(|(name, _)| folder.join(name)).find(|path| path.exists()) {
        bail!("{} exists already; name another folder", taken.display());
    }
    let line = |line: &str| {
        let found = ADDRESSES.iter().zip(addresses).find(|(usual, _)| line.contains(**usual));
        found.map_or_else(|| line.to_owned(), |(usual, address)| line.replace(usual, &address.to_string()))
    };
    for (name, text) in FILES {
        let (path, text) = (folder.join(name), text.split_inclusive('\n').map(line).collect::<String>());
        std::fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(folder.join(FILES[0].0))
}

/// Dropping it kills the nodes, and removes their files.
pub(crate) struct Running {
    pub(crate) grpc: SocketAddr,
    pub(crate) http: SocketAddr,
    /// Each node's process, or when it is to be started again.
    nodes: Vec<Result<Child, Instant>>,
    simulator: Simulator,
    process: Process,
    plant: PathBuf,
    _folder: tempfile::TempDir,
}

impl Running {
    /// Returns when the gateway answers.
    pub(crate) async fn start(grpc: SocketAddr, http: SocketAddr) -> anyhow::Result<Self> {
        let listen = |(address, flag): (SocketAddr, &str)| {
            TcpListener::bind(address).with_context(|| format!("cannot listen on {address} (is a demo or a node running already? {flag} 127.0.0.1:0 takes a free port)"))
        };
        let any = (SocketAddr::from(([127, 0, 0, 1], 0)), "--grpc");
        let listeners: Vec<_> = [(grpc, "--grpc"), (http, "--http"), any, any, any]
            .into_iter()
            .map(listen)
            .collect::<Result<_, _>>()?;
        let addresses: Vec<_> = listeners.iter().map(TcpListener::local_addr).collect::<Result<_, _>>()?;
        drop(listeners);

        let (folder, problems) =
            (tempfile::Builder::new().prefix("tagway-demo-").tempdir()?, Problems::default());
        let path = write(folder.path(), &addresses)?;
        let plant = Plant::load(&path, None, &problems)?.with_context(|| problems.to_string())?;
        let (simulator, mut process) =
            (Simulator::start(&plant.catalog, &plant.lines).await?, Process::default());
        process.step(&simulator.bus)?;
        let nodes = futures_util::future::try_join_all(NODES.map(|node| start_node(&path, node)))
            .await?
            .into_iter()
            .map(Ok)
            .collect();
        Ok(Self {
            grpc: addresses[0],
            http: addresses[1],
            nodes,
            simulator,
            process,
            plant: path,
            _folder: folder,
        })
    }

    pub(crate) fn primary_process(&self) -> u32 {
        self.nodes[1].as_ref().ok().and_then(Child::id).unwrap_or_default()
    }

    /// `tell` hears of nodes that end, and that are back.
    pub(crate) async fn run_until(
        mut self,
        signal: impl Future<Output = ()>,
        tell: impl Fn(String),
    ) -> anyhow::Result<()> {
        let (mut steps, mut signal) = (tokio::time::interval(process::STEP), std::pin::pin!(signal));
        loop {
            tokio::select! {
                () = &mut signal => break,
                _ = steps.tick() => self.process.step(&self.simulator.bus)?,
            }
            for (node, name) in self.nodes.iter_mut().zip(NODES) {
                match node.as_mut().map(Child::try_wait) {
                    Ok(Ok(Some(_))) => {
                        tell(format!("{name} has ended. It comes back in {} s.", ABSENCE.as_secs()));
                        *node = Err(Instant::now() + ABSENCE);
                    }
                    Err(back) if *back <= Instant::now() => {
                        let child = start_node(&self.plant, name).await?;
                        tell(format!("{name} is back, as process {}.", child.id().unwrap_or_default()));
                        *node = Ok(child);
                    }
                    _ => {}
                }
            }
        }
        for child in self.nodes.iter_mut().rev().flatten() {
            // Waiting closes its standard input, which asks it to stop.
            if timeout(Duration::from_secs(3), child.wait()).await.is_err() {
                child.kill().await?;
            }
        }
        Ok(())
    }
}

/// In a process group of its own, so that Ctrl-C reaches only us.
async fn start_node(plant: &Path, name: &str) -> anyhow::Result<Child> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["run", "--tethered", "--log", "text", "--node", name])
        .arg(plant)
        .env_remove("NOTIFY_SOCKET");
    let mut child =
        command.stdin(Stdio::piped()).stderr(Stdio::piped()).process_group(0).kill_on_drop(true).spawn()?;
    let (mut log, mut last) =
        (BufReader::new(child.stderr.take().context("it has no log")?).lines(), String::new());
    while !last.contains("gRPC on ") {
        let Some(line) = log.next_line().await? else { bail!("{name} has not started: {last}") };
        last = line;
    }
    tokio::spawn(async move { while let Ok(Some(_)) = log.next_line().await {} });
    Ok(child)
}
