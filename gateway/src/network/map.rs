//! Which node has what, as the plant file says.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use arcstr::ArcStr;
use tagway_bus::{Catalog, TagId};

/// One process of the plant. Elsewhere a node is its index in [`Map::nodes`].
#[derive(Clone, Hash)]
pub(crate) struct NodeSettings {
    pub(crate) name: ArcStr,
    pub(crate) grpc: SocketAddr,
    /// `None` unless the plant file gives it.
    pub(crate) http: Option<SocketAddr>,
    /// Names by which clients call it.
    pub(crate) hosts: Vec<String>,
    pub(crate) data_dir: PathBuf,
    /// `NODE._online` and `_problem`, in a plant of several nodes.
    pub(crate) presence: Option<[TagId; 2]>,
}

/// Who owns a tag.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) enum Home {
    Node(usize),
    /// Whichever node runs the controller of this index.
    Controller(usize),
    /// Each node shows what it knows itself.
    #[default]
    Everywhere,
}

/// Where a controller runs.
#[derive(Clone)]
pub(crate) struct Seat {
    pub(crate) name: ArcStr,
    /// One, or a pair. A controller that a reload has removed keeps its index, and has none.
    pub(crate) nodes: Vec<usize>,
    pub(crate) hold: Duration,
    /// `_primary`, `_standby` and `_epoch`.
    pub(crate) roles: [TagId; 3],
}

#[derive(Default)]
pub(crate) struct Map {
    pub(crate) nodes: Vec<NodeSettings>,
    pub(crate) seats: Vec<Seat>,
    /// By tag: its place in `homes`, from 1.
    by_tag: Vec<u32>,
    /// The last one is that of the tags that have no place yet.
    homes: Vec<Home>,
    /// A digest of each part of the plant on which nodes must agree.
    pub(crate) parts: HashMap<String, u64>,
}

/// It is the same in every build, as the standard library's hashes are not.
pub(crate) fn digest(before: u64, text: &str) -> u64 {
    static CRC: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_XZ);
    let mut digest = CRC.digest_with_initial(!before);
    digest.update(text.as_bytes());
    digest.finalize()
}

/// The name of the part that a tag is in.
pub(super) fn part_of(tag: &str) -> String {
    format!("the tags of {}", tag.split('.').next().unwrap_or_default())
}

/// Why one node cannot use another's tag.
pub(super) fn disagreement(caller: &str, callee: &str, tag: &str) -> ArcStr {
    arcstr::format!("the plant files of {caller} and {callee} differ in {}", part_of(tag))
}

impl Map {
    /// An empty one in which controllers get the indexes that they have in `predecessor`.
    pub(crate) fn succeeding(predecessor: &Self) -> Self {
        let vacate = |seat: &Seat| Seat { nodes: Vec::new(), ..seat.clone() };
        Self { seats: predecessor.seats.iter().map(vacate).collect(), ..Self::default() }
    }

    pub(crate) fn home(&self, id: TagId) -> Home {
        let place = self.by_tag.get(id.index()).and_then(|place| place.checked_sub(1));
        place.map_or(self.homes.last(), |place| self.homes.get(place as usize)).copied().unwrap_or_default()
    }

    /// Gives `added` the home that was named last, and names that of the tags that come next.
    pub(crate) fn settle(&mut self, added: impl Iterator<Item = TagId>, next: Home) {
        for id in added {
            self.by_tag.resize(self.by_tag.len().max(id.index() + 1), 0);
            self.by_tag[id.index()] = self.homes.len() as u32;
        }
        self.homes.push(next);
    }

    /// The controllers, with their indexes.
    pub(crate) fn taken_seats(&self) -> impl Iterator<Item = (usize, &Seat)> {
        self.seats.iter().enumerate().filter(|(_, seat)| !seat.nodes.is_empty())
    }

    /// A reload that changes this has moved the tag.
    pub(crate) fn whereabouts(&self, id: TagId) -> (Home, &[usize]) {
        let home = self.home(id);
        (home, if let Home::Controller(seat) = home { &self.seats[seat].nodes } else { &[] })
    }

    /// The node that a tag is always on.
    pub(crate) fn node_of(&self, id: TagId) -> Option<usize> {
        match self.home(id) {
            Home::Node(node) => Some(node),
            Home::Controller(seat) => {
                self.seats.get(seat).filter(|seat| seat.nodes.len() == 1).map(|seat| seat.nodes[0])
            }
            Home::Everywhere => None,
        }
    }

    pub(crate) fn find(&self, node: &str) -> Option<usize> {
        self.nodes.iter().position(|known| known.name == node)
    }

    /// What nodes must agree on. Where a tag is in its device, and how it is scaled, is its owner's business.
    pub(super) fn tag_digest(&self, catalog: &Catalog, id: TagId) -> u64 {
        let (tag, node) = (&catalog[id], self.node_of(id).map(|node| &self.nodes[node].name));
        digest(
            0,
            &format!("{} {} {} {} {:?} {node:?}", tag.name, tag.kind, tag.unit, tag.writable, tag.range),
        )
    }

    /// Adds the parts that are tags.
    pub(crate) fn digest_tags(&mut self, catalog: &Catalog) {
        if self.nodes.len() <= 1 {
            return;
        }
        for (id, tag) in catalog.iter() {
            let digest = self.tag_digest(catalog, id);
            let part = self.parts.entry(part_of(&tag.name)).or_default();
            *part = part.wrapping_add(digest);
        }
    }

    /// The parts in which another node's plant file is not as ours.
    pub(super) fn differences(&self, theirs: &HashMap<String, u64>) -> Vec<String> {
        let differs = |part: &&String| self.parts.get(*part) != theirs.get(*part);
        let mut parts: Vec<String> =
            self.parts.keys().chain(theirs.keys()).filter(differs).cloned().collect();
        parts.sort();
        parts.dedup();
        parts
    }
}
