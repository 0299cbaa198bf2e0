//! Reading what people type and save: the one place that knows encodings, CSV dialects and spellings.
//!
//! A [`Source`] is a file as text. [`Keys`] is one TOML table or one CSV row of it, read key by key.
//! Whatever is wrong goes to [`Problems`], so that one run reports everything.

mod cell;
pub(crate) mod hex;
mod keys;
mod problems;
mod source;
mod spelling;
pub(crate) mod stream;
mod suggestions;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use cell::{Cell, FromCell};
pub(crate) use keys::Keys;
pub(crate) use problems::{Mistake, Problems, printable};
pub(crate) use source::{Encoding, Source};
pub(crate) use spelling::{Separator, duration, flag, moment, number, value};
pub(crate) use suggestions::{closest, suggest};
pub(crate) use table::{Table, spreadsheet_cell};

/// What every token begins with, so that a message can leave one out.
pub(crate) const SECRET_PREFIX: &str = "tagway-secret-";

/// For telling whether something has changed. It holds within one process.
pub(crate) fn fingerprint(what: impl std::hash::Hash) -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::new(), what)
}
