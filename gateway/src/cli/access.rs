//! `tagway certs` and `tagway token`.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Args;
use serde_json::json;

use super::output;
use crate::access::{Role, certificates, new_secret};

#[derive(Args)]
pub(super) struct Certs {
    /// The plant file
    plant: PathBuf,
}

impl Certs {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let plant = super::plant::load(&self.plant)?;
        let folder =
            plant.tls.with_context(|| format!("{} has no [tls] table; add one", self.plant.display()))?;
        let mut nodes = Vec::new();
        for node in &plant.map.nodes {
            let listening = [Some(node.grpc), node.http].into_iter().flatten().map(|address| address.ip());
            let (anywhere, own): (Vec<_>, Vec<_>) = listening.partition(|address| address.is_unspecified());
            ensure!(
                anywhere.is_empty()
                    || !node.hosts.is_empty()
                    || own.iter().any(|address| !address.is_loopback()),
                "{} listens on every address, so say by which it is called: add hosts = [\"10.0.0.5\"] to its table",
                node.name
            );
            let names = own
                .iter()
                .map(ToString::to_string)
                .chain(node.hosts.clone())
                .chain(["localhost".into(), "127.0.0.1".into()]);
            nodes.push((node.name.as_str(), Vec::from_iter(std::collections::BTreeSet::from_iter(names))));
        }
        let made = certificates::make(&folder, &nodes)?;
        let advice = match made.is_empty() {
            true => {
                "Every node has its certificate. After a change of a node's addresses or hosts, remove its .pem file and run this again."
            }
            false => {
                "Give each node ca.pem and its own two files, and clients ca.pem. Keep ca.key on none of them."
            }
        };
        Ok(output::lines(made.iter().map(|path| format!("made {}", path.display())).chain([advice.into()]))?)
    }
}

#[derive(Args)]
pub(super) struct Token {
    /// Whose it is; the event log shows this
    name: String,
    /// What its bearer may do
    #[arg(long, default_value = "read")]
    role: Role,
    /// Limit it to the tags that match; give it once for each pattern
    #[arg(long, value_name = "PATTERN")]
    tags: Vec<String>,
    /// Print one JSON object, with the secret and the plant file's table
    #[arg(long)]
    json: bool,
}

impl Token {
    pub(super) fn run(self) -> anyhow::Result<()> {
        crate::plant::sound_section_name(&self.name)?;
        let (secret, hash) = new_secret()?;
        // JSON's strings are TOML's too.
        let key = if self.name.is_ascii() { self.name.clone() } else { json!(self.name).to_string() };
        let mut table = format!("\n[token.{key}]\nhash = \"{hash}\"\nrole = \"{}\"", self.role.name());
        if !self.tags.is_empty() {
            table += &format!("\ntags = {}", json!(self.tags));
        }
        if self.json {
            return Ok(output::lines([json!({"name": self.name, "secret": secret, "table": table + "\n"})])?);
        }
        output::note(&format!(
            "The secret, for --token or TAGWAY_TOKEN. It is shown only now:\n\n  {secret}\n\nThis table goes in the plant file:\n"
        ));
        Ok(output::lines([table])?)
    }
}
