//! Cyclograms, as in BASIS controllers: stages with transitions and timed diagrams, in a TOML file.
//!
//! Each scan takes a manual change, then a start by the clock, then at most one transition or the end
//! of the duration. The diagrams of the stage that this leaves active then set the outputs.

mod chart;
mod diagram;
mod document;
mod interlocks;
mod logic;
mod setpoint;

use std::cell::RefCell;

use jiff::tz::TimeZone;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use self::document::{Condition, Document, Item};
use self::logic::Exclusion;
use crate::At;
use crate::diagnostic::{Errors, suggest};
use crate::st::Translation;
use crate::st::ast::{ExprKind, key};
use crate::stage::{Extras, Stage};

const MOST_STAGES: usize = 1000;
const STAGE_KEYS: [&str; 9] =
    ["name", "description", "manual", "start_at", "transitions", "duration", "next", "set", "exclude"];
/// What `__set_NAME` holds. With 0 the output follows its logic.
const SETTINGS: [(&str, u8); 8] =
    [("0", 1), ("1", 2), ("off", 1), ("on", 2), ("false", 1), ("true", 2), ("invert", 3), ("logic", 0)];
const EXCLUSIONS: [(&str, u8); 3] = [
    ("interlocks", Exclusion::Interlocks as u8),
    ("all", Exclusion::All as u8),
    ("none", Exclusion::None as u8),
];
const DAYS: [(&str, i64); 7] =
    [("mon", 0), ("tue", 1), ("wed", 2), ("thu", 3), ("fri", 4), ("sat", 5), ("sun", 6)];

struct Translator<'d, 'a> {
    out: Translation,
    stages: Vec<(Stage, [Option<Item<'d, 'a>>; 9])>,
    inputs: Vec<String>,
    /// Those that some stage excludes.
    excluded: Vec<String>,
    interlocks: Vec<String>,
    /// Each with whether it has logic of its own.
    outputs: Vec<(String, bool)>,
}

pub(crate) fn translate(file: usize, text: &str, extras: &mut Extras, errors: &mut Errors) -> Translation {
    let (table, faults) = DeTable::parse_recoverable(text);
    for fault in &faults {
        errors.add(
            At { file, offset: fault.span().map_or(0, |span| span.start) },
            fault.message(),
            "write key = value; text, conditions and names outside A-Z go in \"quotes\"",
        );
    }
    if !faults.is_empty() {
        return Translation::new(file);
    }
    let (value, document) = (
        Spanned::new(0..0, DeValue::Table(table.into_inner())),
        Document { file, text, errors: RefCell::new(errors) },
    );
    let root = Item { document: &document, key: "", key_at: 0, value: &value };
    let [zone, inputs, interlocks, outputs, stages, setpoints] =
        root.fields(["time_zone", "inputs", "interlocks", "outputs", "stage", "setpoint"]);
    let zone = zone.and_then(|zone| {
        TimeZone::get(&zone.word()?).ok().or_else(|| {
            zone.fail("there is no such time zone", "write one such as \"Europe/Kyiv\" or \"UTC\"")
        })
    });
    let [stages, setpoints] = [root.need(stages, "[[stage]]").map(Item::list), setpoints.map(Item::entries)]
        .map(Option::unwrap_or_default);

    let mut translator = Translator {
        out: Translation::new(file),
        stages: Vec::new(),
        inputs: Vec::new(),
        excluded: Vec::new(),
        interlocks: Vec::new(),
        outputs: Vec::new(),
    };
    translator.out.add("VAR _stage_time, _time_left, __moment : TIME; __entered : INT := -1; __latest, __second : LINT; END_VAR");
    inputs.into_iter().for_each(|inputs| translator.declare_inputs(inputs));
    let logics = outputs.map(|outputs| translator.declare_outputs(outputs)).unwrap_or_default();
    stages.into_iter().for_each(|stage| _ = translator.add_stage(stage));
    translator.out.at(
        0,
        "IF _stage = __entered AND NOT _paused THEN _stage_time := _stage_time + CYCLE_TIME(); END_IF;",
    );
    interlocks.into_iter().for_each(|table| translator.check_interlocks(table, &logics));
    translator.clock_starts(zone.is_some());
    // The interlocks are judged for the stage that the scan begins in, and again for one that it enters.
    for is_first_round in [true, false] {
        translator.out.at(0, if is_first_round { "" } else { "IF _stage <> __entered THEN" });
        translator.enter(interlocks, is_first_round);
        if is_first_round { translator.transitions() } else { _ = translator.out.at(0, "END_IF;") }
    }
    translator.drive_outputs(&logics);
    setpoints.into_iter().for_each(|setpoint| _ = translator.setpoint(setpoint));

    extras.chart = translator.chart();
    extras.zone = zone.or(extras.zone.take());
    let stages = translator.stages.iter().map(|(stage, _)| stage.clone()).collect();
    extras.claim_stages(stages, At { file, offset: 0 }, &mut document.errors.borrow_mut());
    translator.out
}

