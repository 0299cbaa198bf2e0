//! A run of samples as bytes, with a CRC-32 at the end. Decoding never panics.
//!
//! A sample is a head byte, and then only what differs from the sample before: its number, tag and time as
//! differences, and its value as the difference from the last one in the same of sixteen lanes. A double that is
//! a short decimal, as scaled values are, is stored as that decimal. Every value comes back bit for bit.

use tagway_bus::{ArcStr, Quality, Value};

/// A tag's lane is its id's remainder by this, and its shard the quotient.
pub(crate) const LANES: u32 = 16;

static CRC: crc::Crc<u32, crc::Table<16>> = crc::Crc::<u32, crc::Table<16>>::new(&crc::CRC_32_ISCSI);
const POWERS: [f64; 13] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12];

/// The head's three low bits say which kind of value follows, and the next two which quality.
mod head {
    pub(super) const NOTHING: u8 = 0;
    pub(super) const FALSE: u8 = 1;
    pub(super) const TRUE: u8 = 2;
    pub(super) const INT: u8 = 3;
    pub(super) const UINT: u8 = 4;
    pub(super) const DECIMAL: u8 = 5;
    pub(super) const DOUBLE: u8 = 6;
    pub(super) const TEXT: u8 = 7;
    /// Without these, number and tag are one more than before, and the time is the same.
    pub(super) const NUMBER: u8 = 1 << 5;
    pub(super) const TAG: u8 = 1 << 6;
    pub(super) const TIME: u8 = 1 << 7;
}

/// Which sample, of which tag, and when.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Key {
    pub(crate) number: u64,
    pub(crate) tag: u32,
    pub(crate) time: i64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Entry {
    pub(crate) key: Key,
    pub(crate) value: Option<Value>,
    pub(crate) quality: Quality,
}

/// What both ends remember.
#[derive(Default)]
struct Context {
    key: Key,
    digits: [i64; LANES as usize],
    places: [u8; LANES as usize],
    reason: ArcStr,
}

pub(crate) struct Encoder {
    context: Context,
    bytes: Vec<u8>,
    /// A bit for each lane that has a sample.
    pub(crate) lanes: u16,
    pub(crate) earliest: i64,
    pub(crate) latest: i64,
}

impl Default for Encoder {
    fn default() -> Self {
        Self {
            context: Context::default(),
            bytes: Vec::new(),
            lanes: 0,
            earliest: i64::MAX,
            latest: i64::MIN,
        }
    }
}

impl Encoder {
    pub(crate) fn push(&mut self, key: Key, value: Option<&Value>, quality: &Quality) {
        let (before, at, lane) = (std::mem::replace(&mut self.context.key, key), self.bytes.len(), lane(key));
        (self.earliest, self.latest) = (self.earliest.min(key.time), self.latest.max(key.time));
        self.lanes |= 1 << lane;
        self.bytes.push(0);
        let steps = [
            (head::NUMBER, key.number.wrapping_sub(before.number).wrapping_sub(1)),
            (head::TAG, zigzag(i64::from(key.tag) - i64::from(before.tag) - 1)),
            (head::TIME, zigzag(key.time.wrapping_sub(before.time))),
        ];
        let mut first = 0;
        for (flag, step) in steps.into_iter().filter(|&(_, step)| step != 0) {
            first |= flag;
            self.varint(step);
        }
        self.bytes[at] = first | self.value(lane, value) | self.quality(quality) << 3;
    }

    pub(crate) fn finish(&mut self) -> &[u8] {
        self.bytes.extend(CRC.checksum(&self.bytes).to_le_bytes());
        &self.bytes
    }

    fn value(&mut self, lane: usize, value: Option<&Value>) -> u8 {
        let (kind, digits) = match value {
            None => return head::NOTHING,
            Some(&Value::Bool(on)) => return head::FALSE + u8::from(on),
            Some(&Value::Int(whole)) => (head::INT, whole),
            Some(&Value::Uint(whole)) => (head::UINT, whole as i64),
            Some(&Value::Double(x)) => return self.double(lane, x),
            Some(Value::String(text)) => {
                self.text(text, 0);
                return head::TEXT;
            }
        };
        let before = std::mem::replace(&mut self.context.digits[lane], digits);
        self.varint(zigzag(digits.wrapping_sub(before)));
        kind
    }

    fn double(&mut self, lane: usize, x: f64) -> u8 {
        let as_decimal = |places: u8| {
            let (power, scaled) = (POWERS[places as usize], x * POWERS[places as usize]);
            let digits = (scaled + 0.5f64.copysign(x)) as i64;
            (scaled.abs() < 1e15 && (digits as f64 / power).to_bits() == x.to_bits())
                .then_some((digits, places))
        };
        let (before, usual) = (self.context.digits[lane], self.context.places[lane]);
        let decimal = as_decimal(usual).or_else(|| (0..POWERS.len() as u8).find_map(as_decimal));
        // The difference shares its varint with a flag, so it must leave room for one.
        let Some((digits, places)) = decimal.filter(|_| before.unsigned_abs() < 1 << 60) else {
            self.bytes.extend(x.to_le_bytes());
            return head::DOUBLE;
        };
        self.varint(zigzag(digits - before) << 1 | u64::from(places != usual));
        self.bytes.extend((places != usual).then_some(places));
        (self.context.digits[lane], self.context.places[lane]) = (digits, places);
        head::DECIMAL
    }

