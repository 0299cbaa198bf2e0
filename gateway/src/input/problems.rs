//! What is wrong with the user's files: where, why, and what to try.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt;

use super::Source;

const MOST_SHOWN: usize = 1000;
/// Longer lines and causes are cut, so that a binary file cannot flood the terminal.
const WIDEST: usize = 300;

/// A cause and a suggestion, before it is known where they belong.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Mistake {
    pub(crate) cause: String,
    pub(crate) help: String,
}

impl Mistake {
    pub(crate) fn new(cause: impl Into<String>, help: impl Into<String>) -> Self {
        Self { cause: cause.into(), help: help.into() }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause, self.help)
    }
}

impl std::error::Error for Mistake {}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Problem {
    file: String,
    line: usize,
    severity: &'static str,
    mistake: Mistake,
    excerpt: String,
    /// How many characters of the excerpt stand before the fault, if that is shown.
    caret: Option<usize>,
}

/// Errors and warnings, in the order of their files and lines. A repeated one counts once.
#[derive(Debug, Default)]
pub(crate) struct Problems {
    found: RefCell<BTreeSet<Problem>>,
    failed: Cell<bool>,
    not_shown: Cell<usize>,
    /// A fingerprint of the files that have been read.
    files: Cell<u64>,
}

impl Problems {
    /// `at` is a byte offset into the source's text.
    pub(crate) fn error(&self, source: &Source, at: usize, mistake: Mistake) {
        self.failed.set(true);
        self.add("error", source, at, mistake, false);
    }

    /// The same, with a caret under the place.
    pub(crate) fn pointed_error(&self, source: &Source, at: usize, mistake: Mistake) {
        self.failed.set(true);
        self.add("error", source, at, mistake, true);
    }

    pub(crate) fn warning(&self, source: &Source, at: usize, mistake: Mistake) {
        // Half the room is kept for errors.
        if self.found.borrow().len() < MOST_SHOWN / 2 {
            self.add("warning", source, at, mistake, false);
        }
    }

    pub(super) fn note_file(&self, text: &str) {
        self.files.set(super::fingerprint((self.files.get(), text)));
    }

    /// A fingerprint of the files that have been read since the last call.
    pub(crate) fn take_files(&self) -> u64 {
        self.files.take()
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.failed.get()
    }

    /// Whether nothing more will be shown, so that a costly suggestion is wasted. There are errors then.
    pub(crate) fn is_full(&self) -> bool {
        self.found.borrow().len() >= MOST_SHOWN
    }

    fn add(&self, severity: &'static str, source: &Source, at: usize, mut mistake: Mistake, pointed: bool) {
        if self.is_full() {
            return self.not_shown.set(self.not_shown.get() + 1);
        }
        let (line, text) = source.line_at(at);
        mistake.cause = shortened(&mistake.cause);
        let before =
            source.text().get(..at).and_then(|before| before.rsplit('\n').next()).filter(|_| pointed);
        let problem = Problem {
            caret: before
                .map(|before| printable(&before.trim_start().replace('\t', "  ")).chars().count())
                .filter(|&column| column < WIDEST),
            file: source.name().to_owned(),
            line,
            severity,
            mistake,
            excerpt: shortened(text.trim()),
        };
        self.found.borrow_mut().insert(problem);
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Problem { file, line, severity, mistake, excerpt, caret } in self.found.borrow().iter() {
            writeln!(f, "{}:{line}: {severity}: {}", printable(file), printable(&mistake.cause))?;
            if !excerpt.is_empty() {
                writeln!(f, "    | {}", printable(&excerpt.replace('\t', "  ")))?;
                if let Some(column) = *caret {
                    writeln!(f, "    | {:column$}^", "")?;
                }
            }
            writeln!(f, "    help: {}", printable(&mistake.help))?;
        }
        match self.not_shown.get() {
            0 => Ok(()),
            more => writeln!(f, "and {more} more"),
        }
    }
}

/// Also without a token that has been pasted into the file by mistake.
fn shortened(text: &str) -> String {
    if let Some((before, _)) = text.split_once(super::SECRET_PREFIX) {
        return shortened(before) + "(a secret)";
    }
    match text.char_indices().nth(WIDEST) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// `text` with line breaks, terminal controls and direction overrides spelled out.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}
