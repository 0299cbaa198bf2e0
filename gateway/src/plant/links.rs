//! `[[link]]`, and refusing loops of them.

use std::collections::BTreeMap;

use tagway_bus::Kind;

use super::Reader;
use super::storage::{Devices, Storage};
use crate::input::Keys;
use crate::links::{Link, Links};
use crate::network::Home;

const MOST_LINKS: usize = 10_000;

struct Edge<'a> {
    link: Link,
    from: Storage,
    to: Storage,
    keys: Keys<'a>,
}

impl Reader<'_> {
    /// A link runs on the node of its target, or else of its source.
    pub(super) fn links(&mut self, plant: &mut Keys<'_>, devices: &Devices<'_>) -> Vec<Links> {
        let tables = plant.listed_tables("link");
        if let Some(extra) = tables.get(MOST_LINKS) {
            super::report_too_many(extra, MOST_LINKS, "links");
            return Vec::new();
        }
        let edges: Vec<Edge<'_>> = tables.into_iter().filter_map(|keys| self.edge(keys, devices)).collect();
        let name = |id| &self.tags.catalog()[id].name;
        for (index, edge) in edges.iter().enumerate() {
            if let Some(other) = edges[..index].iter().find(|other| other.to.overlaps(&edge.to)) {
                let cause = format!(
                    "{} is already written by the link from {}",
                    name(edge.link.to),
                    name(other.link.from)
                );
                edge.keys.error("to", cause, "keep one of the two links");
            }
        }
        for cycle in cycles(&edges) {
            let path: Vec<_> = cycle
                .iter()
                .map(|edge| format!("{} -> {}", name(edge.link.from), name(edge.link.to)))
                .collect();
            cycle[0].keys.error(
                "",
                format!("these links form a loop: {}", path.join(", ")),
                "remove one of them",
            );
        }
        let mut by_node: BTreeMap<usize, Vec<Edge<'_>>> = BTreeMap::new();
        for edge in edges {
            let node = self.map.node_of(edge.link.to).or(self.map.node_of(edge.link.from));
            by_node.entry(node.unwrap_or(0)).or_default().push(edge);
        }
        let gather = |(node, edges): (usize, Vec<Edge<'_>>)| {
            self.settle(Home::Node(node));
            let (name, description) =
                (&self.map.nodes[node].name, arcstr::literal!("Writes by links that failed"));
            let errors =
                self.tags.add_own(name, "_link_errors", Kind::Uint, description, &edges.first()?.keys)?;
            Some(Links { links: edges.into_iter().map(|edge| edge.link).collect(), errors })
        };
        by_node.into_iter().filter_map(gather).collect()
    }

    fn edge<'a>(&self, mut keys: Keys<'a>, devices: &Devices<'_>) -> Option<Edge<'a>> {
        let [from, to] = ["from", "to"].map(|key| {
            let name = keys.require(key, "\"meter1.flow\"").get::<&str>(key)?;
            self.tags.find(name, &keys, key)
        });
        keys.finish();
        let (from, to) = (from?, to?);
        let (source, target) = (&self.tags.catalog()[from], &self.tags.catalog()[to]);
        if !target.writable {
            keys.error("to", format!("{} is read-only", target.name), "give it `write = true`");
        } else if let Some(writer) = self.tags.catalog().reserved_for(to) {
            keys.error("to", format!("{} is an output of {writer}", target.name), "an output has one owner");
        } else if (source.kind == Kind::String) != (target.kind == Kind::String) {
            keys.error(
                "to",
                format!("a {} cannot be written to a {}", source.kind, target.kind),
                "link text only to text",
            );
        }
        let ((from_storage, _), (to_storage, online)) = (devices.locate(from), devices.locate(to));
        let place = crate::input::fingerprint((
            devices.place(to),
            devices.conversion(to).map(|own| format!("{own:?}")),
        ));
        Some(Edge { link: Link { from, to, online, place }, from: from_storage, to: to_storage, keys })
    }
}

/// One loop from each tangle of links, in the direction that values travel.
fn cycles<'a, 'b>(edges: &'a [Edge<'b>]) -> Vec<Vec<&'a Edge<'b>>> {
    let fed_by =
        |index: usize| (0..edges.len()).filter(move |&other| edges[other].to.overlaps(&edges[index].from));
    let (mut visited, mut on_path) = (vec![false; edges.len()], vec![false; edges.len()]);
    let mut found = Vec::new();
    for start in 0..edges.len() {
        let mut path = Vec::new();
        let mut next = Some(start);
        loop {
            if let Some(index) = next.filter(|&index| !std::mem::replace(&mut visited[index], true)) {
                on_path[index] = true;
                path.push((index, fed_by(index)));
            }
            let Some((index, feeders)) = path.last_mut() else { break };
            next = feeders.next();
            match next {
                None => {
                    on_path[*index] = false;
                    path.pop();
                }
                Some(feeder) if on_path[feeder] => {
                    let from = path.iter().position(|(index, _)| *index == feeder).unwrap_or(0);
                    found.push(path[from..].iter().rev().map(|(index, _)| &edges[*index]).collect());
                    path.drain(..).for_each(|(index, _)| on_path[index] = false);
                }
                Some(_) => {}
            }
        }
    }
    found
}
