//! A TOML table or a CSV row, read key by key. What nobody asks for is an unknown key.

use std::fmt::Display;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeInclusive;
use std::time::Duration;

use tagway_bus::Value;
use toml::de::{DeTable, DeValue};

use super::{Cell, FromCell, Mistake, Problems, Source, suggest};

/// A key and its value, with their offsets in the source.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) key: &'a str,
    pub(super) key_at: usize,
    pub(super) cell: Cell<'a>,
    pub(super) at: usize,
}

/// Reading a faulty value reports it and gives `None`, so a reader can go on to find the next fault.
pub(crate) struct Keys<'a> {
    source: &'a Source,
    problems: &'a Problems,
    /// Where the table or row starts.
    at: usize,
    entries: Vec<Entry<'a>>,
    asked: Vec<&'static str>,
}

impl<'a> Keys<'a> {
    /// Parses `source` as TOML, and gives `read` its top table. With faulty syntax, all that can be
    /// reported is the syntax: what the parser recovers is not what the user meant.
    pub(crate) fn parse<T>(
        source: &Source,
        problems: &Problems,
        read: impl FnOnce(Keys<'_>) -> T,
    ) -> Option<T> {
        let (table, errors) = DeTable::parse_recoverable(source.text());
        let mut last_line = 0;
        for error in &errors {
            let at = error.span().map_or(0, |span| span.start);
            let (line, text) = source.line_at(at);
            if std::mem::replace(&mut last_line, line) != line {
                problems.error(source, at, Mistake::new(error.message(), syntax_help(error.message(), text)));
            }
        }
        errors.is_empty().then(|| read(Keys::of_table(source, problems, 0, table.get_ref())))
    }

    pub(super) fn new(
        source: &'a Source,
        problems: &'a Problems,
        at: usize,
        entries: Vec<Entry<'a>>,
    ) -> Self {
        Self { source, problems, at, entries, asked: Vec::new() }
    }

    fn of_table(source: &'a Source, problems: &'a Problems, at: usize, table: &'a DeTable<'a>) -> Self {
        let entries = table.iter().map(|(key, value)| Entry {
            key: key.get_ref(),
            key_at: key.span().start,
            cell: Cell::Toml(value.get_ref()),
            at: value.span().start,
        });
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(|entry| entry.key_at);
        Self::new(source, problems, at, entries)
    }

    /// A row that stands in this one's place, for translating another program's format into ours.
    pub(crate) fn translated<'b>(&self, cells: impl IntoIterator<Item = (&'b str, Cell<'b>)>) -> Keys<'b>
    where
        'a: 'b,
    {
        let entries = cells.into_iter().map(|(key, cell)| Entry { key, key_at: self.at, cell, at: self.at });
        Keys::new(self.source, self.problems, self.at, entries.collect())
    }

    pub(crate) fn problems(&self) -> &'a Problems {
        self.problems
    }

    pub(crate) fn line(&self) -> usize {
        self.source.line_at(self.at).0
    }

    /// Equal for two tables with the same keys in the same order, and the same values. It holds within one process.
    pub(crate) fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for entry in &self.entries {
            entry.key.hash(&mut hasher);
            if let Cell::Toml(value) = entry.cell {
                hash(value, &mut hasher);
            }
        }
        hasher.finish()
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    pub(crate) fn holds_table(&self, key: &str) -> bool {
        self.entry(key).is_some_and(|entry| matches!(entry.cell, Cell::Toml(DeValue::Table(_))))
    }

    /// Whether this table is only a step of a dotted name: it holds tables and nothing else.
    pub(crate) fn holds_only_tables(&self) -> bool {
        !self.entries.is_empty()
            && self.entries.iter().all(|entry| matches!(entry.cell, Cell::Toml(DeValue::Table(_))))
    }

