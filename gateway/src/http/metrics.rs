//! `/metrics`: this node's own health, in Prometheus's text format. Process values belong in the history.

use std::collections::BTreeMap;

use axum::Extension;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use tagway_bus::{Kind, TagId, Value};

use super::guard::Refusal;
use crate::access::Caller;
use crate::api::{Outline, Service};

/// A controller's tags as metrics, in the order of [`GAUGES`](crate::controller::GAUGES).
const SCANNING: [(usize, &str, &str); 5] = [
    (0, "controller_scans_total", "Scans since the start"),
    (1, "controller_overruns_total", "Cycles that were missed"),
    (2, "controller_scan_seconds", "How long the last scan took"),
    (4, "controller_longest_scan_seconds", "The longest scan"),
    (5, "controller_lateness_seconds", "How late a scan began: the 99th percentile of the last 1,000"),
];

/// The lines of each metric, by its name.
#[derive(Default)]
struct Page(BTreeMap<&'static str, String>);

impl Page {
    fn add(&mut self, name: &'static str, help: &str, labels: &[(&str, &str)], value: impl Into<f64>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let lines = self
            .0
            .entry(name)
            .or_insert_with(|| format!("# HELP tagway_{name} {help}\n# TYPE tagway_{name} {kind}\n"));
        let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels =
            Vec::from_iter(labels.iter().map(|(label, text)| format!("{label}=\"{}\"", escaped(text))))
                .join(",");
        *lines += &format!("tagway_{name}{{{labels}}} {}\n", value.into());
    }
}

pub(super) async fn page(
    State(service): State<Service>,
    Extension(caller): Extension<Caller>,
) -> Result<impl IntoResponse, Refusal> {
    caller.require_all()?;
    let (outline, mut page) = (service.outline(), Page::default());
    node(&outline, &mut page);
    controllers(&outline, &mut page);
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        page.0.into_values().collect::<String>(),
    ))
}

fn node(outline: &Outline, page: &mut Page) {
    let (status, network) = (outline.status(), &outline.network);
    page.add(
        "build_info",
        "The node and its version",
        &[("node", network.name(network.me)), ("version", env!("CARGO_PKG_VERSION"))],
        1,
    );
    page.add("start_time_seconds", "When the node started", &[], outline.started.0 as f64 / 1e6);
    page.add("tags", "The plant's tags", &[], network.bus.catalog().len() as f64);
    page.add("forced_tags", "This node's tags that are forced, up to 1,000", &[], status.forced.len() as f64);
    for node in (0..network.nodes.len()).filter(|&node| node != network.me) {
        page.add(
            "peer_up",
            "Whether another node answers, with the same plant file",
            &[("peer", network.name(node))],
            network.problem(node).is_none(),
        );
    }
    for line in status.lines.iter().chain(&status.serves) {
        let labels = [("line", line.name.as_str()), ("protocol", &line.protocol)];
        page.add("line_up", "Whether the port is open", &labels, line.connected);
        page.add("line_requests_total", "Requests", &labels, line.requests as f64);
        page.add("line_errors_total", "Requests that failed or were refused", &labels, line.errors as f64);
    }
    for device in &status.devices {
        let labels = [("device", device.name.as_str()), ("line", &device.line)];
        page.add("device_up", "Whether the device answers", &labels, device.online);
        page.add("device_bad_tags", "The device's tags that are bad", &labels, device.bad_tags);
    }
    for alarm in &status.alarms {
        let (labels, state) =
            ([("alarm", alarm.name.as_str()), ("priority", &alarm.priority)], alarm.state.as_str());
        page.add(
            "alarm_active",
            "Whether a condition holds",
            &labels,
            matches!(state, "unacknowledged" | "acknowledged"),
        );
        page.add(
            "alarm_unacknowledged",
            "Whether it waits for an operator",
            &labels,
            matches!(state, "unacknowledged" | "cleared"),
        );
    }
    if let Some((settings, _)) = &outline.history {
        let is_well =
            network.bus.reported(settings.problems[network.me]).value == Some(Value::String("".into()));
        page.add("history_up", "Whether the history is being written", &[], is_well);
    }
}

fn controllers(outline: &Outline, page: &mut Page) {
    let network = &outline.network;
    let number = |id: TagId| network.bus.reported(id).value?.nearest(Kind::Double)?.as_f64();
    for controller in outline.controllers.iter().filter(|controller| controller.nodes.contains(&network.me)) {
        let (labels, status) =
            ([("controller", controller.name.as_str())], network.controller_status(controller.seat));
        let leads = status.primary == network.name(network.me).as_str();
        page.add("controller_running", "Whether a primary runs the programs", &labels, status.mode == "run");
        page.add("controller_primary", "Whether this node is the primary", &labels, leads);
        if controller.is_pair() {
            page.add("controller_in_step", "Whether a standby can take over", &labels, status.in_step);
        }
        for (gauge, name, help) in SCANNING.into_iter().filter(|_| leads) {
            if let Some(value) = number(controller.gauges[gauge]) {
                page.add(name, help, &labels, value);
            }
        }
    }
}
