//! Runs the target that `FUZZ_TARGET` names. `fuzz/run` builds and starts it.
#![no_main]
#![allow(clippy::expect_used, reason = "a fuzzer with no target should stop there")]

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").unwrap_or_default();
    tagway_fuzz::TARGETS.iter().find(|(own, _)| *own == name).expect("FUZZ_TARGET names no target").1
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));