    pub(crate) fn get<T: FromCell<'a>>(&mut self, key: &'static str) -> Option<T> {
        self.get_with(key, Ok)
    }

    /// Reads a value, and then checks or converts it.
    pub(crate) fn get_with<T: FromCell<'a>, U>(
        &mut self,
        key: &'static str,
        then: impl FnOnce(T) -> Result<U, Mistake>,
    ) -> Option<U> {
        self.asked.push(key);
        let outcome = T::from_cell(self.entry(key)?.cell).and_then(then);
        outcome.map_err(|Mistake { cause, help }| self.error(key, format!("`{key}`: {cause}"), help)).ok()
    }

    /// Reports `key` if it is missing. `example` is a value for it.
    pub(crate) fn require(&mut self, key: &'static str, example: &str) -> &mut Self {
        if !self.has(key) {
            self.error(key, format!("`{key}` is missing"), format!("add it, as in {key} = {example}"));
        }
        self
    }

    pub(crate) fn integer<T>(&mut self, key: &'static str, range: RangeInclusive<T>) -> Option<T>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        self.get_with(key, |number: Value| {
            let fitting = number
                .as_integer()
                .and_then(|whole| T::try_from(whole).ok())
                .filter(|whole| range.contains(whole));
            let help = || format!("write a whole number from {} to {}", range.start(), range.end());
            fitting.ok_or_else(|| Mistake::new(format!("{number} is not allowed"), help()))
        })
    }

    pub(crate) fn duration(
        &mut self,
        key: &'static str,
        range: RangeInclusive<Duration>,
    ) -> Option<Duration> {
        self.get_with(key, |duration: Duration| {
            let help = || format!("write a duration from {:?} to {:?}", range.start(), range.end());
            range
                .contains(&duration)
                .then_some(duration)
                .ok_or_else(|| Mistake::new(format!("{duration:?} is not allowed"), help()))
        })
    }

    /// One of a few words, in any letter case.
    pub(crate) fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&'static str, T)]) -> Option<T> {
        self.get_with(key, |word: &str| {
            let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
            let unknown = || {
                Mistake::new(
                    format!("{word:?} is not known"),
                    suggest(word, choices.iter().map(|choice| choice.0)),
                )
            };
            chosen.map(|choice| choice.1).ok_or_else(unknown)
        })
    }

    /// The table under `key`.
    pub(crate) fn table(&mut self, key: &'static str) -> Option<Self> {
        self.asked.push(key);
        self.descend(self.entry(key)?)
    }

    /// Every entry that has not been asked for, with its name. Each must be a table.
    pub(crate) fn into_tables(self) -> impl Iterator<Item = (&'a str, Self)> {
        (0..self.entries.len()).filter_map(move |index| {
            let entry = self.entries[index];
            if self.asked.contains(&entry.key) { None } else { Some((entry.key, self.descend(entry)?)) }
        })
    }

    /// Every entry, with its name, as a table. One that is a plain value stands for `{ key = value }`.
    pub(crate) fn into_abbreviated(self, key: &'static str) -> impl Iterator<Item = (&'a str, Self)> {
        (0..self.entries.len()).filter_map(move |index| match self.entries[index] {
            entry @ Entry { cell: Cell::Toml(DeValue::Table(_)), .. } => {
                Some((entry.key, self.descend(entry)?))
            }
            entry => Some((
                entry.key,
                Self::new(self.source, self.problems, entry.key_at, vec![Entry { key, ..entry }]),
            )),
        })
    }

    /// The `[key.NAME]` tables.
    pub(crate) fn named_tables(
        &mut self,
        key: &'static str,
    ) -> impl Iterator<Item = (&'a str, Self)> + use<'a> {
        self.table(key).into_iter().flat_map(Self::into_tables)
    }

    /// The `[[key]]` tables.
    pub(crate) fn listed_tables(&mut self, key: &'static str) -> Vec<Self> {
        let items = self.get_with(key, |cell| match cell {
            Cell::Toml(DeValue::Array(items)) => Ok(items),
            _ => Err(Mistake::new(
                "expected a list of tables",
                format!("start each with [[{key}]], in double brackets"),
            )),
        });
        let entries = items.into_iter().flat_map(|items| items.iter()).map(|item| {
            let at = item.span().start;
            Entry { key, key_at: at, cell: Cell::Toml(item.get_ref()), at }
        });
        entries.filter_map(|entry| self.descend(entry)).collect()
    }

    /// Reports at the line of `key`, or of the whole table if it has no such key.
    pub(crate) fn error(&self, key: &str, cause: impl Into<String>, help: impl Into<String>) {
        self.problems.error(self.source, self.place(key), Mistake::new(cause, help));
    }

    pub(crate) fn warning(&self, key: &str, cause: impl Into<String>, help: impl Into<String>) {
        self.problems.warning(self.source, self.place(key), Mistake::new(cause, help));
    }

    /// Reports every key that was not asked for.
    pub(crate) fn finish(&self) {
        for entry in self.entries.iter().filter(|entry| !self.asked.contains(&entry.key)) {
            let help = suggest(entry.key, self.asked.iter().copied());
            let mistake = match entry.cell {
                Cell::Toml(_) => Mistake::new(format!("unknown key {:?}", entry.key), help),
                _ => Mistake::new(
                    format!("unknown column {:?}", entry.key),
                    format!("{help} (a column named #... is ignored)"),
                ),
            };
            self.problems.error(self.source, entry.key_at, mistake);
        }
    }

    fn entry(&self, key: &str) -> Option<Entry<'a>> {
        self.entries.iter().find(|entry| entry.key == key).copied()
    }

    fn place(&self, key: &str) -> usize {
        self.entry(key).map_or(self.at, |entry| entry.at)
    }

    fn descend(&self, entry: Entry<'a>) -> Option<Self> {
        if let Cell::Toml(DeValue::Table(table)) = entry.cell {
            return Some(Self::of_table(self.source, self.problems, entry.key_at, table));
        }
        let help = "give it a [section.NAME] heading or braces, as in flow = { at = \"hr:0\" }";
        self.problems.error(
            self.source,
            entry.at,
            Mistake::new(format!("{:?} must be a table of keys", entry.key), help),
        );
        None
    }
}

fn hash(value: &DeValue<'_>, hasher: &mut DefaultHasher) {
    match value {
        DeValue::Table(table) => table.iter().for_each(|(key, value)| {
            key.get_ref().hash(hasher);
            hash(value.get_ref(), hasher);
        }),
        DeValue::Array(items) => items.iter().for_each(|item| hash(item.get_ref(), hasher)),
        DeValue::String(text) => text.hash(hasher),
        other => format!("{other:?}").hash(hasher),
    }
    hasher.write_u8(0);
}

fn syntax_help(message: &str, line: &str) -> &'static str {
    let name = line.split('=').next().unwrap_or_default();
    if line.contains(['“', '”', '„', '«', '‘', '’']) {
        "use straight quotes, \"like these\""
    } else if line.contains('\u{A0}') {
        "the line has a no-break space; type plain spaces instead"
    } else if message.contains("duplicate") {
        "give each name once"
    } else if !name.is_ascii() && !name.contains('"') {
        "a name outside A-Z needs quotes, as in \"насос\" = { ... } or [device.\"насос\"]"
    } else if line.contains('\\') {
        "put a path with backslashes in 'single quotes'"
    } else {
        "write key = value; text and durations go in \"quotes\", and decimals take a point"
    }
}
