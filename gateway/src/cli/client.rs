//! The commands that read and write the tags of a running node.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::Args;
use tagway_bus::Kind;
use tagway_proto::v1 as pb;
use tonic::{Code, Streaming};

use super::connection::{Client, Connection, plainly};
use super::output;
use crate::input::{self, printable};
use crate::{json, wire};

#[derive(Args)]
pub(super) struct Patterns {
    /// Tag names, in which * matches any run of characters; all tags if none
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Patterns {
    pub(super) async fn tags(self) -> anyhow::Result<()> {
        let tags = browse(&mut self.connection.open().await?, &self.patterns).await?;
        Ok(output::tags(tags.into_iter(), self.connection.json)?)
    }

    pub(super) async fn get(self) -> anyhow::Result<()> {
        let mut client = self.connection.open().await?;
        // Unlike Read, a subscription's first picture can be of any size.
        let mut stream = subscribe(
            &mut client,
            pb::SubscribeRequest { patterns: self.patterns.clone(), ..Default::default() },
        )
        .await?;
        let mut samples = Vec::new();
        loop {
            let message = next(&mut stream).await?;
            samples.extend(message.samples);
            if !message.partial {
                break;
            }
        }
        drop(stream);
        if self.connection.json {
            return Ok(output::lines(samples.iter().map(json::sample))?);
        }
        let units = units(&browse(&mut client, &self.patterns).await?);
        let rows = samples.into_iter().map(|sample| {
            let (value, unit) =
                (output::text(sample.value.as_ref()), units.get(&sample.id).cloned().unwrap_or_default());
            [
                sample.tag.clone(),
                value,
                unit,
                output::quality(&sample),
                json::time(sample.time, 0),
                sample.reason,
            ]
        });
        Ok(output::table(["TAG", "VALUE", "UNIT", "QUALITY", "SINCE", "REASON"], rows)?)
    }
}

#[derive(Args)]
pub(super) struct Watch {
    #[command(flatten)]
    of: Patterns,
    /// Print a tag at most this often, such as 1s
    #[arg(long, value_parser = input::duration, value_name = "DURATION")]
    min_interval: Option<Duration>,
    /// Print a number only when it has moved by more than this
    #[arg(long, default_value_t = 0.0, value_name = "NUMBER")]
    deadband: f64,
}

impl Watch {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let Patterns { patterns, connection } = self.of;
        let mut client = connection.open().await?;
        let tags = if connection.json { Vec::new() } else { browse(&mut client, &patterns).await? };
        let (width, units) =
            (tags.iter().map(|tag| tag.name.chars().count()).max().unwrap_or(0), units(&tags));
        let min_interval = self.min_interval.map(TryInto::try_into).transpose()?;
        let mut stream = subscribe(
            &mut client,
            pb::SubscribeRequest { patterns, min_interval, deadband: self.deadband, compact: false },
        )
        .await?;
        let line = |sample: &pb::Sample| {
            let (time, value) = (json::time(sample.time, 3), output::text(sample.value.as_ref()));
            let unit = units.get(&sample.id).map_or(String::new(), |unit| format!(" {unit}"));
            let doubt = if sample.reason.is_empty() {
                String::new()
            } else {
                format!("  {}: {}", output::quality(sample), sample.reason)
            };
            printable(&format!("{time}  {:<width$}  {value}{unit}{doubt}", sample.tag)).into_owned()
        };
        loop {
            let message = next(&mut stream).await?;
            if message.skipped > 0 {
                output::note(&format!(
                    "{} changes were skipped, because the output was not read in time\n",
                    message.skipped
                ));
            }
            match connection.json {
                true => output::lines(message.samples.iter().map(json::sample))?,
                false => output::lines(message.samples.iter().map(line))?,
            }
        }
    }
}

#[derive(Args)]
pub(super) struct Assignment {
    /// The tag's whole name
    tag: String,
    /// A number, true or false, or text, as the tag's type requires
    #[arg(allow_negative_numbers = true)]
    value: String,
    #[command(flatten)]
    connection: Connection,
}

