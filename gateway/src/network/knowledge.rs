//! What this node knows of the others, and what follows from it for the tags that are wanted here.
//!
//! Another node's tag is good on this bus only while its owner keeps sending it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use arcstr::{ArcStr, literal};
use parking_lot::MutexGuard;
use tagway_bus::{Reading, TagId, Timestamp, Value};
use tagway_proto::v1 as pb;
use tokio::time::Instant;

use super::map::{disagreement, part_of};
use super::{BEAT, Home, Map, Network, Shared};
use crate::events::Kind;

/// A client that reads now and then finds its tags still coming.
const LINGER: Duration = Duration::from_secs(5);
pub(crate) const NOT_FOLLOWED: ArcStr = literal!("it has not come from its node yet");

pub(super) struct Knowledge {
    map: Arc<Map>,
    /// For how many, and since when for none.
    wanted: HashMap<TagId, (usize, Instant)>,
    /// Those of them that are bad here for our own reasons, whatever their owners have sent before.
    stale: HashSet<TagId>,
    /// By node: the parts in which its plant file differs, or else why it is lost. `None` before the first call.
    peers: Vec<Option<Result<Vec<String>, ArcStr>>>,
    seats: Vec<Claims>,
}

#[derive(Default)]
struct Claims {
    /// By node.
    claims: HashMap<usize, pb::ControllerStatus>,
    primary: Option<usize>,
    /// A pair's tags stay as they are through a take-over, until this time.
    grace: Option<Instant>,
}

impl Knowledge {
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            map: Arc::default(),
            wanted: HashMap::new(),
            stale: HashSet::new(),
            peers: vec![None; nodes],
            seats: Vec::new(),
        }
    }

    /// The node that has a tag now, or why none can give it.
    fn source(&self, shared: &Shared, id: TagId) -> Result<usize, ArcStr> {
        let node = match (self.map.node_of(id), self.map.home(id)) {
            (Some(node), _) => node,
            (None, Home::Controller(seat)) => self.primary(seat)?,
            (None, _) => shared.me,
        };
        match &self.peers[node] {
            Some(Err(problem)) => Err(problem.clone()),
            _ => Ok(node),
        }
    }

    fn primary(&self, seat: usize) -> Result<usize, ArcStr> {
        self.seats[seat].primary.ok_or_else(|| {
            arcstr::format!("{} has no primary: {}", self.map.seats[seat].name, self.status(seat).problem)
        })
    }

    fn status(&self, seat: usize) -> pb::ControllerStatus {
        let (Claims { claims, primary, .. }, seat) = (&self.seats[seat], &self.map.seats[seat]);
        primary.map(|primary| claims[&primary].clone()).unwrap_or_else(|| {
            let problem = |node: &usize| match (claims.get(node), &self.peers[*node]) {
                (Some(claim), _) => claim.problem.clone(),
                (None, Some(Err(problem))) => problem.to_string(),
                (None, _) => format!("{} does not run it", self.map.nodes[*node].name),
            };
            pb::ControllerStatus {
                name: seat.name.to_string(),
                epoch: claims.values().map(|claim| claim.epoch).max().unwrap_or(0),
                problem: seat.nodes.iter().map(problem).collect::<Vec<_>>().join("; "),
                ..Default::default()
            }
        })
    }

    fn problem(&self, node: usize) -> Option<ArcStr> {
        match &self.peers[node] {
            None => Some(literal!("not tried yet")),
            Some(Err(problem)) => Some(problem.clone()),
            Some(Ok(parts)) => (!parts.is_empty()).then(|| {
                arcstr::format!("its plant file differs in {}", parts[..parts.len().min(10)].join(", "))
            }),
        }
    }

    fn is_in_grace(&self, id: TagId) -> bool {
        matches!(self.map.home(id), Home::Controller(seat) if self.seats[seat].grace.is_some())
    }

    /// Turns bad the wanted tags that nobody can give.
    fn mark_orphans(&mut self, shared: &Shared) {
        let (now, doubtful) = (Timestamp::now(), self.wanted.keys().filter(|&&id| !self.is_in_grace(id)));
        let orphans = Vec::from_iter(
            doubtful.filter_map(|&id| Some(Reading::bad(id, self.source(shared, id).err()?, now))),
        );
        self.stale.extend(orphans.iter().map(|orphan| orphan.id));
        shared.bus.publish(orphans);
    }
}

