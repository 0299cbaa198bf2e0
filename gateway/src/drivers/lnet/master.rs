//! Polling and writing a Lomikont.

use std::io;
use std::time::Duration;

use arcstr::ArcStr;
use async_trait::async_trait;
use tagway_bus::{Quality, Value};
use tagway_lnet::{Cell, Error, Fault, Profile, ReadPlan, Refusal, Reply, Request, Run, Variable};
use tokio::time::Instant;

use super::Place;
use crate::drivers::link::{self, Opener};
use crate::drivers::protocol::{Failure, Master, Presence, Readings, Step, WriteFailure};
use crate::drivers::{Line, Link, Settings};

/// How long variables rest that the subscriber refuses, and those that cost a time-out each time.
const REST_WHEN_REFUSED: Duration = Duration::from_millis(500);
const REST_WHEN_IGNORED: Duration = Duration::from_secs(30);
const BLOCKED: ArcStr = arcstr::literal!("blocked in the Lomikont");

pub(super) struct Polling {
    master: tagway_lnet::Master,
    link: Link,
    settings: Settings,
    devices: Vec<Device>,
}

struct Device {
    places: Vec<Place>,
    plan: ReadPlan,
    /// Whether this poll has yet to ask for the state code.
    status_due: bool,
}

/// A subscriber that is there, and gives no values.
struct Denial {
    reason: ArcStr,
    rest: Duration,
}

impl Polling {
    pub(super) fn new(profile: Profile, line: &Line, devices: &[Vec<Place>]) -> Self {
        let mut master = tagway_lnet::Master::new(profile, super::timing(&line.settings));
        master.monitor(line.tap().into_monitor());
        let device = |places: &Vec<Place>| Device {
            plan: ReadPlan::new(variables(places).map(|(_, variable)| variable), &profile),
            places: places.clone(),
            status_due: false,
        };
        Self {
            master,
            link: link::closed(),
            settings: line.settings.clone(),
            devices: devices.iter().map(device).collect(),
        }
    }

    pub(super) async fn call(&mut self, request: Request) -> Result<Reply, Error> {
        self.master.call(&mut self.link, request).await
    }

    pub(super) fn failure(&self, fault: &Fault) -> Failure {
        let settings = &self.settings;
        Failure::Silent(match fault {
            Fault::Link(cause) => return Failure::Link(cause.into()),
            Fault::Timeout => arcstr::format!(
                "fault 30: no reply on {settings} in {} ms; `tagway probe lnet {}` tries the usual settings",
                settings.timeout.as_millis(),
                settings.port
            ),
            Fault::Garbled => arcstr::format!(
                "fault 30: {fault} on {settings}; check the baud rate, the parity and the loop"
            ),
            _ => arcstr::format!("fault 30: {fault} on {settings}; `trace = true` shows the frames"),
        })
    }

    fn damaged(&self) -> Failure {
        Failure::Silent(arcstr::format!(
            "fault 30: {} on {}; check the loop",
            Refusal::Damaged,
            self.settings
        ))
    }

    /// Makes a read or a status request, and reports the values that it brings.
    async fn fetch(
        &mut self,
        device: usize,
        request: Request,
        readings: &mut Readings,
    ) -> Result<Option<Denial>, Failure> {
        let outcome = self.call(request.clone()).await.map_err(|error| error.fault);
        let places = &self.devices[device].places;
        let denial = |cause: &dyn std::fmt::Display, rest| {
            Ok(Some(Denial { reason: arcstr::format!("{cause}"), rest }))
        };
        match (outcome, request) {
            (Ok(Reply::Values(cells)), Request::Read(run)) => {
                within(places, run)
                    .for_each(|(point, variable, at)| report(point, variable, cells[at], readings));
            }
            (Ok(Reply::Status(state)), _) => {
                for point in states(places) {
                    readings.good(point, Some(state.into()), || Ok(Value::Uint(state.into())));
                }
            }
            (Ok(Reply::Refused(Refusal::Damaged)), _) => return Err(self.damaged()),
            (Ok(Reply::Refused(refusal)), _) => return denial(&refusal, REST_WHEN_REFUSED),
            (Err(fault @ (Fault::Timeout | Fault::Garbled | Fault::Link(_) | Fault::Foreign(_))), _) => {
                return Err(self.failure(&fault));
            }
            (Err(fault), _) => return denial(&fault, REST_WHEN_IGNORED),
            (Ok(_), _) => return denial(&"a reply of another kind", REST_WHEN_REFUSED),
        }
        Ok(None)
    }

    /// Whether a write that the subscriber acknowledged without details has found its variable blocked.
    async fn is_blocked(&mut self, run: Run, position: usize) -> Result<bool, WriteFailure> {
        match self.call(Request::Read(run)).await {
            Ok(Reply::Values(cells)) => Ok(cells[position].blocked),
            Ok(_) => {
                Err(WriteFailure::Unconfirmed(Failure::Silent(arcstr::format!("{run} cannot be read back"))))
            }
            Err(error) => Err(WriteFailure::Unconfirmed(self.failure(&error.fault))),
        }
    }
}

#[async_trait]
impl Master for Polling {
    async fn connect(&mut self, open: &Opener) -> Result<(), String> {
        self.link = open(&self.settings).await?;
        Ok(())
    }

    fn disconnect(&mut self) {
        self.link = link::closed();
    }

