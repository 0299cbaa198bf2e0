//! A file as text, whichever way it was saved.

use std::cell::OnceCell;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{IBM866, KOI8_U, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1251, WINDOWS_1252};
use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::{Cell, FromCell, Mistake, Problems};

/// An encoding that the user has named.
#[derive(Clone, Copy)]
pub(crate) struct Encoding(&'static encoding_rs::Encoding);

impl FromCell<'_> for Encoding {
    fn from_cell(cell: Cell<'_>) -> Result<Self, Mistake> {
        let label = <&str>::from_cell(cell)?;
        encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Self).ok_or_else(|| {
            Mistake::new(
                format!("{label:?} is not an encoding"),
                "use one such as utf-8, cp1251, cp1252 or cp866",
            )
        })
    }
}

/// Text with `\n` line ends and composed characters, and the name to show for it.
pub(crate) struct Source {
    name: String,
    text: String,
    line_starts: OnceCell<Vec<u32>>,
}

impl Source {
    /// Reads at most `megabytes`. What is doubtful about the encoding goes to `problems`.
    pub(crate) fn read(
        path: &Path,
        megabytes: u64,
        encoding: Option<Encoding>,
        problems: &Problems,
    ) -> Result<Self, Mistake> {
        let name = path.display().to_string();
        let limit = megabytes << 20;
        let mut bytes = Vec::new();
        let size = File::open(path)
            .and_then(|file| match file.metadata()?.len() {
                size if size > limit => Ok(size),
                size => {
                    bytes.reserve_exact(size as usize + 1);
                    file.take(limit + 1).read_to_end(&mut bytes).map(|size| size as u64)
                }
            })
            .map_err(|error| {
                Mistake::new(format!("cannot read {name}: {error}"), "check the path and its permissions")
            })?;
        if size > limit {
            return Err(Mistake::new(
                format!("{name} is larger than the limit of {megabytes} MB"),
                "split it into several files",
            ));
        }
        Self::decode(name, bytes, encoding, problems).inspect(|source| problems.note_file(&source.text))
    }

    pub(crate) fn decode(
        name: String,
        bytes: Vec<u8>,
        encoding: Option<Encoding>,
        problems: &Problems,
    ) -> Result<Self, Mistake> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err(Mistake::new(format!("{name} is a workbook, not text"), "save it as CSV"));
        }
        if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
            return Err(Mistake::new(format!("{name} is in UTF-32"), "save it as UTF-8"));
        }
        let marked = encoding_rs::Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
        let known = marked.or(encoding.map(|named| named.0)).or_else(|| unmarked_unicode(&bytes));
        let known = known.or_else(|| name.to_lowercase().ends_with(".mik").then(|| cyrillic(&bytes)));
        let used = known.unwrap_or_else(|| guess(&bytes));
        let (text, damaged) = match String::from_utf8(bytes) {
            Ok(text) if used == UTF_8 => (text, false),
            other => {
                let bytes = other.map_or_else(|error| error.into_bytes(), String::into_bytes);
                let (text, _, damaged) = used.decode(&bytes);
                (text.into_owned(), damaged)
            }
        };
        let source = Self::new(name, text);
        if source.text.contains('\0') {
            return Err(Mistake::new(
                format!("{} is not a text file", source.name),
                "save it as plain text in UTF-8",
            ));
        }
        if damaged {
            let at = source.text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
            let cause = format!("the file is in {}, but this line is not", used.name());
            problems.error(&source, at, Mistake::new(cause, "retype the line, and save the file as UTF-8"));
        } else if known.is_none() {
            // These look the same in the Western and the Cyrillic code page.
            let telling = source.text.find(|c: char| !c.is_ascii() && !"°µ±·«»–—‘’“”…§©®\u{A0}".contains(c));
            if let Some(at) = telling {
                let cause = format!("the file names no encoding, and was read as {}", used.name());
                let help = "if this line looks wrong, save the file as UTF-8, or give the table that names it `encoding = \"cp1251\"`";
                problems.warning(&source, at, Mistake::new(cause, help));
            }
        }
        Ok(source)
    }

    pub(crate) fn new(name: String, mut text: String) -> Self {
        if text.contains(['\r', '\u{FEFF}']) {
            text = text
                .replace("\r\r\n", "\n")
                .replace("\r\n", "\n")
                .replace('\r', "\n")
                .replace('\u{FEFF}', "");
        }
        // DOS programs end a file with Ctrl-Z.
        text.truncate(text.trim_end_matches('\x1A').len());
        if !text.is_ascii() && is_nfc_quick(text.chars()) != IsNormalized::Yes {
            text = text.nfc().collect();
        }
        Self { name, text, line_starts: OnceCell::new() }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The number, from 1, and the text of the line that holds a byte offset.
    pub(crate) fn line_at(&self, at: usize) -> (usize, &str) {
        let starts = self.line_starts.get_or_init(|| {
            [0].into_iter().chain(self.text.match_indices('\n').map(|(end, _)| end as u32 + 1)).collect()
        });
        let number = starts.partition_point(|&start| start as usize <= at);
        let end = starts.get(number).map_or(self.text.len(), |&next| next as usize - 1);
        (number, &self.text[starts[number - 1] as usize..end])
    }
}

/// UTF-16 has a zero in every ASCII character, and legacy text is almost never valid UTF-8.
pub(super) fn unmarked_unicode(bytes: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |offset| head.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > even && odd > head.len() / 16 => Some(UTF_16LE),
        (even, odd) if even > odd && even > head.len() / 16 => Some(UTF_16BE),
        _ => is_mostly_utf8(bytes).then_some(UTF_8),
    }
}

/// One pasted legacy line must not make all the UTF-8 around it read as a code page.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (sound, broken) = bytes.utf8_chunks().fold((0, 0), |(sound, broken), chunk| {
        (sound + chunk.valid().len() - chunk.valid().chars().count(), broken + chunk.invalid().len())
    });
    sound >= 2 * broken
}

/// A Mikrol listing has hardly a word, but it is in Cyrillic, and the two code pages share few letters.
fn cyrillic(bytes: &[u8]) -> &'static encoding_rs::Encoding {
    let count =
        |letters: std::ops::RangeInclusive<u8>| bytes.iter().filter(|byte| letters.contains(byte)).count();
    if count(0x80..=0xAF) > count(0xC0..=0xDF) { IBM866 } else { WINDOWS_1251 }
}

/// The detector is made for prose, and a tag list has only a few words in its language. So it only
/// chooses among the Cyrillic code pages, where there are whole words outside ASCII.
fn guess(bytes: &[u8]) -> &'static encoding_rs::Encoding {
    let words = bytes.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic());
    let foreign: Vec<&[u8]> = words.filter(|word| !word.is_ascii()).take(10_000).collect();
    let letters =
        |word: &[u8]| word.iter().filter(|&&byte| byte >= 0x80 && !matches!(byte, 0xB0..=0xB7)).count();
    let has_latin = |word: &[u8]| word.iter().any(u8::is_ascii);
    let cyrillic: usize = foreign.iter().filter(|word| !has_latin(word)).map(|word| letters(word)).sum();
    let accented: usize = foreign.iter().filter(|word| has_latin(word)).map(|word| letters(word)).sum();
    if cyrillic <= accented {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&foreign.join(&b' '), true);
    let guess = detector.guess(Some(b"ru"), Utf8Detection::Deny);
    if [IBM866, KOI8_U].contains(&guess) { guess } else { WINDOWS_1251 }
}
