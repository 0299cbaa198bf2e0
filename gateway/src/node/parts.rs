//! A node's share of a plant, brought in line with the plant file. A start is a reload from nothing.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use arcstr::ArcStr;
use futures_util::future::join_all;
use tagway_bus::{Reading, TagId, Timestamp};
use tokio::sync::watch;

use super::controllers::Controllers;
use super::report::Report;
use super::task::{Supervisor, Task};
use crate::access::Tokens;
use crate::alarms::{Alarm, Alarms};
use crate::api::Outline;
use crate::drivers::poll::Poller;
use crate::drivers::serve::Server;
use crate::drivers::{Device, Line, Point, RELOADED};
use crate::history::{self, Archive, Opened, Recorder, Scribe};
use crate::input::fingerprint;
use crate::links::{Legacy, Links};
use crate::memory::Memory;
use crate::network::{Interest, Network};
use crate::plant::Plant;

pub(super) struct Parts {
    network: Network,
    supervisor: Supervisor,
    /// `None` until the first plant has been applied.
    started: Option<Timestamp>,
    controllers: Controllers,
    lines: HashMap<ArcStr, (Line, Vec<Device>, Task)>,
    /// Each with the port that it really got.
    serves: HashMap<ArcStr, (Line, Task, Interest)>,
    links: Option<(u64, Task<Legacy>)>,
    link_interest: Option<Interest>,
    memory: Memory,
    /// The owners of memory tags, and of the tags that are elsewhere.
    owners: Vec<Task>,
    alarms: Option<Task<Alarms>>,
    history: Option<(watch::Sender<Arc<history::Settings>>, Archive, Task)>,
    tokens: Tokens,
}

impl Parts {
    pub(super) fn new(network: &Network, supervisor: &Supervisor) -> Self {
        let (started, lines, serves, links, link_interest, owners, alarms, history, tokens) =
            Default::default();
        let (controllers, memory) = (Controllers::new(network, supervisor), Memory::new(&network.bus));
        let (network, supervisor) = (network.clone(), supervisor.clone());
        Self {
            network,
            supervisor,
            started,
            controllers,
            lines,
            serves,
            links,
            link_interest,
            memory,
            owners,
            alarms,
            history,
            tokens,
        }
    }

