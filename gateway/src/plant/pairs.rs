//! Where a controller runs: its `node` or `nodes`, its times, and `[cluster]`.

use std::time::Duration;

use tagway_bus::{Kind, Tag};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use super::Reader;
use crate::controller::{Arbiter, Controller, USUAL_HOLD, USUAL_TAKEOVER};
use crate::input::{Keys, Mistake, fingerprint};
use crate::network::{Home, Seat, digest};

const MILLISECOND: Duration = Duration::from_millis(1);
/// A primary that has lost its outputs needs this many times `takeover` to hand over.
const TAKEOVERS_IN_A_HOLD: u32 = 5;

/// `[cluster]`.
#[derive(Default)]
pub(super) struct Cluster {
    etcd: Vec<Endpoint>,
    prefix: String,
    fingerprint: u64,
}

/// The keys of a controller that say where it runs.
pub(super) struct Placing {
    pub(super) nodes: Vec<usize>,
    pub(super) hold: Duration,
    pub(super) takeover: Duration,
}

impl Reader<'_> {
    pub(super) fn cluster(&self, plant: &mut Keys<'_>) -> Cluster {
        let Some(mut keys) = plant.table("cluster") else { return Cluster::default() };
        let [ca, certificate, key] = ["ca", "certificate", "key"].map(|key| {
            keys.get_with(key, |path: &str| {
                crate::access::read_pem(&self.folder.join(path))
                    .map_err(|error| Mistake::new(format!("cannot read {path}: {error}"), "name a PEM file"))
            })
        });
        if keys.has("certificate") != keys.has("key") {
            keys.error("", "`certificate` and `key` go together", "add the other");
        }
        let mut tls = ca.map(|ca| ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ca)));
        if let Some((certificate, key)) = certificate.zip(key) {
            tls = tls.map(|tls| tls.identity(Identity::from_pem(certificate, key)));
        }
        let member = |url: &str| {
            let wrong = |cause: &dyn std::fmt::Display| {
                Mistake::new(
                    format!("{url:?}: {cause}"),
                    "write one such as \"http://10.0.0.5:2379\"; https needs `ca`",
                )
            };
            let endpoint = Endpoint::from_shared(url.to_owned()).map_err(|error| wrong(&error))?;
            match (endpoint.uri().scheme_str(), &tls) {
                (Some("http"), None) => Ok(endpoint),
                (Some("https"), Some(tls)) => endpoint
                    .tls_config(tls.clone())
                    .map_err(|error| wrong(&format!("{:#}", anyhow::Error::from(error)))),
                _ => Err(wrong(&"it must be https with `ca`, and http without")),
            }
        };
        let etcd = keys
            .get_with("etcd", |urls: Vec<&str>| urls.into_iter().map(member).collect())
            .unwrap_or_default();
        let prefix = keys.get::<&str>("prefix").unwrap_or("tagway").into();
        keys.finish();
        Cluster { etcd, prefix, fingerprint: keys.fingerprint() }
    }

    pub(super) fn placing(&mut self, keys: &mut Keys<'_>) -> Placing {
        let pair = keys.get_with("nodes", |names: Vec<&str>| match names[..] {
            [first, second] if first != second => Ok(vec![self.find_node(first)?, self.find_node(second)?]),
            _ => Err(Mistake::new("a pair is two nodes", "list two, or write node = \"NAME\"")),
        });
        let nodes = if keys.has("nodes") && !keys.has("node") {
            pair.unwrap_or(vec![0])
        } else {
            vec![self.read_node_key(keys)]
        };
        if keys.has("nodes") && keys.has("node") {
            keys.error("nodes", "it has both `node` and `nodes`", "keep one");
        }
        let hold = keys.duration("hold", 50 * MILLISECOND..=3_600_000 * MILLISECOND).unwrap_or(USUAL_HOLD);
        let longest = hold / TAKEOVERS_IN_A_HOLD;
        let takeover =
            keys.duration("takeover", 10 * MILLISECOND..=longest).unwrap_or(USUAL_TAKEOVER.min(longest));
        Placing { nodes, hold, takeover }
    }

    /// Adds the tags of its roles, and makes it the home of the tags that are added next.
    pub(super) fn seat(&mut self, controller: &mut Controller, keys: &Keys<'_>) -> Option<()> {
        self.settle(Home::Everywhere);
        let roles = [
            ("_primary", Kind::String, "The node that runs it. Writing the standby's name switches over"),
            ("_standby", Kind::String, "The node that is in step, and can take over"),
            ("_epoch", Kind::Uint, "It rises with each change of roles"),
        ];
        let [primary, standby, epoch] = roles.map(|(name, kind, description)| {
            let mut tag = Tag::new(format!("{}.{name}", controller.name), kind);
            (tag.description, tag.writable) =
                (description.into(), name == "_primary" && controller.is_pair());
            self.tags.add_whole(tag, keys)
        });
        let Controller { name, nodes, hold, .. } = controller;
        let seat = Seat {
            name: name.clone(),
            nodes: nodes.clone(),
            hold: *hold,
            roles: [primary?, standby?, epoch?],
        };
        let former = self.map.seats.iter().position(|former| former.name == seat.name);
        controller.seat = former.unwrap_or(self.map.seats.len());
        match former {
            Some(index) => self.map.seats[index] = seat,
            None => self.map.seats.push(seat),
        }
        self.settle(Home::Controller(controller.seat));
        Some(())
    }

    /// Chooses a pair's arbiter, and notes what its nodes must agree on. Its outputs are known by now.
    pub(super) fn complete(&mut self, controller: &mut Controller, cluster: &Cluster, keys: &Keys<'_>) {
        let outsider = (0..self.map.nodes.len()).find(|node| !controller.nodes.contains(node));
        controller.arbiter = match &controller.output_nodes()[..] {
            _ if !controller.is_pair() => None,
            _ if !cluster.etcd.is_empty() => Some(Arbiter::Etcd {
                members: cluster.etcd.clone(),
                key: format!("{}/{}", cluster.prefix, controller.name),
            }),
            [] => Some(Arbiter::Embedded(outsider.unwrap_or(controller.nodes[0]))),
            [node] => Some(Arbiter::Embedded(*node)),
            _ => {
                keys.error(
                    "nodes",
                    "this pair has outputs on several nodes, so none of them can be its arbiter",
                    "add [cluster] with etcd = [\"http://HOST:2379\"]",
                );
                None
            }
        };
        let arbiter = match &controller.arbiter {
            Some(Arbiter::Embedded(node)) if controller.nodes.contains(node) => {
                let name = &self.map.nodes[*node].name;
                keys.warning(
                    "nodes",
                    format!("the arbiter is on {name}, so the pair does not outlive that node"),
                    "put the outputs on a third node",
                );
                name.as_str()
            }
            Some(Arbiter::Embedded(node)) => &self.map.nodes[*node].name,
            Some(Arbiter::Etcd { key, .. }) => key,
            None => "",
        };
        controller.placing = fingerprint((
            &controller.nodes,
            controller.is_pair().then_some((arbiter, controller.takeover, cluster.fingerprint)),
        ));
        let (catalog, Controller { cycle, hold, takeover, .. }) = (self.tags.catalog(), &*controller);
        let variable = |index: usize| controller.programs.program.variables()[index].name.to_uppercase();
        let (mut lines, mut scanning) =
            (vec![format!("{hold:?} {takeover:?} {arbiter}")], vec![format!("{cycle:?}")]);
        lines.extend(controller.nodes.iter().map(|&node| self.map.nodes[node].name.to_string()));
        scanning.extend(controller.inputs.iter().map(|own| {
            format!("{} {} {:?} {:?}", variable(own.variable), catalog[own.tag].name, own.on_bad, own.scaling)
        }));
        lines.extend(controller.outputs.iter().map(|own| {
            format!(
                "{} {} {:?} {:?}",
                variable(own.variable),
                catalog[own.tag].name,
                own.on_stop,
                own.scaling
            )
        }));
        controller.settings = lines.iter().fold(0, |before, line| digest(before, line));
        controller.behaviour =
            scanning.iter().fold(controller.programs.digest, |before, line| digest(before, line));
        let table = scanning.iter().fold(controller.settings, |before, line| digest(before, line));
        self.map.parts.insert(format!("[controller.{}]", controller.name), table);
        self.map.parts.insert(format!("the programs of {}", controller.name), controller.programs.digest);
    }
}