    fn quality(&mut self, quality: &Quality) -> u8 {
        let (grade, reason) = match quality {
            Quality::Good => return 0,
            Quality::Forced(reason) => (1, reason),
            Quality::Uncertain(reason) => (2, reason),
            Quality::Bad(reason) => (3, reason),
        };
        match std::mem::replace(&mut self.context.reason, reason.clone()) == *reason {
            true => self.varint(0),
            false => self.text(reason, 1),
        }
        grade
    }

    fn text(&mut self, text: &str, bias: u64) {
        self.varint(text.len() as u64 + bias);
        self.bytes.extend(text.as_bytes());
    }

    #[inline]
    fn varint(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

/// Gives `take` each entry until it returns `false`. `None` if the bytes are damaged.
pub(crate) fn decode(bytes: &[u8], mut take: impl FnMut(Entry) -> bool) -> Option<()> {
    let (rest, _) =
        bytes.split_last_chunk().filter(|(rest, check)| CRC.checksum(rest).to_le_bytes() == **check)?;
    let mut decoder = Decoder { context: Context::default(), rest };
    while !decoder.rest.is_empty() && take(decoder.entry()?) {}
    Some(())
}

struct Decoder<'a> {
    context: Context,
    rest: &'a [u8],
}

impl Decoder<'_> {
    #[inline]
    fn entry(&mut self) -> Option<Entry> {
        let (first, before) = (*self.rest.split_off_first()?, self.context.key);
        let mut step = |flag| if first & flag == 0 { Some(0) } else { self.varint() };
        let key = Key {
            number: before.number.wrapping_add(step(head::NUMBER)?).wrapping_add(1),
            tag: before.tag.wrapping_add(unzigzag(step(head::TAG)?) as u32).wrapping_add(1),
            time: before.time.wrapping_add(unzigzag(step(head::TIME)?)),
        };
        self.context.key = key;
        let value = match first & 7 {
            head::NOTHING => None,
            kind => Some(self.value(kind, lane(key))?),
        };
        let quality = match first >> 3 & 3 {
            0 => Quality::Good,
            grade => {
                if let Some(length) = self.varint()?.checked_sub(1) {
                    self.context.reason = self.text(length)?;
                }
                [Quality::Forced, Quality::Uncertain, Quality::Bad][usize::from(grade) - 1](
                    self.context.reason.clone(),
                )
            }
        };
        Some(Entry { key, value, quality })
    }

    #[inline]
    fn value(&mut self, kind: u8, lane: usize) -> Option<Value> {
        match kind {
            head::FALSE | head::TRUE => return Some(Value::Bool(kind == head::TRUE)),
            head::DOUBLE => {
                return Some(Value::Double(f64::from_le_bytes(self.rest.split_off(..8)?.try_into().ok()?)));
            }
            _ => {}
        }
        let mut step = self.varint()?;
        if kind == head::TEXT {
            return self.text(step).map(Value::String);
        } else if kind == head::DECIMAL {
            if step & 1 == 1 {
                self.context.places[lane] = *self.rest.split_off_first()?;
            }
            step >>= 1;
        }
        let digits = self.context.digits[lane].wrapping_add(unzigzag(step));
        self.context.digits[lane] = digits;
        Some(match kind {
            head::INT => Value::Int(digits),
            head::UINT => Value::Uint(digits as u64),
            _ => Value::Double(digits as f64 / POWERS.get(usize::from(self.context.places[lane]))?),
        })
    }

    fn text(&mut self, length: u64) -> Option<ArcStr> {
        str::from_utf8(self.rest.split_off(..usize::try_from(length).ok()?)?).ok().map(ArcStr::from)
    }

    #[inline]
    fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.rest.split_off_first()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }
}

fn lane(key: Key) -> usize {
    (key.tag % LANES) as usize
}

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

fn unzigzag(bits: u64) -> i64 {
    (bits >> 1) as i64 ^ -((bits & 1) as i64)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn entry() -> impl Strategy<Value = Entry> {
        let value = prop_oneof![
            any::<bool>().prop_map(Value::Bool),
            any::<i64>().prop_map(Value::Int),
            any::<u64>().prop_map(Value::Uint),
            any::<f64>().prop_map(Value::Double),
            (any::<i32>(), 0..13usize)
                .prop_map(|(digits, places)| Value::Double(f64::from(digits) / POWERS[places])),
            any::<String>().prop_map(|text| Value::String(text.into())),
        ];
        let quality = (0..4usize, "[ab]?").prop_map(|(grade, reason)| {
            [|_| Quality::Good, Quality::Forced, Quality::Uncertain, Quality::Bad][grade](reason.into())
        });
        let near = (0..3u64, 0..3u32, 0..2i64);
        (prop_oneof![near, any::<(u64, u32, i64)>()], prop::option::of(value), quality).prop_map(
            |((number, tag, time), value, quality)| Entry { key: Key { number, tag, time }, value, quality },
        )
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn entries_come_back_bit_for_bit(entries in prop::collection::vec(entry(), 0..60)) {
            let (mut encoder, mut decoded) = (Encoder::default(), Vec::new());
            entries.iter().for_each(|entry| encoder.push(entry.key, entry.value.as_ref(), &entry.quality));
            let outcome = decode(encoder.finish(), |entry| { decoded.push(entry); true });
            prop_assert_eq!((outcome, format!("{decoded:?}")), (Some(()), format!("{entries:?}")));
        }

        #[test]
        fn any_bytes_with_a_right_check_are_decoded_or_refused(mut bytes: Vec<u8>) {
            bytes.extend(CRC.checksum(&bytes).to_le_bytes());
            decode(&bytes, |_| true);
            bytes[0] ^= 1;
            prop_assert_eq!(decode(&bytes, |_| true), None);
        }
    }
}