    /// Leaves running what has not changed. A reload that fails has changed nothing. Also gives what has been done.
    pub(super) async fn apply(&mut self, plant: Plant) -> anyhow::Result<(Outline, Vec<String>)> {
        let Plant {
            map,
            catalog,
            mut lines,
            mut serves,
            mut memory,
            controllers,
            links,
            mut alarms,
            history,
            tokens,
            ..
        } = plant;
        let (network, mut report) = (self.network.clone(), Report::default());
        let (is_here, data_dir) =
            (|id: TagId| map.node_of(id) == Some(network.me), &network.nodes[network.me].data_dir);
        lines.retain(|(line, _)| is_here(line.health.connected));
        serves.retain(|(line, _)| is_here(line.health.connected));
        memory.retain(|tag| is_here(tag.id));
        alarms.retain(|alarm| is_here(alarm.tags[0]));
        let (links, controllers) = (
            links.into_iter().find(|links| is_here(links.errors)),
            Vec::from_iter(controllers.into_iter().map(Arc::new)),
        );

        // What can be known to fail.
        self.try_ports(&serves)?;
        self.memory.prepare(&memory, data_dir)?;
        let history_file =
            (history.is_some() && self.history.is_none()).then(|| Scribe::open(data_dir)).transpose()?;
        self.prepare_alarms(&alarms, data_dir).await?;

        // Writers stop before the lines that they write to.
        let legacy = self.stop_writers(links.as_ref(), &serves, &mut report).await;
        self.controllers.stop_changed(&controllers, &mut report).await;
        let watchers = self.stop_alarms().await;
        self.stop_lines(&lines, &mut report).await;
        let paused = self.controllers.pause_changed(&controllers).await;

        report.note_tags(&network.bus.catalog(), &catalog);
        network.bus.replace_catalog(catalog);
        network.replace_map(map);

        // A new owner takes its tags first, and answers once the old one has answered what waited for it.
        if self.memory.is_retention_changed(&memory) {
            report.note("retained tags", "", "changed");
        }
        let writes = self.memory.succeed(&memory).await;
        let (routing, memory) = (network.route(), self.memory.clone());
        join_all(self.owners.drain(..).map(Task::finish)).await;
        self.owners =
            vec![self.supervisor.spawn(routing), self.supervisor.spawn(|stop| memory.run(writes, stop))];
        let ready = self.controllers.prepare(&controllers, paused, &mut report);
        let servers = self.bind(&serves, &mut report).await;
        if let Some(failure) = report.take_failure().filter(|_| self.started.is_none()) {
            return Err(failure);
        }

        let is_new = |(line, _): &&(Line, _)| !self.lines.contains_key(&line.name);
        let pollers = Vec::from_iter(lines.iter().filter(is_new).map(|(line, devices)| {
            (Poller::new(&network.bus, line.clone(), devices.clone()), line, devices)
        }));
        let mut watchers = watchers.unwrap_or_else(|| Alarms::new(&network.bus));
        if watchers.succeed(&network, alarms.clone()) {
            report.note("alarms", "", "changed");
        }
        self.record(history.clone(), history_file, &mut report).await;
        for (poller, line, devices) in pollers {
            report.started("line", &line.name, Ok(()));
            self.lines.insert(
                line.name.clone(),
                (line.clone(), devices.clone(), self.supervisor.spawn(|stop| poller.run(stop))),
            );
        }
        self.alarms = Some(self.supervisor.spawn(|stop| watchers.run(stop)));
        self.controllers.start(ready);
        self.start_writers(links, legacy, servers, &mut report);
        if self.tokens != tokens {
            report.note("tokens", "", "changed");
        }
        self.tokens = tokens.clone();

        let outline = Outline {
            network,
            started: *self.started.get_or_insert_with(Timestamp::now),
            lines,
            serves: serves
                .iter()
                .filter_map(|(line, _)| Some(self.serves.get(&line.name)?.0.clone()))
                .collect(),
            memory: self.memory.clone(),
            controllers,
            alarms,
            history: history.zip(self.history.as_ref().map(|(_, archive, _)| archive.clone())),
            tokens,
        };
        Ok((outline, report.into_changes()))
    }

    /// Controllers go while they can still hand over and write their outputs. Owners see a write through.
    pub(super) async fn stop(mut self) {
        (self.links, self.serves) = (None, HashMap::new());
        self.controllers.stop_changed(&[], &mut Report::default()).await;
        if let Some(alarms) = self.stop_alarms().await {
            alarms.finish().await;
        }
        join_all(self.lines.into_values().map(|(.., task)| task).chain(self.owners).map(Task::finish)).await;
        if let Some((.., task)) = self.history {
            task.finish().await;
        }
    }

    fn try_ports(&self, serves: &[(Line, Arc<[Point]>)]) -> anyhow::Result<()> {
        let held = Vec::from_iter(self.serves.values().map(|(own, ..)| own));
        serves.iter().try_for_each(|(line, _)| Server::try_port(line, &held))
    }

    /// The alarms go on being judged, whether or not their file opens.
    async fn prepare_alarms(&mut self, alarms: &[Alarm], data_dir: &Path) -> anyhow::Result<()> {
        let mut watchers = self.stop_alarms().await.unwrap_or_else(|| Alarms::new(&self.network.bus));
        let prepared = watchers.prepare(alarms, data_dir);
        self.alarms = Some(self.supervisor.spawn(|stop| watchers.run(stop)));
        prepared
    }

    async fn stop_alarms(&mut self) -> Option<Alarms> {
        self.alarms.take()?.finish().await
    }

