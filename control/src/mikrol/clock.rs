//! How the timers count.

use tagway_lnet::{Kind, Variable};

pub(super) const SECOND: i64 = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Clock {
    /// In microseconds.
    pub(super) step: i64,
    pub(super) most: i64,
    /// Its highest time, as it is written.
    pub(super) example: &'static str,
}

pub(super) const SECONDS: Clock = Clock { step: SECOND, most: 86_399 * SECOND, example: "23.59.59" };
pub(super) const TENTHS: Clock = Clock { step: SECOND / 10, most: 35_999 * SECOND / 10, example: "59.59.9" };
pub(super) const HUNDREDTHS: Clock = Clock { step: SECOND / 100, most: 10 * SECOND, example: "10.00" };

pub(super) fn clock(variable: Variable) -> Option<Clock> {
    match variable.kind() {
        Kind::Timer if variable.number() < 0o40 => Some(SECONDS),
        Kind::Timer => Some(TENTHS),
        Kind::TimerGenerator => Some(HUNDREDTHS),
        _ => None,
    }
}
