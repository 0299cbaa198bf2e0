//! `Write`, `Force` and `Unforce`. Each goes to the event log, also if it is refused.

use futures_util::FutureExt;
use futures_util::future::join_all;
use tagway_bus::{TagId, Value, WriteError};
use tagway_proto::v1 as pb;
use tonic::Status;

use super::Service;
use super::limits::{self, at_most};
use crate::access::{Caller, Role};
use crate::events::{Audit, Kind};
use crate::plant::find_tag;
use crate::wire;

#[derive(Clone, Copy, PartialEq)]
enum Act {
    Write,
    Force,
    Unforce,
}

impl Service {
    pub(crate) async fn write(
        &self,
        caller: &Caller,
        request: pb::WriteRequest,
    ) -> Result<pb::WriteResponse, Status> {
        self.carry_out(caller, Act::Write, request.writes).await
    }

    pub(crate) async fn force(
        &self,
        caller: &Caller,
        request: pb::ForceRequest,
    ) -> Result<pb::WriteResponse, Status> {
        self.carry_out(caller, Act::Force, request.forces).await
    }

    pub(crate) async fn unforce(
        &self,
        caller: &Caller,
        request: pb::UnforceRequest,
    ) -> Result<pb::WriteResponse, Status> {
        self.carry_out(
            caller,
            Act::Unforce,
            request.tags.into_iter().map(|tag| pb::TagValue { tag, value: None }).collect(),
        )
        .await
    }

    async fn carry_out(
        &self,
        caller: &Caller,
        act: Act,
        writes: Vec<pb::TagValue>,
    ) -> Result<pb::WriteResponse, Status> {
        at_most(writes.len(), limits::WRITES, ["writes", "forces", "tags"][act as usize])?;
        let (catalog, actor) = (self.bus.catalog(), caller.actor());
        let (kind, role) =
            if act == Act::Write { (Kind::Write, Role::Operate) } else { (Kind::Force, Role::Engineer) };
        let ids: Vec<Option<TagId>> = writes.iter().map(|write| find_tag(&catalog, &write.tag)).collect();
        let names = Vec::from_iter(
            writes.iter().zip(&ids).map(|(write, id)| id.map_or(write.tag.as_str(), |id| &catalog[id].name)),
        );
        let refusal = |name: &str| {
            let role =
                if name.ends_with("._mode") || name.ends_with("._primary") { Role::Engineer } else { role };
            caller.require(role).and_then(|()| caller.require_tag(name)).err()
        };
        if let Some((at, status)) = names.iter().enumerate().find_map(|(at, name)| Some((at, refusal(name)?)))
        {
            let audit = Audit::begin(
                kind,
                &actor,
                names[at],
                None,
                wire::parse_value(writes[at].value.as_ref()).as_ref(),
            );
            audit.end(&Err(WriteError::Rejected(status.message().into())), "");
            return Err(status);
        }
        caller.require(role)?;
        // For the old values of other nodes' tags.
        let _interest = self.network.follow(&Vec::from_iter(ids.iter().copied().flatten())).await;

        let begin = |((write, id), name): ((&pb::TagValue, &Option<TagId>), &&str)| {
            let (old, new) =
                (id.and_then(|id| self.bus.sample(id).value), wire::parse_value(write.value.as_ref()));
            let (audit, tag) =
                (Audit::begin(kind, &actor, name, old.as_ref(), new.as_ref()), write.tag.clone());
            self.queue(act, *id, new).map(move |outcome| {
                audit.end(&outcome, ["written", "forced", "released"][act as usize]);
                wire::write_result(tag, outcome)
            })
        };
        let begun = Vec::from_iter(writes.iter().zip(&ids).zip(&names).map(begin));
        Ok(pb::WriteResponse { results: join_all(begun).await })
    }

    /// A write is queued at once, so that writes keep their order.
    fn queue(
        &self,
        act: Act,
        id: Option<TagId>,
        value: Option<Value>,
    ) -> impl Future<Output = Result<(), WriteError>> {
        let write =
            id.zip(value.as_ref()).filter(|_| act == Act::Write).map(|(id, value)| self.bus.write(id, value));
        async move {
            match (write, id) {
                (Some(write), _) => write.await,
                (_, None) => Err(WriteError::Rejected(arcstr::literal!("there is no such tag"))),
                _ if value.is_none() && act != Act::Unforce => {
                    Err(WriteError::Rejected(arcstr::literal!("no value was given")))
                }
                (_, Some(id)) => self.bus.pin(id, value.as_ref()).await,
            }
        }
    }
}
