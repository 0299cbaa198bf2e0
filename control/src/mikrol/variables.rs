//! The variables that a controller's listings order, and what a Lomikont does with them around its program.

use std::collections::{BTreeMap, BTreeSet};

use tagway_lnet::{Kind, Variable};

use super::clock::{Clock, clock};
use super::cursor::Cursor;
use crate::Exchange;

/// The order of variables (замовлення змінних).
#[derive(Default)]
pub(crate) struct Order {
    pub(crate) variables: BTreeSet<Variable>,
    pub(super) sections: BTreeSet<Variable>,
    /// Each with its type.
    pub(crate) coefficients: Vec<(String, &'static str)>,
    pub(crate) exchanges: Vec<Exchange>,
    /// What drives an ИВ, or gives a ТМГ its pulse and its pause.
    pub(super) sources: BTreeMap<Variable, Vec<String>>,
    declarations: String,
    resets: String,
    /// Every fragment, for telling a changed listing.
    pub(super) listed: String,
}

impl Order {
    /// Inputs and outputs come in groups of eight.
    pub(super) fn add(&mut self, variable: Variable) -> Variable {
        let (kind, group) = (variable.kind(), variable.number() & !7);
        if kind.is_analog() || kind.is_discrete() {
            self.variables.extend((group..group + 8).filter_map(|number| Variable::new(kind, number)));
        }
        self.variables.insert(variable);
        variable
    }

    pub(super) fn declare(&mut self, text: &str) {
        self.declarations += text;
        self.declarations.push('\n');
    }

    pub(super) fn add_coefficient(&mut self, name: String, ty: &'static str, value: &str) -> String {
        self.declare(&format!("VAR RETAIN {name} : {ty} := {value}; END_VAR"));
        self.resets += &format!("{name} := {value};\n");
        self.coefficients.push((name.clone(), ty));
        name
    }

    /// Declares everything, so that each kind lies in the order of its numbers, and lets the timers count.
    pub(crate) fn prologue(&self) -> String {
        let (mut declarations, mut resets, mut timers) = (String::new(), self.resets.clone(), String::new());
        let mut retain = |name: String, ty: &str, initial: &str| {
            resets += &format!("{name} := {initial};\n");
            format!("VAR RETAIN {name} : {ty} := {initial}; END_VAR\n")
        };
        for &variable in &self.variables {
            declarations += &match variable.kind() {
                Kind::AnalogInput => format!("VAR_INPUT {variable} : INT; END_VAR\n"),
                Kind::DiscreteInput => format!("VAR_INPUT {variable} : BOOL; END_VAR\n"),
                Kind::AnalogOutput => retain(variable.to_string(), "INT", "0"),
                Kind::DiscreteOutput => retain(variable.to_string(), "BOOL", "FALSE"),
                Kind::BlockKey | Kind::SectionKey => retain(variable.to_string(), "BOOL", "TRUE"),
                Kind::PulseOutput => {
                    retain(variable.to_string(), "INT", "0")
                        + &format!(
                            "VAR_OUTPUT {variable}_more, {variable}_less : BOOL; END_VAR VAR __{variable} : PULSES; END_VAR\n"
                        )
                }
                // The hidden one is the time since the last whole step.
                Kind::Timer | Kind::TimerGenerator => {
                    retain(variable.to_string(), "TIME", "T#0s")
                        + &retain(format!("{variable}_on"), "BOOL", "FALSE")
                        + &format!("VAR __{variable} : TIME; END_VAR\n")
                }
            };
            if let Some(Clock { step, most, .. }) = clock(variable) {
                timers += &format!(
                    "IF {variable}_on THEN
                        __{variable} := __{variable} + CYCLE_TIME();
                        IF {variable} >= T#{most}us OR IS_FORCED({variable}) THEN __{variable} := T#0s; END_IF;
                        IF __{variable} >= T#{step}us THEN
                            __steps := T#{step}us * (TO_LINT(__{variable}) / {});
                            {variable} := MIN({variable} + __steps, T#{most}us);
                            __{variable} := __{variable} - __steps;
                        END_IF;
                    END_IF;\n",
                    step / 1000
                );
            }
        }
        // What was retained for another listing could switch this one's sections off, or undo an edited coefficient.
        let listing = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(self.listed.as_bytes());
        format!(
            "{declarations}{}VAR __steps : TIME; END_VAR VAR RETAIN __listing : UDINT := {listing}; END_VAR
            PROGRAM Startup IF __listing <> {listing} THEN {resets} __listing := {listing}; END_IF; END_PROGRAM
            {timers}",
            self.declarations
        )
    }

    /// Brings back into their ranges the variables that another language may have assigned.
    pub(crate) fn saturation(&self) -> String {
        let limited =
            self.variables.iter().filter(|own| matches!(own.kind(), Kind::AnalogOutput | Kind::PulseOutput));
        limited.map(|own| format!("{own} := LIMIT(-{0}, {own}, {0});\n", own.kind().range().end())).collect()
    }

    /// Drives the pulse outputs and the generators.
    pub(crate) fn epilogue(&self) -> String {
        let drive = |&variable: &Variable| {
            let sources = self.sources.get(&variable).map_or(&[][..], Vec::as_slice);
            let pulses =
                format!("__{variable}({variable}, MORE => {variable}_more, LESS => {variable}_less);\n");
            match (variable.kind(), sources, Variable::new(Kind::DiscreteOutput, variable.number())) {
                (Kind::PulseOutput, [source], _) => {
                    format!("{variable} := TO_INT(({source}) / 10.0); {pulses}")
                }
                (Kind::PulseOutput, ..) => pulses,
                // In the pause its time counts from zero again, since a period may be longer than its range.
                (Kind::TimerGenerator, [pulse, pause], Some(output)) => format!(
                    "VAR __{variable}_rests : BOOL; END_VAR
                    IF {variable} >= T#10ms * SEL(__{variable}_rests, {pulse}, {pause}) THEN
                        {variable} := T#0s; __{variable}_rests := NOT __{variable}_rests;
                    END_IF;
                    IF NOT {variable}_on THEN {variable} := T#0s; __{variable}_rests := FALSE; END_IF;
                    {output} := {variable}_on AND {pulse} > 0 AND (NOT __{variable}_rests OR {pause} <= 0);\n"
                ),
                _ => String::new(),
            }
        };
        self.variables.iter().map(drive).collect()
    }
}

/// The key of what a listing has ordered, if `key` is another spelling of it: `VD1` for `ВД001`, `TM1_ON`, `VI0`.
pub(crate) fn respelled(key: &str, ordered: &BTreeSet<Variable>) -> Option<String> {
    let (name, suffix) = key.split_at(key.find('_').unwrap_or(key.len()));
    let mut cursor = Cursor::new(&[(0, name)]);
    if !ordered.is_empty() && cursor.take("ВИ") {
        return Some(format!("ВИ{}", cursor.fields().concat().parse::<u8>().ok()?))
            .filter(|_| cursor.is_done() && suffix.is_empty());
    }
    name.parse()
        .ok()
        .filter(|variable| ordered.contains(variable))
        .map(|variable| format!("{variable}{suffix}"))
}
