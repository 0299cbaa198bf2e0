//! The commands that take a plant: `check`, `run`, `reload` and `sim`.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use clap::Args;
use tagway_proto::v1 as pb;
use tokio::signal::unix::{SignalKind, signal};

use super::connection::{Connection, plainly};
use super::{LogFormat, output, start_log, stop_signal};
use crate::api::Reload;
use crate::drivers;
use crate::events::Actor;
use crate::input::{Problems, printable, suggest};
use crate::node::Node;
use crate::plant::Plant;
use crate::sim::{Simulator, signals};
use crate::wire;

#[derive(Args)]
pub(super) struct Check {
    /// The plant file
    plant: PathBuf,
    /// Print the plant's tags, one JSON object a line
    #[arg(long)]
    json: bool,
}

impl Check {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let plant = load(&self.plant)?;
        if self.json {
            return Ok(output::tags(plant.catalog.iter().map(|(id, tag)| wire::tag(id, tag)), true)?);
        }
        let devices = || plant.lines.iter().flat_map(|(_, devices)| devices);
        let counts = [
            (if plant.map.nodes.len() > 1 { plant.map.nodes.len() } else { 0 }, "node"),
            (plant.lines.len(), "line"),
            (devices().count(), "device"),
            (devices().map(|device| device.points.len()).sum::<usize>() + plant.memory.len(), "tag"),
            (plant.links.iter().map(|links| links.links.len()).sum(), "link"),
            (plant.controllers.len(), "controller"),
            (plant.serves.len(), "served port"),
            (plant.alarms.len(), "alarm"),
            (plant.tokens.0.len(), "token"),
        ];
        let counts = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, thing)| format!("{count} {thing}{}", if *count == 1 { "" } else { "s" }));
        Ok(output::lines([format!(
            "{} is sound: {}",
            self.plant.display(),
            counts.collect::<Vec<_>>().join(", ")
        )])?)
    }
}

#[derive(Args)]
pub(super) struct Run {
    /// The plant file
    plant: PathBuf,
    /// Which of the plant's nodes this is
    #[arg(long, env = "TAGWAY_NODE", value_name = "NAME")]
    node: Option<String>,
    /// The form of the log on standard error
    #[arg(long, default_value = "text", env = "TAGWAY_LOG", value_name = "FORMAT")]
    log: LogFormat,
    /// Also stop when standard input ends, so as not to outlive the demo
    #[arg(long, hide = true)]
    tethered: bool,
}

impl Run {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (stop, mut hangups) = (stop_signal()?, signal(SignalKind::hangup())?);
        let plant = load(&self.plant)?;
        let names =
            plant.map.nodes.iter().map(|node| format!("`{}`", node.name)).collect::<Vec<_>>().join(", ");
        let me = match self.node {
            Some(name) => plant
                .map
                .find(&name)
                .with_context(|| format!("there is no node {name:?}; the plant has {names}"))?,
            None if plant.map.nodes.len() == 1 => 0,
            None => bail!("say with --node which of the plant's nodes this is: {names}"),
        };
        let _log = start_log(self.log);
        let node = Node::start(self.plant, plant, me).await?;
        if self.tethered {
            std::thread::spawn(|| {
                drop(std::io::copy(&mut std::io::stdin(), &mut std::io::sink()));
                rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::TERM)
            });
        }
        tokio::spawn(super::systemd::report(node.network.bus.clone()));
        let reloader = node.reloader.clone();
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                // The node logs how it went.
                let actor = Actor { origin: "SIGHUP".into(), ..Actor::default() };
                drop(reloader.send(Reload { actor, answer: tokio::sync::oneshot::channel().0 }).await);
            }
        });
        node.run_until(stop).await
    }
}

#[derive(Args)]
pub(super) struct Sim {
    /// The plant file
    plant: PathBuf,
    /// Where the far end of a line is, if not at the port in the plant file
    #[arg(long, value_name = "LINE=PORT")]
    port: Vec<String>,
}

impl Sim {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let stop = stop_signal()?;
        let mut plant = load(&self.plant)?;
        if plant.lines.is_empty() {
            bail!("the plant has no lines to simulate");
        }
        for far_end in &self.port {
            let (name, port) = far_end
                .split_once('=')
                .with_context(|| format!("--port takes LINE=PORT, and not {far_end:?}"))?;
            let Some(index) = plant.lines.iter().position(|(line, _)| line.name == name) else {
                bail!(
                    "there is no line {name:?}; {}",
                    suggest(name, plant.lines.iter().map(|(line, _)| line.name.as_str()))
                );
            };
            let line = &mut plant.lines[index].0;
            (line.settings.prefix, line.settings.port) =
                drivers::protocol(line.protocol)?.port(port, Path::new(""))?;
        }
        let _log = start_log(LogFormat::Text);
        let simulator = Simulator::start(&plant.catalog, &plant.lines).await?;
        let devices = plant.lines.iter().flat_map(|(_, devices)| devices);
        let ids: Vec<_> = devices.flat_map(|device| device.points.iter().map(|point| point.id)).collect();
        tokio::select! {
            () = signals::wander(&simulator.bus, &plant.catalog, &ids) => {}
            () = stop => {}
        }
        Ok(())
    }
}

pub(super) async fn reload(connection: Connection) -> anyhow::Result<()> {
    let done = match connection.open().await?.reload(pb::ReloadRequest {}).await {
        Err(status) if status.code() == tonic::Code::FailedPrecondition => {
            status.message().lines().for_each(|line| output::note(&format!("{}\n", printable(line))));
            bail!("nothing has changed");
        }
        other => other.map_err(plainly)?.into_inner(),
    };
    done.warnings.lines().for_each(|line| output::note(&format!("{}\n", printable(line))));
    match (connection.json, done.changes.is_empty()) {
        (true, _) => output::lines([serde_json::json!({"changes": done.changes})])?,
        (false, true) => output::lines(["nothing had changed"])?,
        (false, false) => output::lines(done.changes.iter().map(|change| printable(change)))?,
    }
    ensure!(
        !done.changes.iter().any(|change| change.contains(": cannot start: ")),
        "the rest has been applied"
    );
    Ok(())
}

/// Prints every error and warning.
pub(super) fn load(path: &Path) -> anyhow::Result<Plant> {
    let problems = Problems::default();
    let plant = Plant::load(path, None, &problems)?;
    output::note(&problems.to_string());
    plant.with_context(|| format!("{} has errors", path.display()))
}
