//! Writing a `SubscribeResponse` straight from the bus's samples. Building the generated message first
//! would cost more than all the rest of a sample's way through the node.

use prost::Message;
use prost::encoding::{encode_varint, message};
use tagway_bus::{Quality, Sample, Timestamp, Value};
use tagway_proto::node::Encoded;
use tagway_proto::v1 as pb;

use crate::wire;

/// With a longer name a sample's length might not fit one byte.
const LONGEST_NAME: usize = 80;

/// The byte before a field: its number in `tag_bus.proto`, and its wire type.
mod key {
    const VARINT: u8 = 0;
    const FIXED: u8 = 1;
    const COUNTED: u8 = 2;

    pub(super) const SAMPLES: u8 = 1 << 3 | COUNTED;

    pub(super) const TAG: u8 = 1 << 3 | COUNTED;
    pub(super) const ID: u8 = 2 << 3 | VARINT;
    pub(super) const VALUE: u8 = 3 << 3 | COUNTED;
    pub(super) const QUALITY: u8 = 4 << 3 | VARINT;

    pub(super) const BOOL: u8 = 1 << 3 | VARINT;
    pub(super) const INT: u8 = 2 << 3 | VARINT;
    pub(super) const UINT: u8 = 3 << 3 | VARINT;
    pub(super) const DOUBLE: u8 = 4 << 3 | FIXED;
}

pub(super) struct Encoder {
    bytes: Vec<u8>,
    /// The end of a good sample of this time. The samples of one reply share it.
    ending: (Option<Timestamp>, Vec<u8>),
}

impl Encoder {
    pub(super) fn new(samples: usize) -> Self {
        Self { bytes: Vec::with_capacity(32 * samples + 16), ending: (None, Vec::new()) }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// `name` is empty where a compact stream leaves it out.
    #[inline]
    pub(super) fn add(&mut self, sample: &Sample, name: &str) {
        let is_usual = sample.quality == Quality::Good && name.len() <= LONGEST_NAME;
        let (kind, bits) = match sample.value {
            Some(Value::Bool(on)) if is_usual => (key::BOOL, on.into()),
            Some(Value::Int(n)) if is_usual => (key::INT, (n << 1 ^ n >> 63) as u64),
            Some(Value::Uint(n)) if is_usual => (key::UINT, n),
            Some(Value::Double(x)) if is_usual => (key::DOUBLE, x.to_bits()),
            _ => return message::encode(1, &wire::sample(sample, name), &mut self.bytes),
        };
        let Self { bytes, ending: (time, ending) } = self;
        if time.replace(sample.time) != Some(sample.time) {
            ending.clear();
            ending.extend([key::QUALITY, pb::Quality::Good as u8]);
            message::encode(6, &wire::time(sample.time), ending);
        }
        counted(bytes, key::SAMPLES, |bytes| {
            if !name.is_empty() {
                counted(bytes, key::TAG, |bytes| bytes.extend_from_slice(name.as_bytes()));
            }
            bytes.push(key::ID);
            encode_varint(wire::id(sample.id).into(), bytes);
            counted(bytes, key::VALUE, |bytes| {
                bytes.push(kind);
                match kind {
                    key::DOUBLE => bytes.extend(bits.to_le_bytes()),
                    _ => encode_varint(bits, bytes),
                }
            });
            bytes.extend_from_slice(ending);
        });
    }

    pub(super) fn finish(mut self, skipped: u64, partial: bool) -> Encoded {
        pb::SubscribeResponse { samples: Vec::new(), skipped, partial }.encode_raw(&mut self.bytes);
        Encoded(self.bytes)
    }
}

/// A field of under 128 bytes, after its length.
#[inline]
fn counted(bytes: &mut Vec<u8>, key: u8, write: impl FnOnce(&mut Vec<u8>)) {
    bytes.extend([key, 0]);
    let start = bytes.len();
    write(bytes);
    bytes[start - 1] = (bytes.len() - start) as u8;
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tagway_bus::{Bus, Catalog, Kind, Tag};

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_bytes_are_those_of_the_generated_message(
            changes in prop::collection::vec(
                (0..300usize, 0..6u8, any::<u64>(), 0..64u8, 0..8u8, prop_oneof![-2..2i64, any::<i64>()], 0..140usize),
                0..20,
            ),
            skipped: u64,
            partial: bool,
        ) {
            let mut catalog = Catalog::default();
            let ids = Vec::from_iter((0..300).map(|n| catalog.add(Tag::new(format!("m.t{n}"), Kind::Int)).unwrap()));
            let (bus, mut encoder, mut samples) = (Bus::new(catalog), Encoder::new(0), Vec::new());
            for (tag, kind, bits, shift, quality, time, name) in changes {
                let (mut sample, name) = (bus.sample(ids[tag]), "n".repeat(name.saturating_sub(20)));
                sample.value = match kind {
                    0 => Some(Value::Bool(bits % 2 == 1)),
                    1 => Some(Value::Int(bits as i64 >> shift)),
                    2 => Some(Value::Uint(bits >> shift)),
                    3 => Some(Value::Double(f64::from_bits(bits >> shift))),
                    4 => Some(Value::String("text".into())),
                    _ => None,
                };
                sample.quality = if quality == 0 { Quality::Uncertain("why".into()) } else { Quality::Good };
                sample.time = Timestamp(time);
                encoder.add(&sample, &name);
                samples.push(wire::sample(&sample, &name));
            }
            let expected = pb::SubscribeResponse { samples, skipped, partial }.encode_to_vec();
            prop_assert_eq!(encoder.finish(skipped, partial).0, expected);
        }
    }
}
