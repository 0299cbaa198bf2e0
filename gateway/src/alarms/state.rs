//! One alarm, as a state machine that is told the time. The states are ISA-18.2's.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tagway_bus::{Quality, Value};
use tokio::time::Instant;

/// How many values a rate's window keeps, at most.
const POINTS: u32 = 64;

/// The gravest comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Condition {
    Bad,
    HighHigh,
    LowLow,
    High,
    Low,
    Rate,
    State,
}

impl Condition {
    /// Also its key in the plant file.
    pub(crate) fn name(self) -> &'static str {
        ["bad", "high_high", "low_low", "high", "low", "rate", "state"][self as usize]
    }
}

/// When an alarm is active.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Rules {
    /// Each with its limit, which for `Bad` and `State` means nothing. A rate's is in units a second.
    pub(crate) conditions: Vec<(Condition, f64)>,
    pub(crate) state: Option<Value>,
    pub(crate) hysteresis: f64,
    pub(crate) delay: Duration,
    /// Over which a rate is taken.
    pub(crate) window: Duration,
}

/// What survives a restart.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Standing {
    pub(super) active: BTreeSet<Condition>,
    pub(super) is_unacknowledged: bool,
    /// The gravest that holds, or that held last.
    pub(super) condition: Option<Condition>,
    /// Microseconds since 1970.
    pub(super) since: i64,
}

impl Standing {
    pub(super) fn name(&self) -> &'static str {
        match (self.active.is_empty(), self.is_unacknowledged) {
            (true, false) => "normal",
            (true, true) => "cleared",
            (false, true) => "unacknowledged",
            (false, false) => "acknowledged",
        }
    }
}

#[derive(Default)]
pub(super) struct State {
    pub(super) standing: Standing,
    /// `None` while the tag cannot be trusted.
    pub(super) value: Option<Value>,
    /// `None` until the tag has been seen.
    is_bad: Option<bool>,
    /// Conditions that hold, and wait out the delay.
    pending: Vec<(Condition, Instant)>,
    /// The values of the window, and the one that held at its start.
    past: VecDeque<(Instant, f64)>,
}

impl State {
    pub(super) fn observe(&mut self, rules: &Rules, value: Option<&Value>, quality: &Quality, now: Instant) {
        (self.value, self.is_bad) =
            (value.filter(|_| quality.is_usable()).cloned(), Some(matches!(quality, Quality::Bad(_))));
        let has_rate = rules.conditions.iter().any(|&(condition, _)| condition == Condition::Rate);
        match (self.value.as_ref().and_then(Value::as_f64).filter(|_| has_rate), self.past.len()) {
            (None, _) => self.past.clear(),
            (Some(level), 2..)
                if self.past.back().is_some_and(|&(at, _)| now < at + rules.window / POINTS) =>
            {
                if let Some(last) = self.past.back_mut() {
                    last.1 = level;
                }
            }
            (Some(level), _) => self.past.push_back((now, level)),
        }
        self.review(rules, now);
    }

    /// Whether time alone may change it.
    pub(super) fn is_restless(&self) -> bool {
        !self.pending.is_empty() || self.past.len() > 1
    }

    pub(super) fn review(&mut self, rules: &Rules, now: Instant) {
        while self.past.get(1).is_some_and(|&(at, _)| at + rules.window <= now) {
            self.past.pop_front();
        }
        self.standing
            .active
            .retain(|active| rules.conditions.iter().any(|(condition, _)| condition == active));
        let pending = std::mem::take(&mut self.pending);
        for &(condition, limit) in &rules.conditions {
            let is_active = self.standing.active.contains(&condition);
            // What cannot be judged stays as it is: a broken wire must not clear a high level.
            if !self.holds(rules, condition, limit, is_active).unwrap_or(is_active) {
                self.standing.active.remove(&condition);
            } else if !is_active {
                match pending.iter().find(|(own, _)| *own == condition).map_or(now, |&(_, since)| since) {
                    since if now < since + rules.delay => self.pending.push((condition, since)),
                    _ => self.standing.is_unacknowledged |= self.standing.active.insert(condition),
                }
            }
        }
        self.standing.condition = self.standing.active.first().copied().or(self.standing.condition);
    }

