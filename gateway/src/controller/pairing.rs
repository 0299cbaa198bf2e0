//! A controller's side of a pair: the protocol's state machine, joined to the mail, the clock and people.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use arcstr::literal;
use tagway_bus::{Intent, Value, WriteError, WriteRequest};
use tagway_cluster::{Action, Member, Pair, Settings, Standing, Swap};
use tagway_control::Code;
use tagway_proto::nodes::v1::Post;
use tagway_proto::nodes::v1::post::Body;
use tokio::sync::watch;
use tokio::time::Instant;

use super::Controller;
use super::arbiter::{self, Arbiter};
use crate::events::Kind;
use crate::network::{Mail, Network};

/// How long a change of roles that someone has asked for may take.
const SWITCH_TIME: Duration = Duration::from_secs(3);
/// How long it is remembered that the other node's words do not fit.
const MEMORY: Duration = Duration::from_secs(1);

pub(super) struct Pairing {
    pub(super) pair: Pair,
    network: Network,
    controller: Arc<Controller>,
    partner: usize,
    /// For the members of etcd.
    swaps: watch::Sender<Swap>,
    ticked: Instant,
    /// When the state last moved on by the other node's word.
    pub(super) updated: Option<(u64, Instant)>,
    /// When the other node last spoke with another program or other settings, and which.
    difference: Option<(Instant, &'static str)>,
    /// A write of `_primary`, and when it is given up.
    switch: Option<(WriteRequest, Instant)>,
}

impl Pairing {
    pub(super) fn new(network: &Network, controller: &Arc<Controller>, state: Vec<u64>) -> Self {
        let me = Member {
            node: network.name(network.me).to_string(),
            incarnation: RandomState::new().hash_one(0).max(1),
        };
        let (is_first, swaps) = (controller.nodes[0] == network.me, watch::Sender::default());
        if let Some(Arbiter::Etcd { members, key }) = &controller.arbiter {
            for member in members {
                tokio::spawn(arbiter::ask_etcd(
                    network.clone(),
                    Arc::clone(controller),
                    member.clone(),
                    key.clone(),
                    swaps.subscribe(),
                ));
            }
        }
        Self {
            pair: Pair::new(me, Settings { takeover: controller.takeover, is_first }, state),
            network: network.clone(),
            controller: Arc::clone(controller),
            partner: controller.nodes[usize::from(is_first)],
            swaps,
            ticked: Instant::now(),
            updated: None,
            difference: None,
            switch: None,
        }
    }

    /// Goes on with a changed controller that runs on the same nodes, with the same arbiter.
    pub(super) fn succeed(&mut self, controller: &Arc<Controller>, state: Vec<u64>) {
        if std::mem::replace(&mut self.controller, Arc::clone(controller)).behaviour != controller.behaviour {
            self.pair.migrate(state);
        }
    }

    pub(super) fn hear(&mut self, mail: &Mail) {
        match mail {
            Mail::Broken(node) if *node == self.partner => self.pair.suspect(),
            Mail::Refused(node) if *node == self.partner => self.pair.bury(),
            Mail::Post(_, Post { settings, program, body: Some(body), .. }) => match body {
                Body::Word(_) if *settings != self.controller.settings => {
                    self.difference = Some((Instant::now(), "its table"))
                }
                Body::Word(_) if *program != self.controller.behaviour => {
                    self.difference = Some((Instant::now(), "its programs, cycle or inputs"))
                }
                Body::Word(word) => {
                    if word.changes.is_some() && self.updated.is_none_or(|(scan, _)| scan != word.scan) {
                        self.updated = Some((word.scan, Instant::now()));
                    }
                    self.difference = None;
                    self.pair.hear(word);
                }
                Body::View(view) => self.pair.decided(view.clone()),
                Body::Receipt(receipt) => self.pair.fenced(receipt.epoch),
                Body::Outputs(_) | Body::Swap(_) => {}
            },
            _ => {}
        }
    }

