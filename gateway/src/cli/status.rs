//! `tagway status`.

use tagway_proto::v1 as pb;

use super::connection::{Connection, plainly};
use super::output::{lines, table};
use crate::json;

pub(super) async fn run(connection: Connection) -> anyhow::Result<()> {
    let status = connection.open().await?.status(pb::StatusRequest {}).await.map_err(plainly)?.into_inner();
    if connection.json {
        lines(json::status(&status))?
    } else {
        print_tables(status)?
    }
    Ok(())
}

fn print_tables(status: pb::StatusResponse) -> std::io::Result<()> {
    let nodes = status.nodes.into_iter().map(|node| {
        let (state, tags) =
            if node.online { ("online", node.tags.to_string()) } else { ("offline", String::new()) };
        [node.name, state.into(), node.version, json::time(node.started, 0), tags, node.problem]
    });
    table(["NODE", "STATE", "VERSION", "STARTED", "TAGS", "PROBLEM"], nodes)?;
    let controllers = status.controllers.into_iter().map(|own| {
        let standby = if own.in_step { format!("{} (in step)", own.standby) } else { "none".into() };
        [own.name, own.mode, own.primary, standby, own.epoch.to_string(), own.problem]
    });
    section(["CONTROLLER", "MODE", "PRIMARY", "STANDBY", "EPOCH", "PROBLEM"], controllers)?;
    let ports = |title, ports: Vec<pb::LineStatus>| {
        let rows = ports.into_iter().map(|line| {
            let state = if line.connected { "open" } else { "down" };
            [
                line.name,
                line.protocol,
                line.port,
                state.into(),
                line.requests.to_string(),
                line.errors.to_string(),
                line.problem,
            ]
        });
        section([title, "PROTOCOL", "PORT", "STATE", "REQUESTS", "ERRORS", "PROBLEM"], rows)
    };
    ports("LINE", status.lines)?;
    let devices = status.devices.into_iter().map(|device| {
        let state = if device.online { "online" } else { "offline" };
        [
            device.name,
            device.line,
            state.into(),
            device.tags.to_string(),
            device.bad_tags.to_string(),
            device.problem,
        ]
    });
    section(["DEVICE", "LINE", "STATE", "TAGS", "BAD", "PROBLEM"], devices)?;
    ports("SERVE", status.serves)?;
    let alarms = status.alarms.into_iter().filter(|alarm| alarm.state != "normal");
    let alarms = Vec::from_iter(alarms.map(|own| {
        [own.name, own.state, own.condition, own.priority, json::time(own.since, 0), own.message]
    }));
    section(["ALARM", "STATE", "CONDITION", "PRIORITY", "SINCE", "MESSAGE"], alarms.into_iter())?;
    section(["FORCED"], status.forced.into_iter().map(|name| [name]))
}

/// A table after an empty line, or nothing if it has no rows.
fn section<const N: usize>(
    titles: [&str; N],
    rows: impl ExactSizeIterator<Item = [String; N]>,
) -> std::io::Result<()> {
    if rows.len() == 0 { Ok(()) } else { lines([""]).and_then(|()| table(titles, rows)) }
}
