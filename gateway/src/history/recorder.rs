//! Choosing the samples to record, and marking where changes were missed.

use std::sync::Arc;

use arcstr::{ArcStr, literal};
use tagway_bus::{Quality, Reading, Sample, Selection, Subscription, TagId, Timestamp, Value};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::Settings;
use super::scribe::{Batch, Scribe};
use crate::network::{Home, NOT_FOLLOWED, Network};

const BEHIND: ArcStr = literal!("changes are missing here: the history could not keep up");
const TAKEN_OVER: ArcStr = literal!("changes may be missing here: the primary has changed");
const DROPPED: ArcStr = literal!("it is no longer recorded");

/// What is known of one followed tag.
#[derive(Clone, Copy)]
struct Track {
    duty: Duty,
    deadband: f64,
    /// Of the last sample that was looked at.
    seen: Option<(u32, Timestamp)>,
    /// The last one that was recorded, if that was a good double.
    level: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Duty {
    Always,
    /// While this node is the primary of the pair of this seat.
    InPair(usize),
    /// It is followed only as that pair's `_primary`.
    None,
}

pub(crate) struct Recorder {
    subscription: Subscription,
    tracks: Tracks,
    scribe: Scribe,
    settings: watch::Receiver<Arc<Settings>>,
}

struct Tracks {
    network: Network,
    selection: Selection,
    /// In the order of the selection.
    tracks: Vec<Track>,
    /// Each pair of this node's: its seat, its `_primary`, and whether that names this node.
    pairs: Vec<(usize, TagId, bool)>,
    /// Every change up to this time has been seen.
    complete: Timestamp,
    batch: Batch,
}

impl Recorder {
    /// It misses no change after this call. `settings` must be sent anew with each reload.
    pub(crate) fn start(network: &Network, scribe: Scribe, settings: watch::Receiver<Arc<Settings>>) -> Self {
        let (selection, (tracks, pairs, batch)) = (network.bus.catalog().select_ids([]), Default::default());
        let subscription = network.bus.subscribe(selection.clone());
        let tracks =
            Tracks { network: network.clone(), selection, tracks, pairs, complete: Timestamp::now(), batch };
        let mut recorder = Self { subscription, tracks, scribe, settings };
        recorder.select();
        recorder.scribe.take(&mut recorder.tracks.batch, recorder.tracks.complete);
        recorder
    }

    /// Runs until `stop`, and then records what has changed so far.
    pub(crate) async fn run(mut self, stop: CancellationToken) {
        loop {
            let changes = async {
                self.scribe.has_room().await;
                let update = self.subscription.next().await;
                self.tracks.take(update.samples, update.partial || update.skipped > 0);
            };
            tokio::select! {
                biased;
                Ok(()) = self.settings.changed() => self.select(),
                () = self.scribe.renewed() => self.tracks.begin_anew(),
                () = tokio::task::coop::cooperative(changes), if !stop.is_cancelled() => {}
                () = stop.cancelled() => break,
            }
            self.scribe.take(&mut self.tracks.batch, self.tracks.complete);
        }
        for _ in 0..1000 {
            let Some(update) = futures_util::FutureExt::now_or_never(self.subscription.next()) else { break };
            self.tracks.take(update.samples, update.partial || update.skipped > 0);
        }
        self.scribe.take(&mut self.tracks.batch, self.tracks.complete);
        self.scribe.finish().await;
    }