impl Network {
    /// The node that takes a tag's writes now. It must agree with us on all the tags of its device.
    pub(super) fn owner(&self, id: TagId) -> Result<usize, ArcStr> {
        let (knowledge, name) = (self.knowledge.lock(), &self.bus.catalog()[id].name);
        let node = knowledge.source(self, id)?;
        match &knowledge.peers[node] {
            Some(Ok(parts)) if !parts.is_empty() && parts.binary_search(&part_of(name)).is_ok() => {
                Err(disagreement(self.name(self.me), self.name(node), name))
            }
            _ => Ok(node),
        }
    }

    /// Goes on with a plant whose catalog is on the bus already.
    pub(crate) fn replace_map(&self, map: Map) {
        let (mut knowledge, map) = (self.knowledge.lock(), Arc::new(map));
        let before = std::mem::replace(&mut knowledge.map, Arc::clone(&map));
        knowledge.seats.resize_with(map.seats.len(), Claims::default);
        for (index, _) in
            before.seats.iter().enumerate().filter(|(index, seat)| seat.nodes != map.seats[*index].nodes)
        {
            knowledge.seats[index] = Claims::default();
        }
        let has_moved = |&id: &TagId| {
            before.home(id) != Home::Everywhere && before.whereabouts(id) != map.whereabouts(id)
        };
        let moved = Vec::from_iter(self.bus.catalog().iter().map(|(id, _)| id).filter(has_moved));
        self.forget(moved.iter().copied());
        let Knowledge { wanted, stale, .. } = &mut *knowledge;
        stale.extend(wanted.keys());
        self.claims.send_modify(|claims| {
            claims.retain(|claim| {
                map.seats.iter().any(|seat| seat.name == claim.name && seat.nodes.contains(&self.me))
            });
        });
        self.map.send_replace(map);
        self.generation.send_modify(|generation| *generation += 1);
        let claims = self.claims.borrow().clone();
        self.note_claims(knowledge, self.me, &claims);
        self.show_all();
    }

    /// The other nodes that these tags come from.
    pub(super) fn sources(&self, ids: &[TagId]) -> BTreeSet<usize> {
        let knowledge = self.knowledge.lock();
        ids.iter().filter_map(|&id| knowledge.source(self, id).ok()).filter(|&node| node != self.me).collect()
    }

    pub(crate) fn is_here(&self, id: TagId) -> bool {
        self.knowledge.lock().source(self, id) == Ok(self.me)
    }

    pub(crate) fn primary(&self, seat: usize) -> Result<usize, ArcStr> {
        self.knowledge.lock().primary(seat)
    }

    pub(crate) fn controller_status(&self, seat: usize) -> pb::ControllerStatus {
        let knowledge = self.knowledge.lock();
        let nodes = knowledge.map.seats[seat].nodes.iter().map(|&node| self.name(node).to_string()).collect();
        pb::ControllerStatus { nodes, ..knowledge.status(seat) }
    }

    /// Why another node is not online, or in what its plant file differs.
    pub(crate) fn problem(&self, node: usize) -> Option<ArcStr> {
        self.knowledge.lock().problem(node).filter(|_| node != self.me)
    }

    pub(super) fn is_online(&self, node: usize) -> bool {
        node == self.me || matches!(self.knowledge.lock().peers[node], Some(Ok(_)))
    }