impl Assignment {
    pub(super) async fn set(self) -> anyhow::Result<()> {
        let mut client = self.connection.open().await?;
        let writes = vec![self.typed(&mut client).await?];
        let response =
            client.write(pb::WriteRequest { writes }).await.map_err(|status| match status.code() {
                Code::PermissionDenied | Code::Unauthenticated => plainly(status),
                _ => plainly(status).context("outcome unknown"),
            })?;
        report(&mut client, response.into_inner(), self.connection.json).await
    }

    pub(super) async fn force(self) -> anyhow::Result<()> {
        let mut client = self.connection.open().await?;
        let forces = vec![self.typed(&mut client).await?];
        let response = client.force(pb::ForceRequest { forces }).await.map_err(plainly)?;
        report(&mut client, response.into_inner(), self.connection.json).await
    }

    async fn typed(&self, client: &mut Client) -> anyhow::Result<pb::TagValue> {
        let kind = match exactly(client, &self.tag).await?.r#type() {
            pb::Type::Bool => Kind::Bool,
            pb::Type::String => Kind::String,
            _ => Kind::Double,
        };
        let value = input::value(&self.value, kind);
        Ok(pb::TagValue {
            tag: self.tag.clone(),
            value: Some(wire::value(&value.with_context(|| self.tag.clone())?)),
        })
    }
}

#[derive(Args)]
pub(super) struct Release {
    /// The tag's whole name
    tag: String,
    #[command(flatten)]
    connection: Connection,
}

impl Release {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let mut client = self.connection.open().await?;
        let tags = vec![exactly(&mut client, &self.tag).await?.name];
        let response = client.unforce(pb::UnforceRequest { tags }).await.map_err(plainly)?;
        report(&mut client, response.into_inner(), self.connection.json).await
    }
}

/// Prints how a write ended, and for people what the tag holds now.
async fn report(client: &mut Client, response: pb::WriteResponse, as_json: bool) -> anyhow::Result<()> {
    let result = response.results.first().context("the node gave no result")?;
    let mut line = None;
    if as_json {
        line = Some(json::write_result(result).to_string());
    } else if result.ok {
        // The write is done, so a failure to show it must not look like a failed write.
        let now = client.read(pb::ReadRequest { patterns: vec![result.tag.clone()] }).await;
        let now = now.ok().and_then(|response| response.into_inner().samples.pop());
        line = now.map(|now| {
            format!("{} = {} ({})", now.tag, output::text(now.value.as_ref()), output::quality(&now))
        });
    }
    let printed = output::lines(line);
    if !result.ok {
        bail!("{}: {}", result.tag, result.error);
    }
    Ok(printed?)
}

async fn exactly(client: &mut Client, name: &str) -> anyhow::Result<pb::Tag> {
    if name.contains('*') {
        bail!("{name:?} is a pattern; name one tag");
    }
    browse(client, &[name.to_owned()]).await?.pop().context("no tag matches")
}

async fn browse(client: &mut Client, patterns: &[String]) -> anyhow::Result<Vec<pb::Tag>> {
    let (mut tags, mut page_token) = (Vec::new(), String::new());
    loop {
        let request = pb::BrowseRequest { patterns: patterns.to_vec(), page_size: u32::MAX, page_token };
        let page = client.browse(request).await.map_err(plainly)?.into_inner();
        tags.extend(page.tags);
        page_token = page.next_page_token;
        match (page_token.is_empty(), tags.is_empty()) {
            (false, _) => {}
            (true, false) => return Ok(tags),
            (true, true) => bail!("no tag matches"),
        }
    }
}

fn units(tags: &[pb::Tag]) -> HashMap<u32, String> {
    tags.iter().filter(|tag| !tag.unit.is_empty()).map(|tag| (tag.id, tag.unit.clone())).collect()
}

async fn subscribe(
    client: &mut Client,
    request: pb::SubscribeRequest,
) -> anyhow::Result<Streaming<pb::SubscribeResponse>> {
    Ok(client.subscribe(request).await.map_err(plainly)?.into_inner())
}

async fn next(stream: &mut Streaming<pb::SubscribeResponse>) -> anyhow::Result<pb::SubscribeResponse> {
    stream.message().await.map_err(plainly)?.context("the node ended the stream")
}
