//! A cyclogram as it is drawn for people. The scan does not use it.

use std::time::Duration;

use super::document::Item;
use super::{SETTINGS, Translator, diagram};
use crate::stage::{StageChart, Transition, Waveform};

fn micros(count: i64) -> Duration {
    Duration::from_micros(count.unsigned_abs())
}

impl Translator<'_, '_> {
    pub(super) fn chart(&self) -> Vec<StageChart> {
        let transition = |item: Item<'_, '_>| {
            let [when, after, to] = item.fields(["when", "after", "to"]);
            Some(Transition {
                when: when.and_then(Item::word),
                after: after.and_then(Item::duration).map(micros),
                to: self.stage_number(to?)?,
            })
        };
        let waveform = |item: Item<'_, '_>| {
            let diagram::Diagram { points, every, times } = diagram::read(item, &SETTINGS)?;
            let points = points
                .into_iter()
                .map(|(time, setting)| (micros(time), ["logic", "0", "1", "invert"][usize::from(setting)]));
            Some(Waveform {
                output: item.key.into(),
                points: points.collect(),
                every: every.map(micros),
                times: times.map(i64::unsigned_abs),
            })
        };
        let chart = |&(_, [_, description, _, _, transitions, duration, next, set, _]): &(
            _,
            [Option<Item<'_, '_>>; 9],
        )| {
            let duration = duration.and_then(Item::duration).map(micros);
            let end = next.and_then(|next| {
                Some(Transition { when: None, after: duration, to: self.stage_number(next)? })
            });
            StageChart {
                description: description.and_then(Item::word).unwrap_or_default(),
                duration,
                transitions: transitions
                    .into_iter()
                    .flat_map(Item::list)
                    .filter_map(transition)
                    .chain(end)
                    .collect(),
                set: set.into_iter().flat_map(Item::entries).filter_map(waveform).collect(),
            }
        };
        self.stages.iter().map(chart).collect()
    }
}
