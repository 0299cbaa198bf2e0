//! The owner, on this bus, of the tags of controllers and of other nodes. It passes their writes on.

use arcstr::{ArcStr, literal};
use futures_util::future::BoxFuture;
use tagway_bus::{Intent, Reading, Value, WriteError, WriteRequest};
use tagway_proto::nodes::v1::question::Body;
use tagway_proto::nodes::v1::{Answer, Finding, Inquiry};
use tagway_proto::v1 as pb;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::caller::{Asker, Question};
use super::{Home, Network};
use crate::wire;

fn question(network: &Network, request: &WriteRequest) -> Body {
    let value = Some(wire::value(&request.value)).filter(|_| request.intent != Intent::Unforce);
    let assignment = pb::TagValue { tag: network.bus.catalog()[request.id].name.to_string(), value };
    match request.intent {
        Intent::Write => Body::Write(assignment),
        Intent::Drive => Body::Drive(assignment),
        Intent::Force | Intent::Unforce => Body::Force(assignment),
    }
}

impl Network {
    /// Owns the present map's tags from this call on. After `stop` it passes on the writes that wait.
    pub(crate) fn route(&self) -> impl FnOnce(CancellationToken) -> BoxFuture<'static, ()> + use<> {
        let (network, map, catalog) = (self.clone(), self.map(), self.bus.catalog());
        let routed = catalog
            .iter()
            .map(|(id, _)| id)
            .filter(|&id| ![Home::Everywhere, Home::Node(self.me)].contains(&map.home(id)));
        let mut queue =
            self.bus.own_with_forces(routed.chain(map.taken_seats().map(|(_, seat)| seat.roles[0])));
        move |stop| {
            Box::pin(async move {
                while let Some(request) =
                    stop.run_until_cancelled(queue.next()).await.or_else(|| queue.try_next())
                {
                    match network.destination(&request) {
                        Ok((node, Some(seat))) if node == network.me => network.command(seat, request),
                        Ok((node, None)) if node == network.me => {
                            request.answer(Err(WriteError::NotSent(literal!("the tag has just moved"))))
                        }
                        Ok((node, _)) => {
                            network.ask(node, question(&network, &request), Asker::Write(request))
                        }
                        Err(error) => request.answer(Err(error)),
                    }
                }
            })
        }
    }

    /// The node, and the controller if it is for one.
    fn destination(&self, request: &WriteRequest) -> Result<(usize, Option<usize>), WriteError> {
        let map = self.map();
        let Some(seat) = map.seats.iter().position(|seat| seat.roles[0] == request.id) else {
            let seat = if let Home::Controller(seat) = map.home(request.id) { Some(seat) } else { None };
            return Ok((self.owner(request.id).map_err(WriteError::NotSent)?, seat));
        };
        let nodes = &map.seats[seat].nodes;
        let named =
            nodes.iter().copied().find(|&node| request.value == Value::String(self.name(node).clone()));
        let names = nodes.iter().map(|&node| self.name(node).as_str()).collect::<Vec<_>>().join(" or ");
        let node = match (request.intent, named.filter(|_| nodes.len() > 1), self.primary(seat)) {
            (Intent::Unforce, ..) => Err(literal!("a force does not pin it")),
            (_, None, _) => Err(arcstr::format!("the controller runs on {names}")),
            (_, Some(_), Ok(primary)) => Ok(primary),
            (Intent::Force, Some(named), Err(_)) => Ok(named),
            (_, Some(_), Err(problem)) => {
                Err(arcstr::format!("{problem}; forcing this tag starts a node with the state that it has"))
            }
        };
        Ok((node.map_err(WriteError::Rejected)?, Some(seat)))
    }

    fn command(&self, seat: usize, request: WriteRequest) {
        let commands = self.offices.lock().commands.get(&seat).cloned();
        match commands.as_ref().map(|commands| commands.try_reserve()) {
            Some(Ok(room)) => room.send(request),
            _ => request
                .answer(Err(WriteError::NotSent(literal!("the controller takes no more commands now")))),
        }
    }

    fn ask(&self, node: usize, body: Body, asker: Asker) {
        match (self.is_online(node), self.peers[node].questions.try_reserve()) {
            (true, Ok(room)) => room.send(Question { body, asker }),
            (true, Err(_)) => asker.fail(WriteError::NotSent(literal!("too many writes wait for its node"))),
            (false, _) => asker.fail(WriteError::NotSent(self.problem(node).unwrap_or_default())),
        }
    }

    async fn answer_of(&self, node: usize, body: Body) -> Result<Answer, WriteError> {
        let (asker, answer) = oneshot::channel();
        self.ask(node, body, Asker::Other(asker));
        answer.await.unwrap_or(Err(WriteError::Unknown(literal!("the node is stopping"))))
    }

    /// `None` if the other node does not answer.
    pub(crate) async fn inquire(&self, node: usize, inquiry: Inquiry) -> Option<Finding> {
        self.answer_of(node, Body::Inquiry(inquiry)).await.ok()?.finding.map(|finding| *finding)
    }

    /// Gives readings to the node that has their memory tags, and says how each has ended.
    pub(crate) async fn publish(&self, node: usize, readings: &[Reading]) -> Vec<Result<(), WriteError>> {
        let hindrance: Option<ArcStr> = readings.iter().find_map(|reading| self.owner(reading.id).err());
        let samples = readings
            .iter()
            .map(|reading| wire::reading(reading, &self.bus.catalog()[reading.id].name))
            .collect();
        let answer = match hindrance {
            Some(problem) => Err(WriteError::NotSent(problem)),
            None => self.answer_of(node, Body::Publish(pb::PublishRequest { samples })).await,
        };
        (0..readings.len())
            .map(|index| wire::parse_outcome(answer.as_ref().map_err(Clone::clone)?.results.get(index)))
            .collect()
    }
}
