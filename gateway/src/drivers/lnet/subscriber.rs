//! Tags as the variables of a subscriber.
//!
//! A Lomikont orders its variables in groups of eight, and so do we: a group that holds a tag exists,
//! with zeros between the tags, and any other is fault 31.

use std::collections::{BTreeMap, HashSet};
use std::io;

use async_trait::async_trait;
use tagway_bus::WriteError;
use tagway_lnet::{Cell, Kind, Profile, Refusal, Reply, Request, Run, Subscriber, Variable};

use super::Place;
use crate::drivers::protocol::{Exposed, Slave};
use crate::drivers::{Line, Link, Point};

pub(super) struct Serving {
    profile: Profile,
    line: Line,
    exposed: Exposed,
    /// A simulated controller may have several tags at one variable.
    points: BTreeMap<Variable, Vec<Point>>,
    groups: HashSet<(Kind, u16)>,
    status: Option<Point>,
}

fn group(variable: Variable) -> (Kind, u16) {
    (variable.kind(), variable.number() / 8)
}

impl Serving {
    pub(super) fn new(profile: Profile, line: &Line, placed: Vec<(Place, Point)>, exposed: &Exposed) -> Self {
        let (mut points, mut status) = (BTreeMap::<_, Vec<_>>::new(), None);
        for (place, point) in placed {
            match place {
                Place::Variable(variable) => points.entry(variable).or_default().push(point),
                Place::Status => status = Some(point),
            }
        }
        let groups = points.keys().copied().map(group).collect();
        Self { profile, line: line.clone(), exposed: exposed.clone(), points, groups, status }
    }

    async fn answer(&self, request: Request) -> Reply {
        let outcome = match request {
            Request::Status => self.state().map(Reply::Status),
            Request::Read(run) => self.read(run).map(Reply::Values),
            Request::Write(run, values) => self.write(run, &values).await.map(Reply::Written),
        };
        self.exposed.counted(outcome).unwrap_or_else(Reply::Refused)
    }

    fn state(&self) -> Result<u8, Refusal> {
        let state = |raw: Option<_>| super::word(&raw?)?.try_into().ok();
        self.exposed.read(self.status.iter()).next().map_or(Some(0), state).ok_or(Refusal::NoValue)
    }

    /// The points of each variable of the run.
    fn ordered(&self, run: Run) -> Result<impl Iterator<Item = &[Point]> + Clone, Refusal> {
        if !run.variables().all(|variable| self.groups.contains(&group(variable))) {
            return Err(Refusal::NotOrdered);
        }
        Ok(run.variables().map(|variable| self.points.get(&variable).map_or(&[][..], Vec::as_slice)))
    }

    fn read(&self, run: Run) -> Result<Vec<Cell>, Refusal> {
        let points = self.ordered(run)?.map(<[Point]>::first);
        let mut raws = self.exposed.read_marked(points.clone().flatten());
        let cell = |point: Option<&Point>| match point {
            Some(_) => raws
                .next()
                .flatten()
                .and_then(|(raw, blocked)| Some(Cell { value: super::word(&raw)?, blocked })),
            None => Some(Cell::default()),
        };
        points.map(cell).collect::<Option<_>>().ok_or(Refusal::NoValue)
    }

    /// A send passes over blocked variables. So it does over tags that are forced or read-only.
    async fn write(&self, run: Run, values: &[Option<i16>]) -> Result<Vec<bool>, Refusal> {
        let (mut raws, mut left_alone) = (Vec::new(), Vec::new());
        for ((variable, points), value) in run.variables().zip(self.ordered(run)?).zip(values) {
            let is_forced =
                |point| matches!(self.exposed.read_marked([point].into_iter()).next(), Some(Some((_, true))));
            let before = raws.len();
            if let Some(value) = *value {
                if !variable.kind().range().contains(&value) {
                    return Err(Refusal::Rejected);
                }
                let open = points.iter().filter(|&point| point.writable && !is_forced(point));
                raws.extend(open.map(|point| (point, super::raw(variable, value))));
            }
            left_alone.push(raws.len() == before);
        }
        match self.exposed.write(raws).await {
            Ok(()) => Ok(left_alone),
            Err(WriteError::Rejected(_) | WriteError::Refused(_)) => Err(Refusal::Rejected),
            Err(WriteError::NotSent(_)) => Err(Refusal::NotPassedOn),
            Err(WriteError::Unknown(_)) => Err(Refusal::Unconfirmed),
        }
    }
}

#[async_trait]
impl Slave for Serving {
    async fn serve(&self, link: &mut Link) -> io::Error {
        let mut subscriber = Subscriber::new(self.profile, super::timing(&self.line.settings));
        subscriber.monitor(self.line.tap().into_monitor());
        subscriber.serve(link, |request| self.answer(request)).await
    }
}
