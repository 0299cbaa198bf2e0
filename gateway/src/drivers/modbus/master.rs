//! Polling and writing Modbus devices.

use std::io;
use std::time::Duration;

use arcstr::ArcStr;
use async_trait::async_trait;
use tagway_bus::{Quality, Value};
use tagway_modbus::{Area, Error, ExceptionCode, Fault, Framing, ReadPlan, Request, Response, Span};
use tokio::time::Instant;

use super::unit::{Place, Unit};
use crate::drivers::link::{self, Opener};
use crate::drivers::protocol::{Failure, Master, Presence, Readings, Step, WriteFailure};
use crate::drivers::{Line, Link, Settings};

/// How long an address may rest that the device refuses, and one that costs a time-out each time.
const REST_WHEN_REFUSED: Duration = Duration::from_secs(1);
const REST_WHEN_IGNORED: Duration = Duration::from_secs(30);

pub(super) struct Polling {
    master: tagway_modbus::Master,
    link: Link,
    devices: Vec<(Unit, ReadPlan)>,
    protocol: &'static str,
    settings: Settings,
}

impl Polling {
    pub(super) fn new(framing: Framing, line: &Line, units: &[Unit]) -> Self {
        let mut master = tagway_modbus::Master::new(framing, super::timing(&line.settings));
        master.monitor(line.tap().into_monitor());
        let devices = units.iter().map(|unit| {
            let spans: Vec<Span> = unit.places.iter().map(|place| place.span).collect();
            let plan = ReadPlan::new(&spans, unit.limits);
            plan.checks().for_each(|check| master.offer_check(unit.id, check));
            (unit.clone(), plan)
        });
        let devices = devices.collect();
        Self {
            master,
            link: link::closed(),
            devices,
            protocol: line.protocol,
            settings: line.settings.clone(),
        }
    }

    /// One word for each address.
    async fn fetch(&mut self, device: usize, span: Span) -> Result<Vec<u16>, Fault> {
        match self
            .master
            .call(&mut self.link, self.devices[device].0.id, &span.read())
            .await
            .map_err(|error| error.fault)?
        {
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => Ok(words),
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                Ok(bits.into_iter().map(u16::from).collect())
            }
            _ => Err(Fault::Mismatch),
        }
    }

    async fn poll_block(&mut self, device: usize, readings: &mut Readings) -> Result<Step, Failure> {
        let Some(block) = self.devices[device].1.next_block(Instant::now().into_std()) else {
            return Ok(Step::Complete);
        };
        let outcome = self.fetch(device, block.span()).await;
        if let Some(failure) = outcome.as_ref().err().and_then(|fault| self.failure(device, fault)) {
            return Err(failure);
        }
        let ((unit, plan), now) = (&mut self.devices[device], Instant::now().into_std());
        let fault = match outcome {
            Ok(words) => {
                plan.values(&block)
                    .for_each(|point| report(point, unit.places[point], block.span(), &words, readings));
                plan.answered(now);
                return Ok(Step::Answered);
            }
            Err(fault) => fault,
        };
        let found = match fault {
            // A smaller block would fare no better.
            Fault::Exception(
                ExceptionCode::IllegalFunction | ExceptionCode::Acknowledge | ExceptionCode::ServerDeviceBusy,
            ) => {
                plan.skip();
                true
            }
            Fault::Ignored => plan.refused(now, REST_WHEN_IGNORED),
            _ => plan.refused(now, REST_WHEN_REFUSED),
        };
        if found {
            let reason = refusal(block.span(), &fault);
            plan.values(&block).for_each(|point| readings.bad(point, reason.clone()));
        }
        Ok(Step::Refused)
    }

    /// The fault as a failure of the device or the port, or `None` if it concerns only the request.
    fn failure(&self, device: usize, fault: &Fault) -> Option<Failure> {
        let (id, settings) = (self.devices[device].0.id, &self.settings);
        Some(Failure::Silent(match fault {
            Fault::Link(cause) => return Some(Failure::Link(cause.into())),
            Fault::Timeout => arcstr::format!(
                "no reply from unit {id} on {settings} in {} ms; `tagway probe {} {}` lists what answers",
                settings.timeout.as_millis(),
                self.protocol,
                settings.port
            ),
            Fault::Garbled => arcstr::format!(
                "only damaged replies from unit {id} on {settings}; check the baud rate, the parity and the wiring"
            ),
            Fault::Busy => {
                arcstr::format!("{settings} is never quiet; look for a second master, or a line without bias")
            }
            Fault::Exception(ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice) => {
                arcstr::format!("the gateway at {settings} cannot reach unit {id}: {fault}")
            }
            _ => return None,
        }))
    }

    /// The request that writes `raw`. A bit is first read with its neighbours, to keep them.
    async fn write_request(
        &mut self,
        device: usize,
        point: usize,
        raw: &Value,
    ) -> Result<Request<'static>, WriteFailure> {
        let unit = &self.devices[device].0;
        let (place, multiple, mask) = (unit.places[point], unit.write_multiple, unit.write_mask);
        let start = place.span.start();
        let mut words = vec![0; place.span.count().into()];
        if place.bit().is_some() && !mask {
            words =
                self.fetch(device, place.span).await.map_err(|fault| match self.failure(device, &fault) {
                    Some(failure) => WriteFailure::NotSent(failure),
                    None => WriteFailure::Refused(arcstr::format!(
                        "{fault} when reading the other bits of {}",
                        place.span
                    )),
                })?;
        }
        super::encode(place.format, raw, &mut words)
            .map_err(|error| WriteFailure::Unfit(error.to_string().into()))?;
        Ok(match (place.span.area(), place.bit(), &words[..]) {
            (Area::Coil, _, &[word]) if multiple => {
                Request::WriteMultipleCoils(start, vec![word != 0].into())
            }
            (Area::Coil, _, &[word]) => Request::WriteSingleCoil(start, word != 0),
            (_, Some(bit), &[word]) if mask => Request::MaskWriteRegister(start, !bit, word),
            (_, _, &[word]) if !multiple => Request::WriteSingleRegister(start, word),
            _ => Request::WriteMultipleRegisters(start, words.into()),
        })
    }
}