    pub(super) fn hold(&self, ids: &[TagId]) {
        let (mut knowledge, now) = (self.knowledge.lock(), Instant::now());
        let new = Vec::from_iter(ids.iter().copied().filter(|id| !knowledge.wanted.contains_key(id)));
        ids.iter().for_each(|&id| knowledge.wanted.entry(id).or_insert((0, now)).0 += 1);
        if !new.is_empty() {
            knowledge.stale.extend(new);
            knowledge.mark_orphans(self);
            self.generation.send_modify(|generation| *generation += 1);
        }
    }

    pub(super) fn release(&self, ids: &[TagId]) {
        let (mut knowledge, now) = (self.knowledge.lock(), Instant::now());
        for id in ids {
            if let Some(wanted) = knowledge.wanted.get_mut(id) {
                *wanted = (wanted.0 - 1, now);
            }
        }
    }

    /// The tags that are wanted from a node, and those of them that it must send anew.
    pub(super) fn wanted_from(&self, node: usize) -> [HashSet<TagId>; 2] {
        let mut knowledge = self.knowledge.lock();
        let wanted: HashSet<_> =
            knowledge.wanted.keys().copied().filter(|&id| knowledge.source(self, id) == Ok(node)).collect();
        let stale = knowledge.stale.extract_if(|id| wanted.contains(id)).collect();
        [wanted, stale]
    }

    /// Shows another node's samples, as far as they are still wanted from it.
    pub(super) fn relay(&self, node: usize, mut readings: Vec<Reading>) {
        let knowledge = self.knowledge.lock();
        readings.retain(|reading| {
            knowledge.wanted.contains_key(&reading.id) && knowledge.source(self, reading.id) == Ok(node)
        });
        self.bus.relay(readings);
    }

    /// Takes in how a call to another node has gone: the parts in which it differs, or why it is lost.
    pub(super) fn learn(&self, node: usize, outcome: Result<Vec<String>, ArcStr>) {
        let (is_lost, mut knowledge) = (outcome.is_err(), self.knowledge.lock());
        let before = knowledge.peers[node].replace(outcome);
        if before == knowledge.peers[node] {
            return;
        }
        match knowledge.problem(node) {
            None => Kind::Node.note(self.name(node), "online"),
            Some(problem) if !is_lost => Kind::Node.warn(self.name(node), problem),
            Some(problem) if !matches!(before, Some(Err(_))) => Kind::Node.warn(self.name(node), problem),
            Some(_) => {}
        }
        drop(knowledge);
        if is_lost {
            self.hear_claims(node, &[]);
        }
        self.knowledge.lock().mark_orphans(self);
        self.generation.send_modify(|generation| *generation += 1);
        self.show_all();
    }

    /// Says how a controller stands on this node. A primary says so only once its tags are on the bus.
    pub(crate) fn claim(&self, claim: pb::ControllerStatus) {
        let is_news = self.claims.send_if_modified(|claims| {
            let is_news = !claims.contains(&claim);
            claims.retain(|other| other.name != claim.name);
            claims.push(claim);
            is_news
        });
        if is_news {
            // Two controllers' tasks must not pass each other between reading this and noting it.
            let knowledge = self.knowledge.lock();
            let claims = self.claims.borrow().clone();
            self.note_claims(knowledge, self.me, &claims);
        }
    }

    pub(super) fn hear_claims(&self, node: usize, claims: &[pb::ControllerStatus]) {
        self.note_claims(self.knowledge.lock(), node, claims);
    }

