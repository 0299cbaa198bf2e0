//! A plant's devices, played at the far end of its lines by the same code that runs `[serve.*]`.
//!
//! The simulator has a bus of its own, with the plant's tags. It is what the devices hold.

mod pty;
pub(crate) mod signals;

use std::sync::Arc;

use anyhow::{Context, anyhow};
use tagway_bus::{Bus, Catalog, Reading, Timestamp, WriteQueue};
use tokio::task::JoinSet;

use self::pty::Pty;
use crate::drivers::serve::Server;
use crate::drivers::{Device, Line, Point, Port};

/// The simulated devices answer until this is dropped.
pub(crate) struct Simulator {
    pub(crate) bus: Bus,
    _tasks: JoinSet<()>,
    _ptys: Vec<Pty>,
}

impl Simulator {
    pub(crate) async fn start(catalog: &Catalog, lines: &[(Line, Vec<Device>)]) -> anyhow::Result<Self> {
        let bus = Bus::new(unguarded(catalog)?);
        let points = || lines.iter().flat_map(|(_, devices)| devices).flat_map(|device| device.points.iter());
        let now = Timestamp::now();
        bus.publish(points().map(|point| Reading::good(point.id, signals::at_rest(&catalog[point.id]), now)));
        let mut tasks = JoinSet::new();
        tasks.spawn(keep(bus.clone(), bus.own(points().map(|point| point.id))));

        let mut ptys = Vec::new();
        for (line, devices) in lines {
            let writable = |device: &Device| {
                device.points.iter().map(|point| Point { writable: true, ..point.clone() }).collect()
            };
            let devices: Vec<Arc<[Point]>> = devices.iter().map(writable).collect();
            let mut line = line.clone();
            line.settings.make_far_end();
            let pty = match &line.settings.port {
                Port::Serial(path) if Pty::is_needed(path) => {
                    Some(Pty::create(path).with_context(|| line.name.to_string())?)
                }
                _ => None,
            };
            let mut server = Server::bind(&bus, line, &devices)
                .await
                .map_err(|error| anyhow!("{error:#}; --port LINE=PORT gives the simulator another port"))?;
            if let Some((pty, link)) = pty {
                server.attach(link);
                ptys.push(pty);
            }
            tasks.spawn(server.run());
        }
        Ok(Self { bus, _tasks: tasks, _ptys: ptys })
    }
}

/// The same tags under the same ids. A device knows nothing of the plant file's `write`, `min` and `max`.
fn unguarded(catalog: &Catalog) -> anyhow::Result<Catalog> {
    let mut copy = Catalog::default();
    for (_, tag) in catalog.iter() {
        let mut tag = tag.clone();
        (tag.writable, tag.range) = (true, None);
        copy.add(tag)?;
    }
    Ok(copy)
}

/// Keeps what masters write.
async fn keep(bus: Bus, mut writes: WriteQueue) {
    loop {
        let request = writes.next().await;
        bus.publish([Reading::good(request.id, request.value.clone(), Timestamp::now())]);
        request.answer(Ok(()));
    }
}
