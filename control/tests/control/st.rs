//! Structured Text, and the scan.

use std::time::Duration;

use tagway_control::Language::StructuredText as ST;
use tagway_control::{Mode, Time, Value};

use crate::rig::{Rig, errors, fails, survives_damage};

const DRAINAGE: &str = include_str!("../../../examples/drainage/drainage.st");
const EVERYTHING: &str = r"
TYPE Colour : (Red, Green := 5, Blue); Point : STRUCT x : INT := 7; tag : STRING[4] := 'ab'; END_STRUCT END_TYPE
FUNCTION Clip : INT VAR_INPUT MAX, IN : INT; END_VAR VAR_OUTPUT hit : BOOL; END_VAR
BEGIN hit := IN > MAX; IF hit THEN Clip := MAX; RETURN; END_IF Clip := IN; END_FUNCTION
FUNCTION_BLOCK Adder VAR_IN_OUT to_add : Point; END_VAR VAR_TEMP one : INT; END_VAR VAR calls : INT; END_VAR
one := one + 1; calls := calls + one; to_add.x := to_add.x + calls; END_FUNCTION_BLOCK
PROGRAM Main
VAR CONSTANT N : BYTE := 2; END_VAR
VAR grid : ARRAY [1..N, -1..1] OF INT := [1, 2, 4(9)]; points : ARRAY [0..1] OF Point := [(x := 1)]; adders : ARRAY [1..2] OF Adder;
  i, j, sum, k, Рівень : INT; c : Colour := Colour#Blue; b : USINT; hit : BOOL; flags AT %MW2 : WORD; s : STRING; END_VAR
FOR i := 1 TO N DO FOR j := 1 TO -1 BY -1 DO IF j == 0 THEN CONTINUE; END_IF; sum := sum + grid[i, j]; END_FOR END_FOR;
FOR b := 250 TO 255 DO k := k + 1; END_FOR;
WHILE TRUE DO k := k + 10; IF k > 30 THEN EXIT; END_IF; END_WHILE;
REPEAT k := k – 1; UNTIL k MOD 5 = 0 END_REPEAT;
CASE c OF Red: рівень := 1; Green, Colour.Blue: РІВЕНЬ := Clip(Clip(8, 20), 9); ELSE рівень := 3; END_CASE;
CASE k OF 1, 3..34: c := Red; 35..40: c := Green; END_CASE;
i := 2; adders[i](points[i - 1]); adders[i](to_add := points[1]); Clip(IN := 2, MAX := 1, hit => hit);
flags.3 := TRUE; %QX0.1 := flags.3 AND NOT %I0.0 AND (i > 9 AND grid[i, 9 * i] > 0 OR TRUE);
points[0].tag := CONCAT(points[i - 1].tag, 'cdef'); s := CONCAT('n=', INT_TO_STRING(sum)); MESSAGE(s);
END_PROGRAM";

#[test]
fn every_statement_and_kind_of_type() {
    let mut rig = Rig::new(ST, EVERYTHING);
    rig.set("").shows("sum=28 k=35 рівень=8 c=Green points[1].x=10 points.0.x=1 adders[2].calls=2 hit=true %MW2=8 QX0.1=true points[0].tag=abcd");
    assert_eq!(rig.said, ["n=28"]);
}

