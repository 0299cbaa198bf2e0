//! Cutting a file into statements, and mending each so that can-dbc's grammar takes it.
//!
//! can-dbc gives up a whole file at one fault, and keeps no places. Given one statement at a time, it
//! loses only that one, and we know its line.

use can_dbc::Dbc;

/// The statements that we use. Any other word of capitals that ends in `_` starts one that we skip.
const USED: [&str; 9] =
    ["BO_", "SG_", "CM_", "VAL_", "BA_", "BA_DEF_", "BA_DEF_DEF_", "SIG_VALTYPE_", "SG_MUL_VAL_"];

pub(super) struct Statement<'a> {
    pub(super) at: usize,
    /// Words, and strings with their quotes.
    pub(super) words: Vec<&'a str>,
}

fn is_keyword(word: &str) -> bool {
    let word = word.trim_end_matches(':');
    word == "VERSION"
        || word.len() > 2
            && word.ends_with('_')
            && word.bytes().all(|byte| byte == b'_' || byte.is_ascii_uppercase())
}

/// The statements that we use, and those that start with no keyword at all.
pub(super) fn split(text: &str) -> Vec<Statement<'_>> {
    let mut statements: Vec<Statement<'_>> = Vec::new();
    let (mut rest, mut new_line, mut in_list) = (text, true, false);
    loop {
        let trimmed = rest.trim_start();
        new_line |= rest[..rest.len() - trimmed.len()].contains('\n');
        let line = || &trimmed[..trimmed.find('\n').unwrap_or(trimmed.len())];
        let length = match trimmed.as_bytes() {
            [] => break,
            [b'/', b'/', ..] => {
                rest = &trimmed[line().len()..];
                continue;
            }
            [b'"', ..] => string_length(trimmed),
            [b';' | b':', ..] => 1,
            _ => trimmed.find(|c: char| c.is_whitespace() || "\";:".contains(c)).unwrap_or(trimmed.len()),
        };
        let (word, at) = (&trimmed[..length], text.len() - trimmed.len());
        rest = &trimmed[length..];
        // `NS_` lists keywords, one a line, and `BU_` may list nodes so.
        let is_listed = new_line && in_list && line().trim_end() == word;
        match statements.last_mut() {
            Some(last) if is_listed || !last.is_ended(new_line, word) => last.words.push(word),
            _ => {
                in_list = matches!(word, "NS_" | "BU_");
                statements.push(Statement { at, words: vec![word] });
            }
        }
        new_line = false;
    }
    statements.retain(|Statement { words, .. }| {
        USED.contains(&words[0]) || !is_keyword(words[0]) && words[0] != ";"
    });
    statements
}

/// A string may span lines only if its statement ends with it. Otherwise its closing quote is missing,
/// and it must not swallow what follows.
fn string_length(text: &str) -> usize {
    let line_end = text.find('\n').unwrap_or(text.len());
    let close =
        text.match_indices('"').skip(1).find(|(at, _)| !text[..*at].ends_with('\\')).map(|(at, _)| at + 1);
    let ends_statement = |end: usize| {
        text[end..].trim_start_matches([' ', '\t']).chars().next().is_none_or(|c| ";\r\n".contains(c))
    };
    close.filter(|&end| end <= line_end || ends_statement(end)).unwrap_or(line_end)
}

impl<'a> Statement<'a> {
    fn is_ended(&self, new_line: bool, next: &str) -> bool {
        let may_go_on = is_keyword(self.words[0])
            && !matches!(self.words[0], "BO_" | "SG_" | "VERSION" | "BS_" | "NS_" | "BU_");
        self.words.last() == Some(&";") || new_line && (is_keyword(next) || !may_go_on)
    }

    /// The message's number and the signal's name that it is about, and where those words are.
    pub(super) fn subject(&self) -> Option<(usize, u64, Option<&'a str>)> {
        let (at, named) = match self.words[..] {
            ["BO_", ..] => (1, false),
            ["VAL_" | "SIG_VALTYPE_" | "SG_MUL_VAL_", ..] => (1, true),
            ["CM_", kind @ ("BO_" | "SG_"), ..] => (2, kind == "SG_"),
            ["BA_", _, kind @ ("BO_" | "SG_"), ..] => (3, kind == "SG_"),
            _ => return None,
        };
        let name = self.words.get(at + 1).copied().filter(|name| named && !name.starts_with(['"', ';']));
        Some((at, self.words.get(at)?.parse().ok()?, name))
    }

    /// It alone as a file. Identifiers and names are replaced, since real ones break the grammar's rules.
    pub(super) fn parse(&self) -> Option<Dbc> {
        let mut words = self.words.clone();
        words.pop_if(|last| *last == ";");
        if let Some((at, _, name)) = self.subject() {
            words[at] = "0";
            words[at + 1..][..name.iter().len()].fill("S");
        }
        let text = match words[..] {
            ["BO_", "0", _, ":", length, ..] if words.len() <= 6 => format!("BO_ 0 M: {length} X\n"),
            ["SG_", _, ref rest @ ..] => {
                let unit = rest.iter().position(|word| word.starts_with('"'))?;
                rest[unit + 1..].iter().all(|receiver| !receiver.contains(['"', ':'])).then_some(())?;
                format!("BO_ 0 M: 0 X\n SG_ S {} X\n", rest[..=unit].join(" "))
            }
            ["SIG_VALTYPE_", "0", "S", kind] => format!("SIG_VALTYPE_ 0 S : {kind};\n"),
            ["SG_MUL_VAL_", "0", "S", _, ref values @ ..] => {
                format!("SG_MUL_VAL_ 0 S M {};\n", values.join(" "))
            }
            ["BO_", ..] => return None,
            _ => words.join(" ") + ";\n",
        };
        Dbc::try_from(text.as_str()).ok()
    }
}