impl<'d, 'a> Translator<'d, 'a> {
    /// A list of names, or a table of them.
    fn named(item: Item<'d, 'a>) -> Vec<(String, usize, Option<Item<'d, 'a>>)> {
        match item.is_table() {
            true => item
                .entries()
                .into_iter()
                .filter_map(|entry| {
                    Some((entry.variable(entry.key, entry.key_at)?, entry.key_at, Some(entry)))
                })
                .collect(),
            false => item
                .list()
                .into_iter()
                .filter_map(|name| Some((name.variable(&name.word()?, name.at())?, name.at(), None)))
                .collect(),
        }
    }

    fn declare_inputs(&mut self, inputs: Item<'d, 'a>) {
        for (name, at, ty) in Self::named(inputs) {
            let types =
                ["BOOL", "REAL", "INT", "DINT", "LINT", "LREAL", "UINT", "UDINT", "WORD", "TIME", "STRING"]
                    .map(|ty| (ty, ty));
            self.out.at(
                at,
                format!(
                    "VAR_INPUT {name} : {}; END_VAR",
                    ty.and_then(|ty| ty.choice(&types)).unwrap_or("BOOL")
                ),
            );
            self.inputs.push(name);
        }
    }

    fn declare_outputs(&mut self, outputs: Item<'d, 'a>) -> Vec<Option<Condition>> {
        let declare = |(name, at, logic): (String, usize, Option<Item<'_, '_>>)| {
            self.out.at(at, format!("VAR_OUTPUT {name} : BOOL; END_VAR VAR __set_{name} : USINT; END_VAR"));
            self.outputs.push((name, logic.is_some()));
            logic.and_then(Item::condition)
        };
        Self::named(outputs).into_iter().map(declare).collect()
    }

    fn add_stage(&mut self, item: Item<'d, 'a>) -> Option<()> {
        let (fields @ [name, _, manual, start_at, _, duration, next, _, exclude], number) =
            (item.fields(STAGE_KEYS), self.stages.len());
        let name = item.need(name, "name").and_then(Item::word).unwrap_or_default();
        if number > MOST_STAGES || self.stages.iter().any(|(other, _)| key(&other.name) == key(&name)) {
            item.fail::<()>(
                format!("the name {name:?} is taken, or there are more than {MOST_STAGES} stages"),
                "rename it, or split the cyclogram",
            );
        }
        if let Some(timed) = duration.or(start_at).or(manual).filter(|_| number == 0) {
            timed.fail::<()>(
                "the first stage is the waiting stage, which has no duration, clock or permissions",
                "move this to a working stage",
            );
        }
        if let Some(lone) = duration.xor(next) {
            lone.fail::<()>("`duration` and `next` go together", "add the other");
        }
        let permitted: Vec<u8> = manual
            .iter()
            .flat_map(|manual| manual.list())
            .filter_map(|word| word.choice(&[("start", 0), ("stop", 1), ("pause", 2)]))
            .collect();
        let [may_start, may_stop, may_pause] = [0, 1, 2].map(|action| permitted.contains(&action));
        for entry in exclude.iter().flat_map(|exclude| exclude.entries()) {
            if let Some(input) =
                Self::known(entry, &self.inputs, "input").filter(|input| !self.excluded.contains(input))
            {
                self.out.at(entry.key_at, format!("VAR __excluded_{input} : USINT; END_VAR"));
                self.excluded.push(input);
            }
        }
        (number <= MOST_STAGES).then(|| {
            self.stages.push((
                Stage {
                    number: number as i16,
                    name,
                    may_start: may_start || number == 0,
                    may_stop: may_stop || number == 0,
                    may_pause,
                },
                fields,
            ))
        })
    }

