//! Choosing the samples to record, and marking where changes were missed.

use std::sync::Arc;

use arcstr::{ArcStr, literal};
use futures_util::FutureExt;
use tagway_bus::{Quality, Reading, Sample, Selection, Subscription, TagId, Timestamp, Value};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::Settings;
use super::scribe::{Batch, DROPPED, Roll, Scribe, TAKEN_OVER};
use crate::network::{Home, NOT_FOLLOWED, Network, Seat};

const BEHIND: ArcStr = literal!("changes are missing here: the history could not keep up");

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
    /// It is followed only as one of a pair's two tags.
    None,
}

/// One that this node is in.
#[derive(Clone, Copy)]
struct Pair {
    seat: usize,
    /// `_primary` and `_scans`.
    tags: [TagId; 2],
    /// While this node leads, when it last scanned.
    scanned: Option<Timestamp>,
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
    pairs: Vec<Pair>,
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
        let Tracks { selection, tracks, batch, .. } = &mut recorder.tracks;
        let of_pairs =
            selection.ids().iter().zip(&*tracks).filter(|(_, track)| matches!(track.duty, Duty::InPair(_)));
        batch.roll = Some(Roll { all: selection.clone(), of_pairs: of_pairs.map(|(&id, _)| id).collect() });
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
            let Some(update) = self.subscription.next().now_or_never() else { break };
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
        // Once the subscription has passed over the new tags, it misses no change after their first samples.
        while let Some(update) = self.subscription.next().now_or_never() {
            self.tracks.take(update.samples, true);
            if !update.partial {
                break;
            }
        }
        self.tracks.record_current(|track| track.seen.is_none());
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
        let scanned = |seat| self.pairs.iter().find(|pair| pair.seat == seat)?.scanned;
        let pairs = map.taken_seats().filter(|(_, seat)| seat.nodes.len() > 1 && seat.nodes.contains(&me));
        let pair = |(index, seat): (usize, &Seat)| {
            Some(Pair {
                seat: index,
                tags: [seat.roles[0], catalog.find(&format!("{}._scans", seat.name))?],
                scanned: scanned(index),
            })
        };
        let pairs = Vec::from_iter(pairs.filter_map(pair));
        let recorded = catalog.iter().map(|(id, _)| id).filter(|&id| duty(id) != Duty::None);
        let selection = catalog.select_ids(recorded.chain(pairs.iter().flat_map(|pair| pair.tags)));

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
    }

    /// For a new file.
    fn begin_anew(&mut self) {
        self.record_current(|_| true);
    }

    fn is_on(&self, duty: Duty) -> bool {
        duty == Duty::Always
            || self.pairs.iter().any(|pair| pair.scanned.is_some() && duty == Duty::InPair(pair.seat))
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
            if let Duty::InPair(_) = track.duty {
                // The other node has recorded it up to now, if it lived to.
                self.batch.readings.extend([
                    Reading::bad(sample.id, TAKEN_OVER, now),
                    Reading { time: now, ..sample.into() },
                ]);
            } else {
                self.batch.firsts.push(sample);
            }
        }
    }

    fn take(&mut self, samples: &[Sample], is_behind: bool) {
        for sample in samples {
            if let Some(at) = self.selection.position(sample.id) {
                self.weigh(at, sample);
            }
            if let Some(at) = self.pairs.iter().position(|pair| pair.tags.contains(&sample.id)) {
                self.follow_roles(at, sample);
            }
        }
        if let Some(last) = samples.last().filter(|_| !is_behind) {
            self.complete = last.time.min(Timestamp::now()).max(self.complete);
        }
    }

    fn follow_roles(&mut self, at: usize, sample: &Sample) {
        let Pair { seat, tags: [primary, _], scanned } = self.pairs[at];
        let is_me = sample.usable() == Some(&Value::String(self.network.name(self.network.me).clone()));
        match (sample.id == primary, scanned) {
            (false, Some(_)) if sample.quality.is_usable() => self.pairs[at].scanned = Some(sample.time),
            (true, None) if is_me => {
                self.pairs[at].scanned = Some(Timestamp::now());
                self.record_current(|track| track.duty == Duty::InPair(seat));
            }
            // Without the other node's record, our last values must not seem to hold on. A node that has been
            // frozen learns late that it leads no more, so the mark has the time of its last scan.
            (true, Some(scanned)) if !is_me => {
                self.pairs[at].scanned = None;
                let own = self
                    .selection
                    .ids()
                    .iter()
                    .zip(&self.tracks)
                    .filter(|(_, track)| track.duty == Duty::InPair(seat));
                self.batch.readings.extend(own.filter_map(|(&id, track)| {
                    Some(Reading::bad(id, TAKEN_OVER, track.seen?.1.max(scanned)))
                }));
            }
            _ => {}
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
