//! CSV as spreadsheets save it: any of four delimiters, titles above the header, empty rows.

use csv::{Reader, ReaderBuilder, StringRecord};

use super::keys::Entry;
use super::{Cell, Keys, Mistake, Problems, Separator, Source};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the header may be.
const MOST_TITLE_LINES: usize = 50;
const MOST_COLUMNS: usize = 256;

/// A CSV file whose header has been found.
pub(crate) struct Table<'a> {
    source: &'a Source,
    problems: &'a Problems,
    header_at: usize,
    delimiter: u8,
    /// In lower case, with single spaces.
    columns: Vec<String>,
}

impl<'a> Table<'a> {
    /// Finds the first line that has one of the `signatures` among its columns. `expected` describes
    /// that header to the user.
    pub(crate) fn find(
        source: &'a Source,
        problems: &'a Problems,
        signatures: &[&str],
        expected: &str,
    ) -> Option<Self> {
        let mut header_at = 0;
        for line in source.text().split_inclusive('\n').take(MOST_TITLE_LINES) {
            let readings = DELIMITERS.into_iter().map(|delimiter| (column_names(line, delimiter), delimiter));
            let headers = readings.filter(|(names, _)| {
                names.len() > 1 && signatures.iter().any(|wanted| names.iter().any(|name| name == wanted))
            });
            if let Some((columns, delimiter)) = headers.max_by_key(|(names, _)| names.len()) {
                return Self { source, problems, header_at, delimiter, columns }.checked();
            }
            header_at += line.len();
        }
        problems.error(
            source,
            0,
            Mistake::new(format!("there is no header in the first {MOST_TITLE_LINES} lines"), expected),
        );
        None
    }

    pub(crate) fn has_column(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column == name)
    }

    /// Reports at the header.
    pub(crate) fn error(&self, cause: impl Into<String>, help: impl Into<String>) {
        self.problems.error(self.source, self.header_at, Mistake::new(cause, help));
    }

    /// Gives `read` each row that holds something, until it returns `false`. An empty cell is an
    /// absent key. Columns and rows that start with `#` are notes.
    pub(crate) fn each_row(&self, mut read: impl FnMut(Keys<'_>) -> bool) {
        let separator = if self.delimiter == b';' { Separator::PointMayGroup } else { Separator::Point };
        let text = &self.source.text()[self.header_at..];
        let mut reader = reader(text, self.delimiter);
        let mut record = StringRecord::new();
        let mut end = 0;
        // Valid UTF-8 in memory, with rows of any length, cannot fail to be read.
        while reader.read_record(&mut record).unwrap_or(false) {
            let start = std::mem::replace(&mut end, reader.position().byte() as usize);
            let raw = text.get(start..end).unwrap_or_default().trim_start_matches('\n');
            let at = self.header_at + end - raw.len();
            let first = record.get(0).map_or("", trimmed);
            // What a failed formula leaves, such as #N/A or #ССЫЛКА!, is no note.
            let is_error = first.len() > 2
                && !first.contains(|c: char| c.is_lowercase() || c == ' ')
                && first.contains(['!', '?', '/']);
            if start == 0 || first.starts_with(['#', ';']) && !is_error || self.is_header(&record) {
                continue;
            }
            if let Some(mistake) = self.misshapen(&record, raw) {
                self.problems.error(self.source, at, mistake);
                continue;
            }
            let cells = self.columns.iter().zip(record.iter().map(trimmed));
            let entries: Vec<_> = cells
                .filter(|(key, text)| !text.is_empty() && !key.starts_with('#'))
                .map(|(key, text)| Entry {
                    key,
                    key_at: self.header_at,
                    cell: Cell::Text(text, separator),
                    at,
                })
                .collect();
            if !entries.is_empty() && !read(Keys::new(self.source, self.problems, at, entries)) {
                return;
            }
        }
    }

    fn checked(self) -> Option<Self> {
        if self.columns.len() > MOST_COLUMNS {
            self.error(
                format!("there are more than {MOST_COLUMNS} columns"),
                "delete those that are not needed",
            );
            return None;
        }
        let named = || self.columns.iter().filter(|name| !name.is_empty() && !name.starts_with('#'));
        if let Some(name) = named().find(|name| named().filter(|other| other == name).count() > 1) {
            self.error(format!("there are two columns {name:?}"), "keep one");
            return None;
        }
        Some(self)
    }

    /// Files that were joined end to end repeat their header.
    fn is_header(&self, record: &StringRecord) -> bool {
        record.len() > 1
            && record.iter().zip(&self.columns).all(|(cell, name)| trimmed(cell).eq_ignore_ascii_case(name))
    }

    fn misshapen(&self, record: &StringRecord, raw: &str) -> Option<Mistake> {
        let has_no_column = |index: usize| self.columns.get(index).is_none_or(String::is_empty);
        let swallowed = || {
            record.iter().flat_map(|cell| cell.lines().skip(1)).any(|line| {
                line.bytes().filter(|&byte| byte == self.delimiter).count() + 1 >= self.columns.len()
            })
        };
        if raw.trim_end().contains('\n') && (raw.matches('"').count() % 2 == 1 || swallowed()) {
            return Some(Mistake::new(
                "a quote is not closed, and takes in the rows below",
                "close it, or double a quote that is part of the text",
            ));
        }
        let (_, stray) = record
            .iter()
            .enumerate()
            .find(|&(index, cell)| has_no_column(index) && !trimmed(cell).is_empty())?;
        let help = format!(
            "name the column, or put a value that holds {:?} in double quotes",
            char::from(self.delimiter)
        );
        Some(Mistake::new(format!("{stray:?} stands under no column"), help))
    }
}

fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn column_names(line: &str, delimiter: u8) -> Vec<String> {
    let record = reader(line, delimiter).into_records().next().and_then(Result::ok).unwrap_or_default();
    let name = |cell: &str| trimmed(cell).split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase();
    let mut names: Vec<String> = record.iter().map(name).collect();
    while names.pop_if(|last| last.is_empty()).is_some() {}
    names
}

/// Without surrounding space, the quotes that a space before them hid from the CSV reader, or the
/// `="00001"` that keeps a spreadsheet from dropping zeros.
fn trimmed(cell: &str) -> &str {
    let text = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{200B}');
    let opened =
        text.strip_prefix("=\"").or_else(|| text.strip_prefix('"').filter(|_| !cell.starts_with('"')));
    opened.and_then(|inner| inner.strip_suffix('"')).map_or(text, str::trim)
}

/// Text as a CSV cell that a spreadsheet will not take for a formula, nor a terminal for a command.
pub(crate) fn spreadsheet_cell(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    let text = format!("{guard}{}", super::printable(text));
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