    /// The declared name that an entry's key is.
    fn known(entry: Item<'_, '_>, names: &[String], what: &str) -> Option<String> {
        let help = || suggest(entry.key, names.iter().map(String::as_str), &format!("add it to `{what}s`"));
        names
            .iter()
            .find(|name| key(name) == key(entry.key))
            .cloned()
            .or_else(|| entry.fail_at(entry.key_at, format!("there is no {what} {:?}", entry.key), help()))
    }

    /// By its name or its number.
    fn stage_number(&self, item: Item<'_, '_>) -> Option<i16> {
        let (word, stages) = (item.word()?, self.stages.iter().map(|(stage, _)| stage));
        let found = stages
            .clone()
            .find(|stage| key(&stage.name) == key(&word))
            .or_else(|| stages.clone().find(|stage| stage.number.to_string() == word));
        let help = || {
            suggest(
                &word,
                stages.map(|stage| stage.name.as_str()),
                "give a stage's name, or its number from 0",
            )
        };
        found.map(|stage| stage.number).or_else(|| item.fail(format!("there is no stage {word:?}"), help()))
    }

    fn condition(&mut self, condition: &Condition) {
        logic::write(&mut self.out, condition, &self.excluded, Exclusion::All);
    }

    /// A start is due when the clock passes its time. The clock is taken never to go back, so the hour
    /// that autumn repeats starts nothing twice. A jump of more than two hours starts nothing.
    fn clock_starts(&mut self, has_zone: bool) {
        const WEEK: i64 = 7 * 86_400;
        let mut tests = String::new();
        for (stage, start) in self
            .stages
            .iter()
            .filter_map(|(stage, fields)| Some((stage.number, fields[3]?)))
            .flat_map(|(stage, starts)| starts.list().into_iter().map(move |start| (stage, start)))
        {
            if !has_zone {
                start.fail::<()>(
                    "a start by the clock needs the cyclogram's `time_zone`",
                    "add one such as time_zone = \"Europe/Kyiv\" at the top",
                );
            }
            let [days, time] = start.fields(["days", "time"]);
            let time = start.need(time, "time").and_then(|time| {
                time.word()?
                    .parse::<jiff::civil::Time>()
                    .ok()
                    .or_else(|| time.fail("expected a time of day", "write one such as \"06:30\""))
            });
            let second = time.map_or(0, |time| time.duration_since(jiff::civil::Time::midnight()).as_secs());
            let days: Vec<i64> = days.map_or((0..7).collect(), |days| {
                days.list().into_iter().filter_map(|day| day.choice(&DAYS)).collect()
            });
            // 1970 began on a Thursday.
            for since_thursday in days.into_iter().map(|day| (day + 4) % 7 * 86_400 + second) {
                tests += &format!(
                    "IF (__second + {WEEK} - {since_thursday}) MOD {WEEK} < __second - __latest THEN _stage := {stage}; __entered := -1; END_IF;\n"
                );
            }
        }
        if !tests.is_empty() {
            self.out.add("__second := TO_LINT(LOCAL_TIME()); IF FIRST_SCAN() OR ABS(__second - __latest) > 7200 THEN __latest := __second - TO_LINT(FIRST_SCAN()); END_IF;");
            self.out.add(format!("IF __second > __latest THEN {tests} __latest := __second; END_IF;"));
        }
    }

    /// Begins a stage that has changed, and works out its exclusions and the interlocks.
    fn enter(&mut self, interlocks: Option<Item<'d, 'a>>, declares: bool) {
        self.out.at(
            0,
            "IF _stage <> __entered THEN __entered := _stage; _stage_time := T#0s; _paused := FALSE; END_IF;",
        );
        self.excluded.iter().for_each(|input| _ = self.out.add(format!("__excluded_{input} := 0;")));
        for (stage, exclude) in
            self.stages.iter().filter_map(|(stage, fields)| Some((stage.number, fields[8]?)))
        {
            self.out.add(format!("IF _stage = {stage} THEN"));
            for (entry, input) in exclude
                .entries()
                .into_iter()
                .filter_map(|entry| Some((entry, Self::known(entry, &self.inputs, "input")?)))
            {
                diagram::write(&mut self.out, entry, &format!("__excluded_{input}"), &EXCLUSIONS);
            }
            self.out.add("END_IF;");
        }
        for entry in interlocks.iter().flat_map(|interlocks| interlocks.entries()) {
            let Some(name) = entry.variable(entry.key, entry.key_at) else { continue };
            if declares {
                self.out.at(entry.key_at, format!("VAR {name} : BOOL; END_VAR"));
                self.interlocks.push(key(&name));
            }
            if let Some(condition) = entry.condition() {
                logic::write(
                    self.out.at(entry.key_at, format!("{name} :=")),
                    &condition,
                    &self.excluded,
                    Exclusion::Interlocks,
                );
                self.out.add(";");
            }
        }
    }

