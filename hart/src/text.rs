//! Packed ASCII, with four characters in three bytes, and the Latin-1 of a long tag.

/// The first character that packed ASCII lacks. Small letters count as capitals.
pub fn unpackable(text: &str) -> Option<char> {
    text.chars().find(|c| !matches!(c.to_ascii_uppercase(), ' '..='_'))
}

/// `length` characters, a multiple of four, padded with spaces. What cannot be packed becomes `?`.
pub(crate) fn pack(text: &str, length: usize) -> Vec<u8> {
    let code = |c: char| {
        Some(c.to_ascii_uppercase()).filter(|c| matches!(c, ' '..='_')).unwrap_or('?') as u32 & 0x3F
    };
    let codes: Vec<u32> = text.chars().chain(std::iter::repeat(' ')).take(length).map(code).collect();
    codes
        .chunks(4)
        .flat_map(|four| {
            four.iter().fold(0u32, |word, code| word << 6 | code).to_be_bytes().into_iter().skip(1)
        })
        .collect()
}

/// Without its padding. A field of zero bytes has never been set, and is empty.
pub(crate) fn unpack(bytes: &[u8]) -> String {
    let words = bytes.as_chunks().0.iter().map(|&[a, b, c]| u32::from_be_bytes([0, a, b, c]));
    let codes = words.flat_map(|word| [18, 12, 6, 0].map(|shift| (word >> shift) as u8 & 0x3F));
    let text: String = codes.map(|code| char::from(if code < 0x20 { code | 0x40 } else { code })).collect();
    if bytes.iter().all(|&byte| byte == 0) { String::new() } else { text.trim_end().into() }
}

pub(crate) fn to_latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c.try_into().unwrap_or(b'?')).chain(std::iter::repeat(0)).take(32).collect()
}

pub(crate) fn from_latin1(bytes: &[u8]) -> String {
    bytes
        .iter()
        .take_while(|&&byte| byte != 0)
        .map(|&byte| char::from(byte))
        .collect::<String>()
        .trim_end()
        .into()
}
