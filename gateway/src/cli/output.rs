//! Printing: a table for people, or one JSON object a line. Text from files and devices stays text.

use std::io::{self, BufWriter, Write};

use tagway_proto::v1 as pb;

use crate::input::printable;
use crate::json::{self, word};
use crate::wire;

/// Writes to standard error, which may be closed.
pub(super) fn note(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

pub(super) fn lines(lines: impl IntoIterator<Item = impl std::fmt::Display>) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    lines.into_iter().try_for_each(|line| writeln!(out, "{line}"))?;
    out.flush()
}

/// Columns that are empty all the way down are left out.
pub(super) fn table<const N: usize>(
    titles: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> io::Result<()> {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| printable(&cell).into_owned())).collect();
    let width = |column: usize| {
        let widest = rows.iter().map(|row| row[column].chars().count()).max().filter(|&widest| widest > 0)?;
        Some(widest.max(titles[column].len()).min(60))
    };
    let widths: [Option<usize>; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells =
            row.iter().zip(widths).filter_map(|(cell, width)| width.map(|width| format!("{cell:<width$}")));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    lines([titles.map(String::from)].iter().chain(&rows).map(line))
}

pub(super) fn tags(tags: impl Iterator<Item = pb::Tag>, as_json: bool) -> io::Result<()> {
    let kind = |tag: &pb::Tag| word(tag.r#type().as_str_name());
    if as_json {
        return lines(tags.map(|tag| json::tag(&tag)));
    }
    let rows = tags.map(|tag| {
        let range = tag
            .range
            .as_ref()
            .filter(|_| tag.writable)
            .map(|range| format!("{} to {}", text(range.min.as_ref()), text(range.max.as_ref())));
        let access = if tag.writable { "read, write" } else { "read" };
        [tag.name.clone(), kind(&tag), tag.unit, access.into(), range.unwrap_or_default(), tag.description]
    });
    table(["TAG", "TYPE", "UNIT", "ACCESS", "RANGE", "DESCRIPTION"], rows)
}

pub(super) fn quality(sample: &pb::Sample) -> String {
    word(sample.quality().as_str_name())
}

pub(super) fn text(value: Option<&pb::Value>) -> String {
    wire::parse_value(value).map_or_else(|| "-".into(), |value| value.to_string())
}
