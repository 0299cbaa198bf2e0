//! Files of any size, read in constant memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::Context;
use encoding_rs_io::DecodeReaderBytesBuilder;

/// `-` is standard input.
pub(crate) fn open(path: &Path) -> anyhow::Result<Box<dyn Read>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {}", path.display()))?))
}

/// As UTF-8 if it is in UTF-16, and otherwise as it is.
pub(crate) fn open_text(path: &Path) -> anyhow::Result<BufReader<impl Read + use<>>> {
    let mut bytes = BufReader::new(open(path)?);
    let head = bytes.fill_buf().with_context(|| format!("cannot read {}", path.display()))?;
    let utf16 = super::source::unmarked_unicode(head).filter(|&encoding| encoding != encoding_rs::UTF_8);
    let text =
        DecodeReaderBytesBuilder::new().encoding(utf16).utf8_passthru(true).strip_bom(true).build(bytes);
    Ok(BufReader::with_capacity(1 << 16, text))
}

/// Splits at any kind of line end.
pub(crate) struct Lines<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
    after_return: bool,
}

impl<R: Read> Lines<R> {
    /// The rest of a longer line is dropped.
    const LONGEST: usize = 4096;

    pub(crate) fn new(reader: BufReader<R>) -> Self {
        Self { reader, line: Vec::new(), after_return: false }
    }

    /// Whether the next line may have to be waited for.
    pub(crate) fn is_drained(&self) -> bool {
        self.reader.buffer().len() <= 1
    }

    pub(crate) fn next(&mut self) -> io::Result<Option<&[u8]>> {
        self.line.clear();
        loop {
            let bytes = self.reader.fill_buf()?;
            if bytes.is_empty() {
                return Ok(Some(&self.line[..]).filter(|line| !line.is_empty()));
            }
            let start = usize::from(self.after_return && bytes[0] == b'\n');
            let end =
                bytes[start..].iter().position(|byte| matches!(byte, b'\n' | b'\r')).map(|at| start + at);
            let part = &bytes[start..end.unwrap_or(bytes.len())];
            self.line.extend(&part[..part.len().min(Self::LONGEST - self.line.len())]);
            self.after_return = end.is_some_and(|end| bytes[end] == b'\r');
            let used = end.map_or(bytes.len(), |end| end + 1);
            self.reader.consume(used);
            if end.is_some() {
                return Ok(Some(&self.line));
            }
        }
    }
}