    fn begin_poll(&mut self, device: usize) {
        let device = &mut self.devices[device];
        device.plan.begin(Instant::now().into_std());
        device.status_due = device.places.contains(&Place::Status);
    }

    async fn poll(&mut self, device: usize, readings: &mut [Readings]) -> Result<Step, Failure> {
        let Some(run) = self.devices[device].plan.next_run(Instant::now().into_std()) else {
            let Some(point) =
                states(&self.devices[device].places).next().filter(|_| self.devices[device].status_due)
            else {
                return Ok(Step::Complete);
            };
            let step = self.read(device, point, readings).await?;
            self.devices[device].status_due = false;
            return Ok(step);
        };
        let denial = self.fetch(device, Request::Read(run), &mut readings[device]).await?;
        let Device { places, plan, .. } = &mut self.devices[device];
        let Some(Denial { reason, rest }) = denial else {
            plan.answered();
            return Ok(Step::Answered);
        };
        if plan.refused(Instant::now().into_std(), rest) {
            within(places, run)
                .for_each(|(point, ..)| readings[device].bad(point, arcstr::format!("{run}: {reason}")));
        }
        Ok(Step::Refused)
    }

    fn skip(&mut self, device: usize) {
        self.devices[device].plan.skip();
    }

    async fn read(
        &mut self,
        device: usize,
        point: usize,
        readings: &mut [Readings],
    ) -> Result<Step, Failure> {
        let place = self.devices[device].places[point];
        let request = match place {
            Place::Variable(variable) => Run::around(variable).map_or(Request::Status, Request::Read),
            Place::Status => Request::Status,
        };
        let Some(denial) = self.fetch(device, request, &mut readings[device]).await? else {
            return Ok(Step::Answered);
        };
        for (point, _) in self.devices[device].places.iter().enumerate().filter(|(_, other)| **other == place)
        {
            readings[device].bad(point, denial.reason.clone());
        }
        Ok(Step::Refused)
    }

    async fn write(
        &mut self,
        device: usize,
        point: usize,
        raw: &Value,
        _: &mut [Readings],
    ) -> Result<(), WriteFailure> {
        let unfit = || WriteFailure::Unfit(arcstr::format!("the profile cannot carry {raw}"));
        let Place::Variable(variable) = self.devices[device].places[point] else { return Err(unfit()) };
        let run = Run::around(variable).map_err(|_| unfit())?;
        let (position, word) = run.position(variable).zip(super::word(raw)).ok_or_else(unfit)?;
        let values = run.variables().map(|other| (other == variable).then_some(word)).collect();
        let said = |refusal: Refusal| ArcStr::from(refusal.to_string());
        let blocked = match self.call(Request::Write(run, values)).await {
            Ok(Reply::Written(left)) if !left.is_empty() => left[position],
            Ok(Reply::Refused(Refusal::Damaged)) => return Err(WriteFailure::NotSent(self.damaged())),
            Ok(Reply::Refused(refusal @ Refusal::NotPassedOn)) => {
                return Err(WriteFailure::NotSent(Failure::Silent(said(refusal))));
            }
            Ok(Reply::Refused(refusal @ Refusal::Unconfirmed)) => {
                return Err(WriteFailure::Unconfirmed(Failure::Silent(said(refusal))));
            }
            Ok(Reply::Refused(refusal)) => return Err(WriteFailure::Refused(said(refusal))),
            Ok(_) => self.is_blocked(run, position).await?,
            Err(Error { fault: Fault::Invalid, .. }) => return Err(unfit()),
            Err(Error { fault, sent: true, .. }) => {
                return Err(WriteFailure::Unconfirmed(self.failure(&fault)));
            }
            Err(Error { fault, .. }) => return Err(WriteFailure::NotSent(self.failure(&fault))),
        };
        if blocked {
            Err(WriteFailure::Refused(arcstr::format!("{variable} is blocked or read-only there")))
        } else {
            Ok(())
        }
    }

    async fn listen(&mut self, _: &mut [Readings]) -> io::Result<Presence> {
        Err(self.master.listen(&mut self.link).await)
    }
}

fn variables(places: &[Place]) -> impl Iterator<Item = (usize, Variable)> {
    places.iter().enumerate().filter_map(|(point, place)| match *place {
        Place::Variable(variable) => Some((point, variable)),
        Place::Status => None,
    })
}

fn states(places: &[Place]) -> impl Iterator<Item = usize> {
    (0..places.len()).filter(|&point| places[point] == Place::Status)
}

/// The points in `run`, each with its variable and its position there.
fn within(places: &[Place], run: Run) -> impl Iterator<Item = (usize, Variable, usize)> {
    variables(places).filter_map(move |(point, variable)| Some((point, variable, run.position(variable)?)))
}

fn report(point: usize, variable: Variable, Cell { value, blocked }: Cell, readings: &mut Readings) {
    let (bits, raw) = (Some((value as u16).into()), || Ok(super::raw(variable, value)));
    if !variable.kind().range().contains(&value) {
        let reason = arcstr::literal!("beyond the ±1000 that a Lomikont holds, so the profile may be wrong");
        readings.qualified(point, Quality::Uncertain(reason), bits, raw);
    } else if blocked {
        readings.qualified(point, Quality::Forced(BLOCKED), bits, raw);
    } else {
        readings.good(point, bits, raw);
    }
}