    fn note_claims(
        &self,
        mut knowledge: MutexGuard<'_, Knowledge>,
        node: usize,
        claims: &[pb::ControllerStatus],
    ) {
        let (map, catalog, mut is_news) = (Arc::clone(&knowledge.map), self.bus.catalog(), false);
        for (index, seat) in map.taken_seats().filter(|(_, seat)| seat.nodes.contains(&node)) {
            let (known, claim) =
                (&mut knowledge.seats[index], claims.iter().find(|claim| claim.name == seat.name.as_str()));
            if known.claims.get(&node) == claim {
                continue;
            }
            is_news = true;
            known.claims.remove(&node);
            known.claims.extend(claim.map(|claim| (node, claim.clone())));
            // While this node leads it writes the tags itself, whatever it has heard.
            let leaders = known.claims.iter().filter(|(_, claim)| !claim.primary.is_empty());
            let primary =
                leaders.max_by_key(|&(&node, claim)| (node == self.me, claim.epoch)).map(|(&node, _)| node);
            let before = std::mem::replace(&mut known.primary, primary);
            if before != primary && seat.nodes.len() > 1 {
                known.grace = primary.is_none().then(|| Instant::now() + seat.hold);
                let left =
                    catalog.iter().map(|(id, _)| id).filter(|&id| map.home(id) == Home::Controller(index));
                // What came while another node was the primary has been passed over.
                let Knowledge { wanted, stale, .. } = &mut *knowledge;
                stale.extend(wanted.keys().filter(|&&id| map.home(id) == Home::Controller(index)));
                if before == Some(self.me) {
                    self.forget(left.filter(|id| !knowledge.wanted.contains_key(id)));
                }
                self.generation.send_modify(|generation| *generation += 1);
            }
        }
        if is_news {
            knowledge.mark_orphans(self);
            drop(knowledge);
            self.show_all();
        }
    }

    fn forget(&self, ids: impl Iterator<Item = TagId>) {
        let now = Timestamp::now();
        self.bus.publish(Vec::from_iter(ids.map(|id| Reading::bad(id, NOT_FOLLOWED, now))));
    }

    /// Publishes the tags that every node has for itself.
    pub(super) fn show_all(&self) {
        let (knowledge, now, mut readings) = (self.knowledge.lock(), Timestamp::now(), Vec::new());
        let map = &knowledge.map;
        for (node, ids) in map.nodes.iter().enumerate().filter_map(|(node, own)| Some((node, own.presence?)))
        {
            let is_online = node == self.me || matches!(knowledge.peers[node], Some(Ok(_)));
            let problem = knowledge.problem(node).filter(|_| node != self.me).unwrap_or_default();
            readings.extend(
                ids.into_iter()
                    .zip([Value::Bool(is_online), Value::String(problem)])
                    .map(|(id, value)| Reading::good(id, value, now)),
            );
        }
        for (index, seat) in map.taken_seats() {
            let pb::ControllerStatus { primary, standby, epoch, problem, .. } = knowledge.status(index);
            let values = [Value::String(primary.into()), Value::String(standby.into()), Value::Uint(epoch)];
            readings.extend(seat.roles.into_iter().zip(values).map(|(id, value)| {
                match knowledge.seats[index].claims.is_empty() {
                    true => Reading::bad(id, problem.as_str().into(), now),
                    false => Reading::good(id, value, now),
                }
            }));
        }
        self.bus.publish(readings);
    }

    /// Ends graces, and lets go of tags that nobody has wanted for a while.
    pub(super) async fn keep_house(self) {
        for round in 0u64.. {
            tokio::time::sleep(BEAT / 2).await;
            let (mut knowledge, now) = (self.knowledge.lock(), Instant::now());
            if knowledge.seats.iter_mut().filter_map(|seat| seat.grace.take_if(|until| *until <= now)).count()
                > 0
            {
                knowledge.mark_orphans(&self);
            }
            if round % 40 == 0 {
                let idle: Vec<_> = knowledge
                    .wanted
                    .extract_if(|_, &mut (count, since)| count == 0 && since + LINGER < now)
                    .collect();
                self.forget(
                    idle.iter().map(|&(id, _)| id).filter(|&id| knowledge.source(&self, id) != Ok(self.me)),
                );
                if !idle.is_empty() {
                    self.generation.send_modify(|generation| *generation += idle.len() as u64);
                }
            }
        }
    }
}
