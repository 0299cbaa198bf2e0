//! `tagway history` and `tagway events`.

use std::time::Duration;

use anyhow::ensure;
use clap::Args;
use prost_types::Timestamp;
use serde_json::Value as Json;
use tagway_proto::v1 as pb;

use super::connection::{Connection, plainly};
use super::output;
use crate::input::{self, printable, spreadsheet_cell};
use crate::{json, wire};

const SAMPLE_COLUMNS: [&str; 5] = ["time", "tag", "value", "quality", "reason"];
const BUCKET_COLUMNS: [&str; 8] = ["time", "tag", "min", "max", "mean", "last", "count", "coverage"];

#[derive(Args)]
pub(super) struct History {
    /// Tag names, in which * matches any run of characters; all recorded tags if none
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    /// From when: how long ago, or a time such as 2026-12-21T10:00:00Z
    #[arg(long, default_value = "1h", value_name = "WHEN")]
    since: String,
    /// Up to when; now if not given
    #[arg(long, value_parser = input::moment, value_name = "WHEN")]
    until: Option<Timestamp>,
    /// Print the minimum, maximum, mean and last value of each span of this length
    #[arg(long, value_parser = input::duration, value_name = "DURATION")]
    bucket: Option<Duration>,
    /// Print CSV that is safe to open in a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    connection: Connection,
}

impl History {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (mut client, end) = (
            self.connection.open().await?,
            self.until.unwrap_or_else(|| std::time::SystemTime::now().into()),
        );
        let bucket = self.bucket.map(TryInto::try_into).transpose()?;
        let mut request = pb::HistoryRequest {
            patterns: self.patterns.clone(),
            start: Some(self.start()?),
            end: Some(end),
            page_size: u32::MAX,
            bucket,
            ..Default::default()
        };
        loop {
            let page = client.history(request.clone()).await.map_err(plainly)?.into_inner();
            let (rows, is_first) = (
                page.samples.iter().map(json::sample).chain(page.buckets.iter().map(json::bucket)),
                request.page_token.is_empty(),
            );
            match bucket {
                _ if self.connection.json => output::lines(rows)?,
                None => self.print(SAMPLE_COLUMNS, rows, is_first)?,
                Some(_) => self.print(BUCKET_COLUMNS, rows, is_first)?,
            }
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                ensure!(
                    page.absent_nodes.is_empty(),
                    "this lacks what {} has recorded, which does not answer",
                    page.absent_nodes.join(" and ")
                );
                return Ok(());
            }
        }
    }

    /// Buckets that reach back from now begin at round times.
    fn start(&self) -> anyhow::Result<Timestamp> {
        let start = input::moment(&self.since)?;
        let length = self
            .bucket
            .filter(|_| input::duration(&self.since).is_ok())
            .map_or(1, |length| length.as_micros().max(1) as i64);
        Ok(wire::parse_time(start)
            .map_or(start, |time| wire::time(tagway_bus::Timestamp(time.0 - time.0.rem_euclid(length)))))
    }

    fn print<const N: usize>(
        &self,
        columns: [&str; N],
        rows: impl Iterator<Item = Json>,
        is_first: bool,
    ) -> std::io::Result<()> {
        let cell = |cell: &Json| match cell {
            Json::Null => String::new(),
            Json::String(text) if self.csv => spreadsheet_cell(text),
            Json::String(text) => text.clone(),
            other => other.to_string(),
        };
        let mut rows = rows.map(|row| columns.map(|column| cell(&row[column]))).peekable();
        match self.csv {
            true => output::lines(
                is_first.then(|| columns.join(",")).into_iter().chain(rows.map(|row| row.join(","))),
            ),
            false if rows.peek().is_none() => Ok(()),
            false => output::table(columns.map(str::to_uppercase).each_ref().map(String::as_str), rows),
        }
    }
}

#[derive(Args)]
pub(super) struct Events {
    /// From when: how long ago, or a time; the newest 100 if not given
    #[arg(long, value_parser = input::moment, value_name = "WHEN")]
    since: Option<Timestamp>,
    /// Stay, and print each new event
    #[arg(long, short)]
    follow: bool,
    #[command(flatten)]
    connection: Connection,
}

impl Events {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let request = pb::EventsRequest {
            start: self.since,
            follow: self.follow,
            newest: if self.since.is_none() { 100 } else { 0 },
            ..Default::default()
        };
        let (mut stream, mut absent) =
            (self.connection.open().await?.events(request).await.map_err(plainly)?.into_inner(), Vec::new());
        while let Some(message) = stream.message().await.map_err(plainly)? {
            match self.connection.json {
                true => output::lines(message.events.iter().map(json::event))?,
                false => output::lines(message.events.iter().map(line))?,
            }
            for node in message.absent_nodes.iter().filter(|node| !absent.contains(*node)) {
                output::note(&format!("{} does not answer, so its events are missing\n", printable(node)));
            }
            absent = message.absent_nodes;
        }
        Ok(())
    }
}

fn line(event: &pb::Event) -> String {
    let pb::Event { node, kind, subject, text, who, origin, .. } = event;
    let mark = if event.abnormal { '!' } else { ' ' };
    let mut line = format!("{}  {node}  {mark} {kind:<7}  {subject}: {text}", json::time(event.time, 3));
    if event.new_value.is_some() {
        line += &format!(
            ", {} -> {}",
            output::text(event.old_value.as_ref()),
            output::text(event.new_value.as_ref())
        );
    }
    if !who.is_empty() {
        line += &format!(", by {who}");
    }
    if !origin.is_empty() {
        line += &format!(", from {origin}");
    }
    printable(&line).into_owned()
}
