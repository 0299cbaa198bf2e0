//! The language of cyclic processes.

use tagway_control::Language::Lcp;

use crate::rig::{Rig, fails, survives_damage};

const DRILL: &str = include_str!("../../../examples/drill/drill.lcp");

#[test]
fn cycle_takes_its_branches_and_starts_again() {
    let mut rig = Rig::new(Lcp, DRILL);
    rig.set("start=true up=true")
        .shows("_stage=1 clamp=true")
        .set("start=false clamped=true up=false")
        .shows("feed=true coolant=false")
        .set("steel=true")
        .shows("coolant=true");
    rig.set("down=true deep=true")
        .wait(1.99)
        .shows("_stage=3")
        .wait(0.01)
        .shows("_stage=4 retract=true clamp=true")
        .set("up=true clamped=false")
        .wait(9.0)
        .shows("_stage=5 clamp=false");
    rig.set("start=true").set("start=false").wait(2.99).shows("_stage=8 alarm=true");
}

#[test]
fn commissioning_takes_one_step_for_each_press_and_the_emergency_needs_none() {
    let mut rig = Rig::new(Lcp, DRILL);
    rig.set("commissioning=true start=true up=true clamped=true")
        .wait(1.0)
        .shows("_stage=0")
        .set("step=true")
        .wait(9.0)
        .shows("_stage=1")
        .set("step=true")
        .shows("_stage=2");
    rig.set("estop=true")
        .shows("_stage=9 spindle=false retract=true")
        .set("commissioning=false")
        .wait(1.0)
        .shows("_stage=9")
        .set("estop=false")
        .shows("_stage=1");
}

#[test]
fn broken_rules_name_both_offenders() {
    let broken = |old, new, expected: &[&str]| fails(Lcp, &DRILL.replace(old, new), expected);
    broken("down AND NOT deep", "down", &["15: A2 can switch on both A3 (line 14) and A4"]);
    broken(
        "when up -> A5",
        "when down -> A5",
        &["21: A4 would take no time: this holds whenever A2 switches it on, on line 15"],
    );
    broken("A8 \"No", "A5 \"No", &["11: there is no operator A8", "26: A5 is defined here and on line 23"]);
    broken(
        "[steel] coolant = 1",
        "[steel] coolant = 1, [deep] coolant = 0",
        &["13: A2 can both set and reset coolant"],
    );
    broken("3s -> A8", "3s -> A0", &["11: A1 cannot switch A0 on", "26: nothing ever switches A8 on"]);
    let levels =
        |other: &str| format!("process p input x : REAL\nA0 when x > 5 -> A1\nwhen {other} -> A2\nA1; A2;");
    fails(Lcp, &levels("5 >= x"), &[]);
    fails(Lcp, &levels("x < 5.5"), &["3: A0 can switch on both A1 (line 2) and A2"]);
    let sums = levels("x + x * x <= 5").replace("x > 5", "(x + x) * x > 5");
    fails(Lcp, &sums, &["3: A0 can switch on both A1 (line 2) and A2"]);
    survives_damage(Lcp, DRILL);
}