    fn holds(&self, rules: &Rules, condition: Condition, limit: f64, is_active: bool) -> Option<bool> {
        let (level, slack) =
            (|| self.value.as_ref()?.as_f64(), if is_active { rules.hysteresis } else { 0.0 });
        Some(match condition {
            Condition::Bad => self.is_bad?,
            Condition::HighHigh | Condition::High => level()? > limit - slack,
            Condition::LowLow | Condition::Low => level()? < limit + slack,
            Condition::Rate => {
                (level()? - self.past.front()?.1).abs()
                    > (limit * rules.window.as_secs_f64() - slack).max(0.0)
            }
            Condition::State => Some(self.value.as_ref()?) == rules.state.as_ref(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a second, a value or `None` for bad, and what the alarm then shows. NaN acknowledges.
    fn play(rules: Rules, steps: &[(u64, Option<f64>, &str)]) {
        let (mut state, start) = (State::default(), Instant::now());
        for &(second, level, expected) in steps {
            let (quality, now) = (
                level.map_or(Quality::Bad("".into()), |_| Quality::Good),
                start + Duration::from_secs(second),
            );
            match level {
                Some(level) if level.is_nan() => state.standing.is_unacknowledged = false,
                _ => state.observe(&rules, level.map(Value::Double).as_ref(), &quality, now),
            }
            let condition = state.standing.active.first().map_or("", |condition| condition.name());
            assert_eq!(format!("{} {condition}", state.standing.name()).trim(), expected, "at {second} s");
        }
    }

    const ACKNOWLEDGE: Option<f64> = Some(f64::NAN);

    #[test]
    fn limits_follow_isa_18_2_with_hysteresis() {
        let conditions = vec![(Condition::HighHigh, 90.0), (Condition::High, 80.0), (Condition::Low, 20.0)];
        let steps = [
            (0, Some(80.0), "normal"),
            (1, Some(81.0), "unacknowledged high"),
            (2, ACKNOWLEDGE, "acknowledged high"),
            (3, Some(91.0), "unacknowledged high_high"),
            (4, ACKNOWLEDGE, "acknowledged high_high"),
            (5, Some(79.0), "acknowledged high"),
            (6, None, "acknowledged high"),
            (7, Some(78.0), "normal"),
            (8, Some(19.0), "unacknowledged low"),
            (9, Some(22.0), "cleared"),
            (10, Some(19.0), "unacknowledged low"),
            (11, Some(50.0), "cleared"),
            (12, ACKNOWLEDGE, "normal"),
        ];
        play(Rules { conditions, hysteresis: 2.0, ..Rules::default() }, &steps);
    }

    #[test]
    fn condition_must_hold_for_the_whole_delay() {
        let conditions = vec![(Condition::Bad, 0.0), (Condition::High, 1.0)];
        let steps = [
            (0, Some(2.0), "normal"),
            (4, None, "normal"),
            (5, Some(2.0), "normal"),
            (9, Some(3.0), "normal"),
            (10, Some(2.0), "unacknowledged high"),
            (11, None, "unacknowledged high"),
            (16, None, "unacknowledged bad"),
        ];
        play(Rules { conditions, delay: Duration::from_secs(5), ..Rules::default() }, &steps);
    }

    #[test]
    fn rate_is_taken_over_its_window_and_not_across_a_gap() {
        let steps = [
            (0, Some(0.0), "normal"),
            (50, Some(9.0), "normal"),
            (55, Some(11.0), "unacknowledged rate"),
            (60, Some(11.0), "cleared"),
            (61, None, "cleared"),
            (62, Some(99.0), "cleared"),
        ];
        play(
            Rules {
                conditions: vec![(Condition::Rate, 1.0)],
                window: Duration::from_secs(10),
                ..Rules::default()
            },
            &steps,
        );
    }
}
