//! `[alarm.*]`.

use std::time::Duration;

use tagway_bus::{Kind, Tag};

use super::Reader;
use super::history::not_negative;
use super::memory::typed;
use super::tags::{check_name, short_text};
use crate::alarms::{Alarm, Condition, Rules};
use crate::input::Keys;
use crate::network::Home;

const MOST_ALARMS: usize = 50_000;
const DAY: Duration = Duration::from_secs(86_400);
const USUAL_WINDOW: Duration = Duration::from_secs(10);
const PRIORITIES: [(&str, &str); 4] =
    [("low", "low"), ("medium", "medium"), ("high", "high"), ("critical", "critical")];
const TAGS: [(&str, Kind, &str); 4] = [
    ("_state", Kind::String, "normal, unacknowledged, acknowledged, or cleared and still to be acknowledged"),
    ("_active", Kind::Bool, "Whether a condition holds"),
    ("_acknowledged", Kind::Bool, "Writing true acknowledges the alarm"),
    ("_condition", Kind::String, "The gravest that holds, or that held last"),
];

impl Reader<'_> {
    pub(super) fn alarms(&mut self, plant: &mut Keys<'_>) -> Vec<Alarm> {
        let mut alarms = Vec::new();
        for (count, (name, keys)) in plant.named_tables("alarm").enumerate() {
            if count == MOST_ALARMS {
                super::report_too_many(&keys, MOST_ALARMS, "alarms");
                break;
            }
            match self.alarm(name, keys) {
                Some(alarm) => alarms.push(alarm),
                None => self.tags.excuse(name),
            }
        }
        alarms
    }

    fn alarm(&mut self, name: &str, mut keys: Keys<'_>) -> Option<Alarm> {
        check_name(name, &keys);
        let tag = keys
            .require("tag", "\"tank.level\"")
            .get::<&str>("tag")
            .and_then(|tag| self.tags.find(tag, &keys, "tag"));
        let rules = rules(&mut keys, tag.map(|id| &self.tags.catalog()[id]));
        let message = keys.get_with("message", short_text).unwrap_or_default().into();
        let priority = keys.choice("priority", &PRIORITIES).unwrap_or("medium");
        let node = keys.get_with("node", |node| self.find_node(node));
        keys.finish();
        // An alarm on a pair's tag should outlive both of its nodes.
        let outsider =
            |seat: usize| (0..self.map.nodes.len()).find(|node| !self.map.seats[seat].nodes.contains(node));
        let usual = self.map.node_of(tag?).or(if let Home::Controller(seat) = self.map.home(tag?) {
            outsider(seat)
        } else {
            None
        });
        self.settle(Home::Node(node.or(usual).unwrap_or(0)));
        let [state, active, acknowledged, condition] = TAGS.map(|(own, kind, description)| {
            let mut tag = Tag::new(format!("{name}.{own}"), kind);
            (tag.description, tag.writable) = (description.into(), own == "_acknowledged");
            self.tags.add_whole(tag, &keys)
        });
        Some(Alarm {
            name: name.into(),
            tag: tag?,
            rules,
            message,
            priority,
            tags: [state?, active?, acknowledged?, condition?],
        })
    }
}

fn rules(keys: &mut Keys<'_>, tag: Option<&Tag>) -> Rules {
    use Condition::{Bad, High, HighHigh, Low, LowLow, Rate, State};
    let mut conditions = Vec::from_iter(
        [LowLow, Low, High, HighHigh]
            .into_iter()
            .filter_map(|limit| Some((limit, keys.get::<f64>(limit.name())?))),
    );
    if let Some([(lower, _), (higher, _)]) = conditions.windows(2).find(|pair| pair[0].1 >= pair[1].1) {
        keys.error(
            higher.name(),
            format!("`{}` is not above `{}`", higher.name(), lower.name()),
            "they rise from low_low to high_high",
        );
    }
    conditions.extend(keys.get_with("rate", not_negative).map(|rate| (Rate, rate)));
    if let Some(((limit, _), tag)) = conditions.first().zip(tag).filter(|(_, tag)| !tag.kind.is_numeric()) {
        keys.error(
            limit.name(),
            format!("{} is a {}, and has no limits", tag.name, tag.kind),
            "use `state`, as in state = true",
        );
    }
    let state = keys.get_with("state", |cell| tag.map(|tag| typed(tag, cell)).transpose()).flatten();
    if keys.has("state") {
        conditions.push((State, 0.0));
    }
    if keys.get::<bool>("bad") == Some(true) {
        conditions.push((Bad, 0.0));
    }
    if conditions.is_empty() && !keys.problems().has_errors() {
        keys.error(
            "",
            "this alarm has no condition",
            "add high, high_high, low, low_low, rate, state or bad = true",
        );
    }
    Rules {
        conditions,
        state,
        hysteresis: keys.get_with("hysteresis", not_negative).unwrap_or(0.0),
        delay: keys.duration("delay", Duration::ZERO..=DAY).unwrap_or_default(),
        window: keys.duration("window", Duration::from_millis(100)..=DAY).unwrap_or(USUAL_WINDOW),
    }
}
