//! The stages of a cyclogram or a cyclic process, as people see them.

use std::time::Duration;

use jiff::tz::TimeZone;

use crate::At;
use crate::diagnostic::Errors;

/// A value of `_stage`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the flags say what a person may do by hand")]
pub struct Stage {
    pub number: i16,
    pub name: String,
    pub may_start: bool,
    pub may_stop: bool,
    pub may_pause: bool,
}

/// What a cyclogram's file says of one [stage](Stage).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is the stage's key of that name")]
pub struct StageChart {
    pub description: String,
    pub duration: Option<Duration>,
    /// In the order that they are tried. The end of the duration comes last.
    pub transitions: Vec<Transition>,
    pub set: Vec<Waveform>,
}

/// A way out of a stage.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is the transition's key of that name")]
pub struct Transition {
    pub when: Option<String>,
    pub after: Option<Duration>,
    pub to: i16,
}

/// What one output does in a stage.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Waveform {
    /// Its variable's name.
    pub output: String,
    /// From each moment on: `0`, `1`, `invert` or `logic`.
    pub points: Vec<(Duration, &'static str)>,
    /// The period with which the points repeat.
    pub every: Option<Duration>,
    /// How often they do.
    pub times: Option<u64>,
}

/// What a translation adds to a program besides its text.
#[derive(Default)]
pub(crate) struct Extras {
    pub(crate) stages: Vec<Stage>,
    pub(crate) chart: Vec<StageChart>,
    pub(crate) zone: Option<TimeZone>,
}

impl Extras {
    /// `_stage` is one program's.
    pub(crate) fn claim_stages(&mut self, stages: Vec<Stage>, at: At, errors: &mut Errors) {
        if !std::mem::replace(&mut self.stages, stages).is_empty() {
            errors.add(
                at,
                "an earlier file has the controller's `_stage`",
                "give this one its own controller, or name a process with `process NAME`",
            );
        }
    }
}
