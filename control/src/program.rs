//! A controller's files, compiled together.

use std::collections::HashMap;

use jiff::tz::TimeZone;

use crate::compile::{Compiled, compile};
use crate::diagnostic::Errors;
use crate::mikrol::Order;
use crate::st::ast::{Unit, key};
use crate::st::{Parser, Translation, address};
use crate::stage::{Extras, Stage, StageChart};
use crate::variable::Shape;
use crate::{At, Diagnostic, Exchange, Variable, cyclogram, lcp, mikrol};

/// What every controller has.
const SYSTEM: &str = "VAR _mode : (_stop, _startup, _run); _fault, _message : STRING[255]; _stage : INT; _paused : BOOL; END_VAR";
const LIBRARY: [&str; 10] = [
    include_str!("library/standard.st"),
    include_str!("library/signal.st"),
    include_str!("library/regulators.st"),
    include_str!("library/dynamics.st"),
    include_str!("library/arithmetic.st"),
    include_str!("library/switches.st"),
    include_str!("library/masses.st"),
    include_str!("library/network.st"),
    include_str!("library/special.st"),
    include_str!("library/text.st"),
];

/// What a file is written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// `.st`: Structured Text.
    StructuredText,
    /// `.cyclogram.toml`.
    Cyclogram,
    /// `.lcp`: the language of cyclic processes.
    Lcp,
    /// `.mik`: the Lomikont's language.
    Mikrol,
}

impl Language {
    /// By the end of a file's name.
    pub fn of_file(name: &str) -> Option<Self> {
        let endings = [
            (".st", Self::StructuredText),
            (".cyclogram.toml", Self::Cyclogram),
            (".lcp", Self::Lcp),
            (".mik", Self::Mikrol),
        ];
        endings
            .into_iter()
            .find(|(ending, _)| name.to_lowercase().ends_with(ending))
            .map(|(_, language)| language)
    }
}

/// Code, its variables, and their initial values.
pub struct Program {
    pub(crate) compiled: Compiled,
    pub(crate) extras: Extras,
    pub(crate) order: Order,
    pub(crate) first_library: usize,
    by_key: HashMap<String, usize>,
}

impl Program {
    /// The files run in this order, and share their variables.
    pub fn compile(files: &[(Language, &str)]) -> Result<Self, Vec<Diagnostic>> {
        let (mut unit, mut errors, mut extras) = (Unit::default(), Errors::default(), Extras::default());
        let structured = |file, text, trusted, unit: &mut Unit, errors: &mut Errors| {
            let parser = Parser::new(text, |offset| At { file, offset }, errors);
            if trusted { parser.trusted() } else { parser }.file(unit);
        };
        let mut order = Order::default();
        let translate = |(file, &(language, text)): (usize, &(Language, &str))| match language {
            Language::StructuredText => None,
            Language::Cyclogram => Some(cyclogram::translate(file, text, &mut extras, &mut errors)),
            Language::Lcp => Some(lcp::translate(file, text, &mut extras, &mut errors)),
            Language::Mikrol => Some(mikrol::translate(file, text, &mut order, &mut errors)),
        };
        let translations: Vec<_> = files.iter().enumerate().map(translate).collect();
        let listing = files.iter().position(|(language, _)| *language == Language::Mikrol);
        let around = |text: String, unit: &mut Unit, errors: &mut Errors| {
            listing.into_iter().for_each(|file| Translation::new(file).add(&text).parse(unit, errors));
        };
        around(order.prologue(), &mut unit, &mut errors);
        for (file, (&(language, text), translation)) in files.iter().zip(translations).enumerate() {
            match translation {
                Some(translation) => translation.parse(&mut unit, &mut errors),
                None => structured(file, text, false, &mut unit, &mut errors),
            }
            if language != Language::Mikrol {
                around(order.saturation(), &mut unit, &mut errors);
            }
        }
        around(order.epilogue(), &mut unit, &mut errors);
        for (file, text) in (files.len()..).zip([SYSTEM].into_iter().chain(LIBRARY)) {
            structured(file, text, true, &mut unit, &mut errors);
        }
        let mut compiled = compile(&unit, files.len(), &order.variables, &mut errors);
        if !errors.0.is_empty() {
            errors.0.sort();
            errors.0.dedup_by_key(|error| error.at);
            // One of ours can only break because the user has replaced what it calls.
            errors
                .0
                .iter_mut()
                .filter(|error| error.at.file >= files.len())
                .for_each(|error| error.at = At::default());
            return Err(errors.0);
        }
        let mut by_key: HashMap<String, usize> = compiled
            .variables
            .iter()
            .enumerate()
            .map(|(index, variable)| (key(&variable.name), index))
            .collect();
        for (alias, name) in &compiled.aliases {
            by_key.get(&key(name)).copied().map(|index| by_key.insert(alias.clone(), index));
        }
        let signals = order
            .variables
            .iter()
            .map(|own| (own.to_string(), *own.kind().range().end()))
            .filter(|(_, most)| *most > 1);
        let constants =
            order.coefficients.iter().filter(|(_, ty)| *ty == "INT").map(|(name, _)| (name.clone(), 1000));
        for (name, most) in signals.chain(constants) {
            by_key
                .get(&name)
                .into_iter()
                .for_each(|&index| compiled.variables[index].shape = Shape::Within(most));
        }
        Ok(Self { compiled, extras, order, first_library: files.len(), by_key })
    }

    /// In the order of their slots. Elsewhere a variable is its index here.
    pub fn variables(&self) -> &[Variable] {
        &self.compiled.variables
    }

    /// By any spelling: `counts[3]` or `Counts.3`, an address such as `%IX0.0`, or `va1` for `ВА001`.
    pub fn find(&self, name: &str) -> Option<usize> {
        let dotted = name.trim().replace(['[', ','], ".").replace([']', ' '], "");
        let key = address(&dotted).unwrap_or_else(|| key(&dotted));
        self.by_key
            .get(&key)
            .or_else(|| self.by_key.get(&mikrol::respelled(&key, &self.order.variables)?))
            .copied()
    }

    /// The network algorithms that Mikrol's listings call.
    pub fn exchanges(&self) -> &[Exchange] {
        &self.order.exchanges
    }

    /// The same for two programs that do the same with the same state, whatever their comments and layout.
    pub fn digest(&self) -> u64 {
        static CRC: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_XZ);
        let (mut digest, Compiled { code, image, variables, startup, programs, .. }) =
            (CRC.digest(), &self.compiled);
        image.iter().for_each(|slot| digest.update(&slot.to_le_bytes()));
        code.iter().for_each(|instruction| digest.update(format!("{instruction:?}").as_bytes()));
        variables.iter().for_each(|variable| digest.update(format!("{variable:?}").as_bytes()));
        digest.update(
            format!("{startup:?} {programs:?} {:?} {:?}", self.stages(), self.zone().iana_name()).as_bytes(),
        );
        digest.finalize()
    }

    /// Empty unless a file has stages.
    pub fn stages(&self) -> &[Stage] {
        &self.extras.stages
    }

    /// One for each of the [stages](Self::stages), if they are a cyclogram's.
    pub fn chart(&self) -> &[StageChart] {
        &self.extras.chart
    }

    /// The time zone that a cyclogram names. Otherwise UTC.
    pub fn zone(&self) -> TimeZone {
        self.extras.zone.clone().unwrap_or(TimeZone::UTC)
    }
}