    fn transitions(&mut self) {
        self.out.at(0, "CASE _stage OF");
        for (stage, [.., transitions, duration, next, _, _]) in self.stages.clone() {
            self.out.at(0, format!("{}: IF FALSE THEN", stage.number));
            for transition in transitions.iter().flat_map(|transitions| transitions.list()) {
                let [when, after, to] = transition.fields(["when", "after", "to"]);
                let (when, to) = (
                    when.map(Item::condition),
                    transition.need(to, "to").and_then(|to| self.stage_number(to)),
                );
                transition.need(after.or(when.as_ref().map(|_| transition)), "when");
                // A pause holds the process, but never the way to safety.
                let is_interlock = |term: &&crate::st::ast::Expr| matches!(&term.kind, ExprKind::Name(name) if self.interlocks.contains(&name.key()));
                let is_urgent =
                    when.iter().flatten().any(|when| logic::terms(&when.expr).iter().any(is_interlock));
                let mut tests = Vec::from_iter((!is_urgent).then(|| "NOT _paused".to_owned()));
                tests.extend(
                    after.and_then(Item::duration).map(|after| format!("_stage_time >= T#{after}us")),
                );
                self.out.at(
                    transition.at(),
                    format!("ELSIF {}", tests.iter().map(|test| format!("{test} AND ")).collect::<String>()),
                );
                match when.flatten() {
                    Some(when) => self.condition(&when),
                    None => _ = self.out.add("TRUE"),
                }
                self.out.at(transition.at(), format!("THEN _stage := {}; __entered := -1;", to.unwrap_or(0)));
            }
            if let Some((duration, next)) =
                duration.and_then(Item::duration).zip(next.and_then(|next| self.stage_number(next)))
            {
                self.out.add(format!(
                    "ELSIF _stage_time >= T#{duration}us THEN _stage := {next}; __entered := -1;"
                ));
            }
            self.out.add("END_IF;");
        }
        self.out.add("END_CASE;");
    }

    /// What a diagram sets holds until another point changes it, also through later stages.
    fn drive_outputs(&mut self, logics: &[Option<Condition>]) {
        let names: Vec<String> = self.outputs.iter().map(|(name, _)| name.clone()).collect();
        self.out.at(0, "_time_left := T#0s; CASE _stage OF");
        for (stage, [.., duration, _, set, _]) in &self.stages {
            self.out.add(format!("{}: ;", stage.number));
            duration
                .and_then(Item::duration)
                .map(|duration| self.out.add(format!("_time_left := T#{duration}us - _stage_time;")));
            for (entry, name) in set
                .iter()
                .flat_map(|set| set.entries())
                .filter_map(|entry| Some((entry, Self::known(entry, &names, "output")?)))
            {
                let has_logic = self.outputs.contains(&(name.clone(), true));
                let settings: Vec<_> =
                    SETTINGS.into_iter().filter(|&(word, _)| has_logic || word != "invert").collect();
                diagram::write(&mut self.out, entry, &format!("__set_{name}"), &settings);
            }
        }
        self.out.add("END_CASE;");
        for (name, logic) in names.iter().zip(logics) {
            self.out.at(
                0,
                format!(
                    "IF __set_{name} = 2 THEN {name} := TRUE; ELSIF __set_{name} = 1 THEN {name} := FALSE;"
                ),
            );
            if let Some(logic) = logic {
                self.out.add(format!("ELSE {name} := (__set_{name} = 3) XOR"));
                self.condition(logic);
            }
            self.out.add("; END_IF;");
        }
    }
}