    pub(super) fn beat(&mut self, reach: u32) {
        let now = Instant::now();
        self.pair.set_reach(reach);
        self.pair.tick(now - std::mem::replace(&mut self.ticked, now));
        self.difference.take_if(|(at, _)| now > *at + MEMORY);
        let primary = self
            .network
            .primary(self.controller.seat)
            .map(|node| Value::String(self.network.name(node).clone()));
        if let Some((request, _)) =
            self.switch.take_if(|(request, until)| primary.as_ref() == Ok(&request.value) || now > *until)
        {
            self.pair.seize(false);
            let is_done = primary.as_ref() == Ok(&request.value);
            request.answer(if is_done {
                Ok(())
            } else {
                Err(WriteError::Unknown(arcstr::format!(
                    "the roles have not changed in time: {}",
                    self.problem()
                )))
            });
        }
    }

    /// Sends what is to be sent, and gives the next action that is the controller's.
    pub(super) fn next_action(&mut self) -> Option<Action> {
        loop {
            match (self.pair.next_action()?, &self.controller.arbiter) {
                (Action::Send(word), _) => {
                    self.network.post(self.partner, self.controller.post(Body::Word(word)))
                }
                (Action::Ask(swap), Some(Arbiter::Embedded(node))) => {
                    self.network.post(*node, self.controller.post(Body::Swap(swap)))
                }
                (Action::Ask(swap), _) => _ = self.swaps.send_replace(swap),
                (action, _) => return Some(action),
            }
        }
    }

    /// Takes a write or a force of `_primary`, which names one of the two nodes.
    pub(super) fn command(&mut self, request: WriteRequest) {
        let is_for_me = request.value == Value::String(self.network.name(self.network.me).clone());
        let refusal = match (self.pair.is_primary(), is_for_me) {
            _ if self.switch.is_some() => Some(literal!("a change of roles is under way")),
            (true, true) => None,
            (true, false) => {
                (!self.pair.hand_over()).then(|| arcstr::format!("no standby is in step: {}", self.problem()))
            }
            (false, true)
                if request.intent == Intent::Force && self.network.primary(self.controller.seat).is_err() =>
            {
                Kind::Role
                    .warn(&self.controller.name, "starting here by force, with the state that this node has");
                self.pair.seize(true);
                None
            }
            (false, _) => Some(literal!("the roles have just changed")),
        };
        match refusal {
            Some(cause) => request.answer(Err(WriteError::NotSent(cause))),
            None => self.switch = Some((request, Instant::now() + SWITCH_TIME)),
        }
    }

    /// Whether a write of `_primary` has yet to be answered.
    pub(super) fn is_switching(&self) -> bool {
        self.switch.is_some()
    }

    /// The manual's fault 14 or 15.
    pub(super) fn fault(&self) -> Option<Code> {
        let fault = if self.difference.is_some() { 0o15 } else { 0o14 };
        (self.pair.standing() != Standing::Paired).then_some(Code { fault, parameter: 0 })
    }

    pub(super) fn problem(&self) -> String {
        let [me, other] = [self.network.me, self.partner].map(|node| self.network.name(node));
        let (standing, leader) =
            (self.pair.standing(), self.pair.view().primary.as_ref().map(|primary| primary.node.as_str()));
        match (standing, self.difference) {
            (Standing::Alone | Standing::Waiting, Some((_, what))) => {
                format!("{me} and {other} differ in {what}, and do not pair")
            }
            _ if !self.pair.has_arbiter() => format!("the arbiter does not answer {me}"),
            (Standing::Paired, _) => String::new(),
            (Standing::Teaching, _) => format!("{other} is copying the state"),
            (Standing::Alone, _) => format!("{other} is not heard"),
            (Standing::Standby, _) => format!("{me} stands by"),
            (Standing::Waiting, _) if leader == Some(other) => {
                format!("{me} waits for {other}, which has the newest state")
            }
            (Standing::Waiting, _) if leader == Some(me) => {
                format!("{me} cannot tell whether {other} still has a newer state")
            }
            (Standing::Waiting, _) => format!("{me} is starting"),
        }
    }
}
