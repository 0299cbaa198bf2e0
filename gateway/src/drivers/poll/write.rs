//! Carrying out a write, so that its answer says truly what became of it.

use arcstr::ArcStr;
use tagway_bus::{Value, WriteError, WriteRequest};
use tokio::time::Instant;

use super::{Poller, Presence};
use crate::drivers::protocol::{Access, Failure, WriteFailure};

/// A write that the device has confirmed. It is answered `ok` when this is dropped, however the
/// read-back ends.
pub(super) struct Confirmed {
    device: usize,
    point: usize,
    request: Option<WriteRequest>,
}

impl Drop for Confirmed {
    fn drop(&mut self) {
        if let Some(request) = self.request.take() {
            request.answer(Ok(()));
        }
    }
}

impl Poller {
    pub(super) async fn write(&mut self, request: WriteRequest) {
        let Some(&(device, point)) = self.places.get(&request.id) else {
            return request
                .answer(Err(WriteError::Rejected(arcstr::literal!("the tag is not on this line"))));
        };
        let outcome = match self.raw_value(device, point, &request.value) {
            Ok(raw) => self.deliver(device, point, &raw, &request).await,
            Err(error) => Err(error),
        };
        match outcome {
            Ok(()) if self.devices[device].poll.is_some() => {
                self.confirmed.push_back(Confirmed { device, point, request: Some(request) });
            }
            Ok(()) => request.answer(Ok(())),
            Err(error) => {
                if let WriteError::Unknown(_) = error {
                    tracing::warn!("{} = {}: {error}", self.bus.catalog()[request.id].name, request.value);
                }
                request.answer(Err(error));
            }
        }
    }

    /// Shows what the device made of the value before the writer hears `ok`.
    pub(super) async fn read_back(&mut self, confirmed: Confirmed) {
        let Confirmed { device, point, .. } = confirmed;
        if self.outage.is_none()
            && !self.schedule.is_suspect(device)
            && self.read(device, point).await.is_err()
        {
            self.schedule.doubt(device, Instant::now());
        }
        self.confirmed.retain(|other| (other.device, other.point) != (device, point));
    }

    fn raw_value(&self, device: usize, point: usize, value: &Value) -> Result<Value, WriteError> {
        let point = &self.devices[device].points[point];
        let raw = point.conversion.to_raw(value);
        let raw = raw.ok_or_else(|| {
            WriteError::Rejected(arcstr::format!("{value} does not fit the device's data type"))
        })?;
        if point.conversion.raw_type().kind() != tagway_bus::Kind::Double {
            // Rounding to the device's step must not carry the value past `min` or `max`.
            self.bus.catalog()[point.id].accept(&point.conversion.to_value(raw.clone()))?;
        }
        Ok(raw)
    }

    async fn deliver(
        &mut self,
        device: usize,
        point: usize,
        raw: &Value,
        request: &WriteRequest,
    ) -> Result<(), WriteError> {
        self.ensure_listening(device, point, request.queued()).await.map_err(WriteError::NotSent)?;
        let settings = &self.line.settings;
        let (mut retries, may_repeat) = (settings.retries, settings.retry_writes);
        let mut went_out = false;
        let failed = |went_out, reason| {
            if went_out { WriteError::Unknown(reason) } else { WriteError::NotSent(reason) }
        };
        loop {
            if !self.connect().await {
                return Err(failed(went_out, self.outage_reason()));
            }
            if !request.is_wanted() {
                return Err(failed(went_out, arcstr::literal!("it waited too long for its turn")));
            }
            let outcome = self.master.write(device, point, raw, &mut self.readings).await;
            self.publish();
            let (failure, sent) = match outcome {
                Err(WriteFailure::NotSent(failure)) => (failure, false),
                Err(WriteFailure::Unconfirmed(failure)) => (failure, true),
                Err(WriteFailure::Unfit(reason)) => return Err(WriteError::Rejected(reason)),
                Err(WriteFailure::Refused(reason)) => {
                    self.health.count(false);
                    // A refusal of the second copy says nothing of the first.
                    return Err(if went_out {
                        WriteError::Unknown(reason)
                    } else {
                        WriteError::Refused(reason)
                    });
                }
                Ok(()) => {
                    self.health.count(true);
                    if self.devices[device].access != Access::Heard {
                        self.answered(device);
                    }
                    return Ok(());
                }
            };
            went_out |= sent;
            let reason = match failure {
                Failure::Link(cause) if self.link_broke(&cause) && !sent => continue,
                Failure::Link(cause) => self.link_problem(&cause),
                Failure::Silent(reason) => reason,
            };
            self.health.count(false);
            self.schedule.doubt(device, Instant::now());
            if retries == 0 || (went_out && !may_repeat) {
                return Err(failed(went_out, reason));
            }
            retries -= 1;
        }
    }

    /// Does not send into a silence. A read first turns "outcome unknown" into a plain "not sent", and
    /// keeps the write out of the buffer of a frozen device that would obey it on waking.
    async fn ensure_listening(&mut self, device: usize, point: usize, queued: Instant) -> Result<(), ArcStr> {
        if let Some(outage) = self.outage.as_ref().filter(|outage| outage.since > queued) {
            return Err(outage.reason.clone());
        }
        if self.devices[device].poll.is_none() || !self.schedule.is_suspect(device) {
            return Ok(());
        }
        // One time-out answers for all the writes that were waiting during it.
        if let (Presence::Offline(_), Some((at, reason))) =
            (self.schedule.presence(device), &self.silences[device])
            && (*at > queued || !self.schedule.can_spare(device, Instant::now()))
        {
            return Err(reason.clone());
        }
        self.read(device, point).await
    }

    /// Reads one point out of turn, and says why if the device gave no answer of any kind.
    async fn read(&mut self, device: usize, point: usize) -> Result<(), ArcStr> {
        loop {
            if !self.connect().await {
                return Err(self.outage_reason());
            }
            let since = Instant::now();
            let outcome = self.master.read(device, point, &mut self.readings).await;
            self.publish();
            self.account(device, since, &outcome);
            match outcome {
                Ok(_) => return Ok(()),
                Err(Failure::Silent(reason)) => return Err(reason),
                Err(Failure::Link(_)) if self.outage.is_some() => return Err(self.outage_reason()),
                Err(Failure::Link(_)) => {}
            }
        }
    }

    fn outage_reason(&self) -> ArcStr {
        self.outage.as_ref().map(|outage| outage.reason.clone()).unwrap_or_default()
    }
}