    async fn stop_writers(
        &mut self,
        links: Option<&Links>,
        serves: &[(Line, Arc<[Point]>)],
        report: &mut Report,
    ) -> Legacy {
        let stays = |own: &Line| {
            serves.iter().any(|(line, _)| (&line.name, line.fingerprint) == (&own.name, own.fingerprint))
        };
        for (name, (_, task, _)) in Vec::from_iter(self.serves.extract_if(|_, (own, ..)| !stays(own))) {
            report.stopped("serve", &name);
            task.finish().await;
        }
        let Some((_, task)) = self.links.take_if(|(own, _)| Some(*own) != links.map(fingerprint)) else {
            return Legacy::default();
        };
        report.stopped("links", "");
        task.finish().await.unwrap_or_default()
    }

    async fn stop_lines(&mut self, lines: &[(Line, Vec<Device>)], report: &mut Report) {
        let wanted = HashMap::<_, _>::from_iter(lines.iter().map(|(line, _)| (&line.name, line.fingerprint)));
        let changed = self.lines.extract_if(|name, (line, ..)| wanted.get(name) != Some(&line.fingerprint));
        let stop = async |(_, devices, task): (Line, Vec<Device>, Task)| {
            task.finish().await;
            let (points, now) = (devices.iter().flat_map(|device| &*device.points), Timestamp::now());
            self.network
                .bus
                .publish(Vec::from_iter(points.map(|point| Reading::bad(point.id, RELOADED, now))));
        };
        join_all(changed.inspect(|(name, _)| report.stopped("line", name)).map(|(_, line)| stop(line))).await;
    }

    async fn bind(&self, serves: &[(Line, Arc<[Point]>)], report: &mut Report) -> Vec<(Server, Interest)> {
        let mut servers = Vec::new();
        for (line, points) in serves.iter().filter(|(line, _)| !self.serves.contains_key(&line.name)) {
            let server = Server::bind(&self.network.bus, line.clone(), std::slice::from_ref(points)).await;
            if let Some(server) = report.started("serve", &line.name, server) {
                servers.push((server, self.network.want(points.iter().map(|point| point.id))));
            }
        }
        servers
    }

    fn start_writers(
        &mut self,
        links: Option<Links>,
        legacy: Legacy,
        servers: Vec<(Server, Interest)>,
        report: &mut Report,
    ) {
        for (server, interest) in servers {
            let line = server.line().clone();
            self.serves
                .insert(line.name.clone(), (line, self.supervisor.spawn_endless(server.run()), interest));
        }
        self.link_interest = links.as_ref().map(|links| self.network.want(links.watched()));
        if let Some(links) = links.filter(|_| self.links.is_none()) {
            report.started("links", "", Ok(()));
            self.links = Some((
                fingerprint(&links),
                self.supervisor.spawn(|stop| links.run(self.network.bus.clone(), legacy, stop)),
            ));
        }
    }

    async fn record(
        &mut self,
        settings: Option<history::Settings>,
        file: Option<Opened>,
        report: &mut Report,
    ) {
        match (settings.map(Arc::new), file, self.history.take()) {
            (Some(settings), _, Some(running)) => {
                if running.0.send_replace(Arc::clone(&settings)) != settings {
                    report.note("history", "", "changed");
                }
                self.history = Some(running);
            }
            (Some(settings), Some(file), None) => {
                let started = Scribe::start(file, &self.network.bus, settings.problems[self.network.me]);
                self.history = report.started("history", "", started).map(|(scribe, archive)| {
                    let (sender, settings) = watch::channel(settings);
                    let recorder = Recorder::start(&self.network, scribe, settings);
                    (sender, archive, self.supervisor.spawn(|stop| recorder.run(stop)))
                });
            }
            (None, _, Some((.., task))) => {
                report.stopped("history", "");
                task.finish().await;
            }
            _ => {}
        }
    }
}