#[test]
fn expressions_and_functions() {
    let cases = "INT: 7 / 2 + -7 MOD 3 * 2 => 1; INT: n * n / 100 => 900; INT: n * n => 24464; REAL: -2 ** 2 + 1 / 4.0 => -3.75; BOOL: r = 0.1 => true
        REAL: r * 3 => 0.3; LREAL: SQRT(n - 296) => 2; INT: REAL_TO_INT(2.5) + TRUNC(-1.9) => 2; WORD: NOT w => 32766; WORD: ROL(w, 1) => 3; WORD: ROR(w, 17) => 49152
        WORD: SHL(w, 1) OR SHR(w, 15) XOR 2#100 => 7; INT: LIMIT(MX := 10, MN := 0, IN := n) => 10; INT: MUX(n - 299, 4, 5, 6) + SEL(n > 0, 10, 20) => 25; INT: ABS(-n) + MIN(n, 3, 5) => 303
        BOOL: 16#FFFFFFFFFFFFFFFF > w => true; ULINT: 16#FFFFFFFFFFFFFFFF / w => 562932774076400; BOOL: GT(3, 2, 1) & 'аб' < 'в' => true; TIME: T#1m30s / 4 + T#1s * 0.5 => 23
        DINT: TIME_TO_DINT(T#1.5s) => 1500; TIME: TO_TIME(n) => 0.3; TIME: DT#2026-12-21-00:00:01 - DT#2026-12-20-23:59:00 => 61; TOD: DT_TO_TOD(DT#2026-12-21-00:01:00) => 60
        STRING: MID(s, 3, 2) => асо; STRING: CONCAT(RIGHT(s, 2), LEFT(s, 9)) => оснасос; STRING: INSERT(s, '-', 2) => на-сос; STRING: DELETE(s, 2, 2) => нос; STRING: REPLACE(s, '$'', 1, 5) => насо'
        INT: FIND(s, 'с') * 10 + LEN(s) => 35; STRING: REAL_TO_STRING(r) => 0.1; INT: STRING_TO_INT(' -12') => -12; STRING: BOOL_TO_STRING(n > 0) => TRUE; SINT: INT_TO_SINT(n) => 44
        TOD: TOD#23:00:00 + T#2h => 3600; TOD: TOD#01:00:00 - T#2h => 82800; WORD: INT_TO_BCD(n + 21) => 801; INT: BCD_TO_INT(w) => 8001; BOOL: n < 0 OR NOT (n < 0) => true";
    for case in cases.split([';', '\n']) {
        let ((ty, expression), expected) = case
            .split_once(" => ")
            .map(|(left, expected)| (left.split_once(": ").unwrap(), expected))
            .unwrap();
        let text = format!(
            "VAR x : {ty}; n : INT := 300; r : REAL := 0.1; w : WORD := 16#8001; s : STRING := 'насос'; END_VAR x := {expression};"
        );
        assert_eq!(Rig::new(ST, &text).set("").get("x"), expected, "{expression}");
    }
}

#[test]
fn standard_blocks() {
    let mut rig = Rig::new(
        ST,
        "VAR a, b : BOOL; on : TON; off : TOF; p : TP; up : CTU; down : CTD; both : CTUD; r : R_TRIG; f : F_TRIG; s : SR; z : RS; END_VAR
        on (a, T#1s); off(a, T#1s); p(a, T#2s); up(a, FALSE, 2); down(a, FIRST_SCAN(), 2); both(CU := a, CD := b, PV := 1); r(a); f(a); s(a, b); z(a, b);",
    );
    rig.set("")
        .shows("f.Q=false off.Q=false down.CV=2")
        .set("a=true")
        .shows("r.Q=true p.Q=true off.Q=true both.QU=true");
    rig.wait(0.99).shows("on.Q=false on.ET=0.99 r.Q=false").wait(0.01).shows("on.Q=true");
    rig.set("a=false")
        .shows("on.Q=false f.Q=true s.Q1=true")
        .wait(0.99)
        .shows("p.Q=false off.Q=true")
        .wait(0.01)
        .shows("off.Q=false off.ET=1");
    rig.set("a=true b=true").shows("up.Q=true down.Q=true both.CV=1 s.Q1=true z.Q1=false p.Q=true");
}

#[test]
fn timer_that_has_fired_stays_so_and_a_retentive_one_adds_up() {
    let mut rig = Rig::new(
        ST,
        "VAR a : BOOL; pt : TIME := T#1s; t : TON; sum : TONR; AT %QX0.0 : BOOL; END_VAR t(a, pt); sum(a, FALSE, T#3s);",
    );
    rig.set("a=1")
        .wait(1.0)
        .set("pt=5")
        .shows("t.Q=true")
        .set("a=0")
        .wait(9.0)
        .set("a=1")
        .wait(1.97)
        .shows("t.Q=false sum.Q=false")
        .wait(0.01)
        .shows("sum.Q=true");
}

#[test]
fn configuration_is_taken_only_if_it_is_what_would_run() {
    let text = |rest| {
        format!(
            "PROGRAM P ; END_PROGRAM CONFIGURATION C RESOURCE R ON PLC TASK T (INTERVAL := T#1s); PROGRAM I WITH T : {rest} END_RESOURCE END_CONFIGURATION"
        )
    };
    fails(ST, &text("P;"), &[]);
    ["P (k := 7);", "Q;", "P; PROGRAM J : P;", "P; TASK U ();"]
        .into_iter()
        .for_each(|rest| fails(ST, &text(rest), &["1: a controller cannot run"]));
}

#[test]
fn loop_that_its_counter_cannot_end_is_refused() {
    fails(ST, "VAR i : SINT; END_VAR FOR i := 0 TO 200 DO ; END_FOR;", &["1: this loop would never end"]);
    fails(ST, "VAR i : USINT; END_VAR FOR i := 0 TO -1 DO ; END_FOR;", &[]);
}

#[test]
fn faults_stop_the_controller_at_their_line_and_run_starts_it_anew() {
    let text = "VAR x, k : INT; a : ARRAY [1..2] OF INT; END_VAR VAR RETAIN starts : INT; END_VAR PROGRAM Startup starts := starts + 1; END_PROGRAM
        IF k = 1 THEN x := 1 / x; END_IF;
        IF k = 2 THEN x := a[x]; END_IF;
        WHILE k = 3 DO ; END_WHILE;
        IF k = 4 THEN x := TO_INT(1e9); END_IF;
        IF k = 5 THEN x := 1; ELSEIF k = 0 THEN x := 0; END_IF; IF k = 5 THEN x := TO_INT('99999'); END_IF;
        IF k = 6 THEN x := TRUNC(k * 1e6); END_IF;";
    let mut rig = Rig::new(ST, text);
    for (k, cause) in
        (1..).zip(["division by zero", "index", "watchdog", "does not fit", "not a number", "does not fit"])
    {
        rig.set("").shows(&format!("k=0 starts={k}")).command("k", &k.to_string()).unwrap();
        let fault = rig.try_scan().unwrap_err();
        assert!(
            fault.cause.contains(cause)
                && text[..fault.at.offset].matches('\n').count() == k
                && rig.machine.mode() == Mode::Stop,
            "{fault:?}"
        );
        rig.command("_mode", "run").unwrap();
    }
    rig.set("_mode=stop").set("_mode=cold").shows("starts=1 _mode=run");
}

#[test]
fn forced_variable_ignores_the_program_and_a_copy_of_the_state_is_a_twin() {
    let text = "VAR a, b : INT; good : BOOL; t : TON; END_VAR a := 1; b := a; good := IS_GOOD(b) OR IS_FORCED(b); t(TRUE, T#1s);";
    let (mut rig, mut twin) = (Rig::new(ST, text), Rig::new(ST, text));
    rig.machine.force(rig.find("a"), Some(&Value::Int(5))).unwrap();
    rig.set("").shows("good=true").machine.set_bad(1, true);
    rig.wait(0.5).shows("b=5 good=false");
    twin.machine.state_mut().copy_from_slice(rig.machine.state());
    twin.wait(0.5).shows("b=5 t.Q=true").machine.force(0, None).unwrap();
    twin.set("").shows("b=1");
}

#[test]
fn scan_allocates_nothing() {
    for text in [EVERYTHING, DRAINAGE] {
        let mut machine = Rig::new(ST, text).machine;
        let scans = || {
            (0..100).for_each(|_| {
                machine.scan(Time { elapsed: Duration::from_millis(10), wall: 0 }, &mut || false).unwrap()
            })
        };
        assert_eq!(allocation_counter::measure(scans).count_total, 0);
    }
}

#[test]
fn drainage_calls_in_more_pumps_and_rotates_the_lead() {
    let mut rig = Rig::new(ST, DRAINAGE);
    rig.set("low=true")
        .shows("priming=true motor.1=false")
        .set("high=true pressure=true")
        .set("high=false")
        .wait(599.0)
        .shows("motor.1=true motor.2=false");
    rig.wait(1.0)
        .shows("motor.2=true motor.3=false")
        .set("low=false")
        .shows("motor.1=false motor.2=false")
        .set("low=true high=true")
        .shows("motor.1=false motor.3=true");
}

#[test]
fn errors_come_together_with_their_lines_and_hints() {
    let text = "VAR level : REEL; n : INT; r : REAL; t : TON; END_VAR VAR_INPUT i : BOOL; END_VAR
        n := r;
        IF nn > 1 THEN n := 70000; END_IF;
        n = 1;
        t(IN := i, PT := 5); i := TRUE;
        n := (1 + ;
        WHILE i DO level := 1;";
    fails(
        ST,
        text,
        &[
            "1: there is no type REEL; did you mean `REAL`",
            "2: expected INT, and found REAL; convert it with REAL_TO_INT",
            "3: there is no variable nn; did you mean `n`",
            "3: 70000 does not fit",
            "4: expected `:=`",
            "5: expected TIME",
            "5: i is an input",
            "6: expected a value",
            "7: this WHILE has no END_WHILE",
        ],
    );
    fails(
        ST,
        "FUNCTION f : INT f := g(); END_FUNCTION FUNCTION g : INT g := f(); END_FUNCTION",
        &["1: this call is recursive"],
    );
}

#[test]
fn input_past_a_limit_is_refused() {
    for (text, cause) in [
        (format!("VAR x : INT; END_VAR x := {}1;", "(".repeat(100_000)), "nested too deeply"),
        (format!("VAR x : INT; END_VAR x := 1{};", "+1".repeat(100_000)), "nested too deeply"),
        ("IF TRUE THEN ".repeat(10_000), "nested too deeply"),
        ("VAR x : ARRAY [0..99999, 0..99999] OF INT; END_VAR".into(), "limit"),
        ("TYPE a : STRUCT b : a; END_STRUCT END_TYPE".into(), "contains itself"),
    ] {
        assert!(errors(ST, &text).concat().contains(cause), "{cause}");
    }
    Rig::new(ST, &format!("VAR x : INT; END_VAR x := x{};", "+1".repeat(180))).set("").shows("x=180");
}

#[test]
fn no_damage_panics() {
    survives_damage(ST, EVERYTHING);
}
