//! Names in which `*` matches any run of characters.

use std::collections::HashSet;

/// A list of patterns. An empty one matches every name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Patterns {
    names: HashSet<String>,
    /// For each pattern with a star, the text between its stars.
    wild: Vec<Vec<String>>,
}

impl Patterns {
    /// Any text is a pattern.
    pub fn new(patterns: &[impl AsRef<str>]) -> Self {
        let all = patterns.iter().map(AsRef::as_ref).chain(patterns.is_empty().then_some("*"));
        let (wild, names): (Vec<&str>, Vec<&str>) = all.partition(|pattern| pattern.contains('*'));
        Self {
            names: names.into_iter().map(Into::into).collect(),
            wild: wild.into_iter().map(literals).collect(),
        }
    }

    /// Whether any of them does.
    pub fn matches(&self, name: &str) -> bool {
        self.wild.iter().any(|literals| matches(literals, name)) || self.names.contains(name)
    }

    /// The patterns, unless one has a star.
    pub(crate) fn names(&self) -> Option<&HashSet<String>> {
        self.wild.is_empty().then_some(&self.names)
    }
}

/// The first and the last part stay even if empty, as anchors.
fn literals(pattern: &str) -> Vec<String> {
    let (parts, last) = (pattern.split('*').enumerate(), pattern.matches('*').count());
    parts
        .filter(|&(at, part)| at == 0 || at == last || !part.is_empty())
        .map(|(_, part)| part.into())
        .collect()
}

/// With only `*`, taking each part at its earliest place never misses a match.
fn matches(literals: &[String], name: &str) -> bool {
    let [first, middle @ .., last] = literals else { return false };
    let inner = name.strip_prefix(first.as_str()).and_then(|rest| rest.strip_suffix(last.as_str()));
    inner
        .and_then(|inner| middle.iter().try_fold(inner, |rest, part| Some(rest.split_once(part.as_str())?.1)))
        .is_some()
}