#[async_trait]
impl Master for Polling {
    async fn connect(&mut self, open: &Opener) -> Result<(), String> {
        self.link = open(&self.settings).await?;
        self.master.reconnected();
        Ok(())
    }

    fn disconnect(&mut self) {
        self.link = link::closed();
    }

    fn begin_poll(&mut self, device: usize) {
        self.devices[device].1.begin(Instant::now().into_std());
    }

    /// With `in_flight`, one step is several reads. What has been sent ahead never outlives it.
    async fn poll(&mut self, device: usize, readings: &mut [Readings]) -> Result<Step, Failure> {
        if self.settings.in_flight == 1 {
            return self.poll_block(device, &mut readings[device]).await;
        }
        let (unit, plan) = &self.devices[device];
        let reads = Vec::from_iter(plan.upcoming(Instant::now().into_std()).take(self.settings.in_flight));
        let sent = self.master.send_ahead(&mut self.link, unit.id, &reads).await;
        sent.map_err(|error| Failure::Link(error.to_string().into()))?;
        let mut step = Step::Complete;
        for _ in &reads {
            let outcome = self.poll_block(device, &mut readings[device]).await;
            readings[device].publish();
            match outcome {
                Ok(Step::Complete) => break,
                Ok(Step::Answered) => step = Step::Answered,
                Ok(Step::Refused) => {
                    step = Step::Refused;
                    break;
                }
                Err(failure) => {
                    self.master.forget_ahead();
                    // A device that has just answered is not silent. The read that failed is the next step's first.
                    return if matches!(step, Step::Answered) { Ok(Step::Refused) } else { Err(failure) };
                }
            }
        }
        self.master.finish_ahead(&mut self.link).await;
        Ok(step)
    }

    fn skip(&mut self, device: usize) {
        self.devices[device].1.skip();
    }

    async fn read(
        &mut self,
        device: usize,
        point: usize,
        readings: &mut [Readings],
    ) -> Result<Step, Failure> {
        let readings = &mut readings[device];
        let (unit, plan) = &self.devices[device];
        // Its whole block, which the device is known to take, and which holds what shares its register.
        let own = unit.places[point].span;
        let is_its_block = |block: &&tagway_modbus::Block| {
            block.span().area() == own.area()
                && block.span().end() >= own.end()
                && block.span().start() <= own.start()
        };
        let Some(block) = plan.blocks().iter().find(is_its_block).cloned() else { return Ok(Step::Complete) };
        match self.fetch(device, block.span()).await {
            Ok(words) => {
                let (unit, plan) = &self.devices[device];
                plan.values(&block)
                    .for_each(|point| report(point, unit.places[point], block.span(), &words, readings));
                Ok(Step::Answered)
            }
            Err(fault) => self.failure(device, &fault).map_or_else(
                || {
                    readings.bad(point, refusal(block.span(), &fault));
                    Ok(Step::Refused)
                },
                Err,
            ),
        }
    }

    async fn write(
        &mut self,
        device: usize,
        point: usize,
        raw: &Value,
        readings: &mut [Readings],
    ) -> Result<(), WriteFailure> {
        let request = self.write_request(device, point, raw).await?;
        let Err(Error { fault, sent, .. }) =
            self.master.call(&mut self.link, self.devices[device].0.id, &request).await
        else {
            if self.devices[device].0.broadcast {
                let quality =
                    Quality::Uncertain(arcstr::literal!("sent as a broadcast, which nobody confirms"));
                readings[device].qualified(point, quality, None, || Ok(raw.clone()));
            }
            return Ok(());
        };
        let failure = self.failure(device, &fault);
        let failure = || failure.unwrap_or_else(|| Failure::Silent(fault.to_string().into()));
        Err(match (&fault, &request) {
            (
                Fault::Exception(ExceptionCode::IllegalFunction),
                Request::WriteSingleCoil(..) | Request::WriteSingleRegister(..),
            ) => WriteFailure::Refused(arcstr::format!("{fault}; try `write_multiple = true` on the device")),
            (Fault::Exception(ExceptionCode::GatewayPathUnavailable), _) => WriteFailure::NotSent(failure()),
            // "Working on it", and a gateway's own time-out.
            (Fault::Exception(ExceptionCode::Acknowledge | ExceptionCode::GatewayTargetDevice), _) => {
                WriteFailure::Unconfirmed(failure())
            }
            (Fault::Exception(_), _) => WriteFailure::Refused(fault.to_string().into()),
            _ if sent => WriteFailure::Unconfirmed(failure()),
            _ => WriteFailure::NotSent(failure()),
        })
    }

    async fn listen(&mut self, _: &mut [Readings]) -> io::Result<Presence> {
        Err(self.master.listen(&mut self.link).await)
    }
}

/// Reports one point out of the `words` that were read for `block`.
fn report(point: usize, place: Place, block: Span, words: &[u16], readings: &mut Readings) {
    let from = usize::from(place.span.start() - block.start());
    let registers = words.get(from..from + usize::from(place.span.count())).unwrap_or_default();
    let decode = || super::decode(place.format, registers).map_err(|error| error.to_string().into());
    readings.good(point, place.format.bits(registers), decode);
}

fn refusal(span: Span, fault: &Fault) -> ArcStr {
    arcstr::format!("reading {span} gives {fault}")
}
