//! `[node.*]`, and the keys that name a node.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use arcstr::literal;
use tagway_bus::Kind;

use super::Reader;
use super::tags::check_name;
use crate::input::{Keys, Mistake, fingerprint, suggest};
use crate::network::{Home, NodeSettings};

const USUAL_NAME: &str = "gw1";
const USUAL_GRPC: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 7410);
const MOST_NODES: usize = 256;

fn usual(name: &str, folder: &Path) -> NodeSettings {
    NodeSettings {
        name: name.into(),
        grpc: USUAL_GRPC,
        http: None,
        hosts: Vec::new(),
        data_dir: folder.join("data").join(name),
        presence: None,
    }
}

fn address(text: &str) -> Result<SocketAddr, Mistake> {
    let numeric = text.trim().trim_start_matches("http://").replacen("localhost:", "127.0.0.1:", 1);
    numeric.parse().map_err(|_| {
        Mistake::new(
            format!("{text:?} is not an address to listen on"),
            format!("write IP:PORT, as in \"{USUAL_GRPC}\""),
        )
    })
}

/// An address to listen on with no encryption or tokens. The API can start a pump.
pub(crate) fn loopback_address(text: &str) -> Result<SocketAddr, Mistake> {
    let address = address(text)?;
    if !address.ip().is_loopback() {
        let cause = format!(
            "{address} is beyond loopback, where anyone could write to the devices without both TLS and tokens"
        );
        let help = format!(
            "add [tls] and a [token.NAME] from `tagway token`; or listen on 127.0.0.1:{}; or on a network that you trust, put insecure = true at the top of the plant file",
            address.port()
        );
        return Err(Mistake::new(cause, help));
    }
    Ok(address)
}

impl Reader<'_> {
    /// Reads `[node.*]`, and gives a fingerprint of the nodes.
    pub(super) fn nodes(&mut self, plant: &mut Keys<'_>) -> u64 {
        let has_tokens = plant.named_tables("token").next().is_some();
        let is_insecure: bool = plant.get("insecure").unwrap_or_default();
        let tables: Vec<_> = plant.named_tables("node").collect();
        let are_several = tables.len() > 1;
        if are_several && has_tokens && !plant.has("tls") && !is_insecure {
            plant.error(
                "token",
                "without TLS, any client could pass for a node and need no token",
                "add [tls], and run `tagway certs`",
            );
        }
        let is_guarded = has_tokens && plant.has("tls");
        self.settle(Home::Everywhere);
        for (name, mut keys) in tables {
            check_name(name, &keys);
            let mut node = usual(name, self.folder);
            let listening = if keys.get("insecure").unwrap_or(is_insecure) || is_guarded {
                address
            } else {
                loopback_address
            };
            let grpc = keys.get_with("grpc", listening);
            node.grpc = grpc.unwrap_or(node.grpc);
            node.http = keys.get_with("http", listening);
            node.hosts = keys
                .get::<Vec<&str>>("hosts")
                .into_iter()
                .flatten()
                .map(|host| host.trim().to_lowercase())
                .collect();
            node.data_dir = keys.get::<&str>("data_dir").map_or(node.data_dir, |path| self.folder.join(path));
            keys.finish();
            if self.map.nodes.len() == MOST_NODES {
                super::report_too_many(&keys, MOST_NODES, "nodes");
                break;
            }
            if let Some(other) = self
                .map
                .nodes
                .iter()
                .find(|other| other.grpc == node.grpc && grpc.is_some() == keys.has("grpc"))
            {
                keys.error(
                    "grpc",
                    format!("{} listens on {} too", other.name, node.grpc),
                    "give each node a `grpc` of its own",
                );
            } else if are_several && (node.grpc.port() == 0 || node.grpc.ip().is_unspecified()) {
                keys.error(
                    "grpc",
                    format!("the other nodes cannot call {}", node.grpc),
                    "write this node's own address, and a fixed port",
                );
            }
            if are_several {
                let online = self.tags.add_own(
                    name,
                    "_online",
                    Kind::Bool,
                    literal!("Whether the node answers the one that you ask"),
                    &keys,
                );
                let problem = self.tags.add_own(
                    name,
                    "_problem",
                    Kind::String,
                    literal!("Why not, or in what its plant file differs"),
                    &keys,
                );
                node.presence = online.zip(problem).map(Into::into);
            }
            self.map.nodes.push(node);
        }
        if self.map.nodes.is_empty() {
            self.map.nodes.push(usual(USUAL_NAME, self.folder));
        }
        fingerprint(&self.map.nodes)
    }

    pub(super) fn find_node(&self, name: &str) -> Result<usize, Mistake> {
        let names = self.map.nodes.iter().map(|node| node.name.as_str());
        self.map
            .find(name)
            .ok_or_else(|| Mistake::new(format!("there is no node {name:?}"), suggest(name, names)))
    }

    /// Reads a section's `node = "NAME"`, and makes that node the home of the tags that are added next.
    pub(super) fn read_node_key(&mut self, keys: &mut Keys<'_>) -> usize {
        if self.map.nodes.len() > 1 {
            keys.require("node", &format!("{:?}", self.map.nodes[0].name));
        }
        let node = keys.get_with("node", |name| self.find_node(name)).unwrap_or(0);
        self.settle(Home::Node(node));
        node
    }

    /// Says whose the tags are that are added next.
    pub(super) fn settle(&mut self, home: Home) {
        self.map.settle(self.tags.unsettled.drain(..), home);
    }
}