    fn select(&mut self) {
        let settings = Arc::clone(&self.settings.borrow_and_update());
        self.scribe.keep(settings.retention);
        self.tracks.select(&settings);
        self.subscription.reselect(self.tracks.selection.clone());
    }
}

impl Tracks {
    fn select(&mut self, settings: &Settings) {
        let (map, catalog, me) = (self.network.map(), self.network.bus.catalog(), self.network.me);
        let duty = |id: TagId| match map.home(id) {
            _ if catalog.id(id.index()).is_none() || !settings.records(&catalog[id].name) => Duty::None,
            Home::Controller(seat) if map.node_of(id).is_none() && map.seats[seat].nodes.contains(&me) => {
                Duty::InPair(seat)
            }
            home if map.node_of(id) == Some(me) || home == Home::Everywhere && me == 0 => Duty::Always,
            _ => Duty::None,
        };
        let led = |seat| self.pairs.iter().any(|&(known, _, leads)| known == seat && leads);
        let pairs = map.taken_seats().filter(|(_, seat)| seat.nodes.len() > 1 && seat.nodes.contains(&me));
        let pairs = Vec::from_iter(pairs.map(|(index, seat)| (index, seat.roles[0], led(index))));
        let recorded = catalog.iter().map(|(id, _)| id).filter(|&id| duty(id) != Duty::None);
        let selection = catalog.select_ids(recorded.chain(pairs.iter().map(|&(_, primary, _)| primary)));

        let left = self
            .selection
            .ids()
            .iter()
            .zip(&self.tracks)
            .filter(|&(&id, track)| self.is_on(track.duty) && duty(id) == Duty::None);
        let markers = Vec::from_iter(left.map(|(&id, _)| Reading::bad(id, DROPPED, Timestamp::now())));
        self.batch.readings.extend(markers);
        let track = |&id: &TagId| {
            let new = Track {
                duty: duty(id),
                deadband: settings.deadband(&catalog[id].name),
                seen: None,
                level: None,
            };
            let known =
                self.selection.position(id).map(|at| self.tracks[at]).filter(|known| known.duty == new.duty);
            known.map_or(new, |known| Track { deadband: new.deadband, ..known })
        };
        (self.tracks, self.selection, self.pairs) =
            (selection.ids().iter().map(track).collect(), selection, pairs);
        self.record_current(|track| track.seen.is_none());
    }

    /// For a new file.
    fn begin_anew(&mut self) {
        self.record_current(|_| true);
    }

    fn is_on(&self, duty: Duty) -> bool {
        duty == Duty::Always || self.pairs.iter().any(|&(seat, _, leads)| leads && duty == Duty::InPair(seat))
    }

    fn record_current(&mut self, is_chosen: impl Fn(&Track) -> bool) {
        let chosen = self
            .selection
            .ids()
            .iter()
            .zip(&self.tracks)
            .filter(|(_, track)| self.is_on(track.duty) && is_chosen(track));
        let now = Timestamp::now();
        for sample in self.network.bus.samples(&Vec::from_iter(chosen.map(|(&id, _)| id))) {
            let Some(track) = self.selection.position(sample.id).map(|at| &mut self.tracks[at]) else {
                continue;
            };
            (track.seen, track.level) = (Some((sample.version(), sample.time)), level(&sample));
            if track.duty == Duty::Always {
                self.batch.firsts.push(sample);
            } else {
                // The other node has recorded it up to now, if it lived to.
                self.batch.readings.extend([
                    Reading::bad(sample.id, TAKEN_OVER, now),
                    Reading { time: now, ..sample.into() },
                ]);
            }
        }
    }

    fn take(&mut self, samples: &[Sample], is_behind: bool) {
        for sample in samples {
            if let Some(at) = self.selection.position(sample.id) {
                self.weigh(at, sample);
            }
            if let Some((seat, _, leads)) =
                self.pairs.iter_mut().find(|(_, primary, _)| *primary == sample.id)
            {
                let is_me =
                    sample.usable() == Some(&Value::String(self.network.name(self.network.me).clone()));
                let (seat, has_led) = (*seat, std::mem::replace(leads, is_me));
                self.record_current(|track| !has_led && track.duty == Duty::InPair(seat));
            }
        }
        if let Some(last) = samples.last().filter(|_| !is_behind) {
            self.complete = last.time.min(Timestamp::now()).max(self.complete);
        }
    }

    #[inline]
    fn weigh(&mut self, at: usize, sample: &Sample) {
        let Some((version, time)) = self.tracks[at].seen.filter(|_| self.is_on(self.tracks[at].duty)) else {
            return;
        };
        let (track, steps) = (&mut self.tracks[at], sample.version().wrapping_sub(version) as i32);
        // A primary that steps down lets its tags go a moment before `_primary` changes.
        if steps <= 0 || matches!(&sample.quality, Quality::Bad(reason) if *reason == NOT_FOLLOWED) {
            return;
        }
        track.seen = Some((sample.version(), sample.time));
        if steps > 1 {
            self.batch.readings.push(Reading::bad(
                sample.id,
                BEHIND,
                self.complete.max(time).min(sample.time),
            ));
        } else if track.level.zip(level(sample)).is_some_and(|(old, new)| (new - old).abs() <= track.deadband)
        {
            return;
        }
        track.level = level(sample);
        self.batch.readings.push(sample.clone().into());
    }
}

fn level(sample: &Sample) -> Option<f64> {
    if let (Some(Value::Double(level)), Quality::Good) = (&sample.value, &sample.quality) {
        Some(*level)
    } else {
        None
    }
}
