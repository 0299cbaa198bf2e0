//! Between a device's raw values and a tag's: type, scale, offset, range and "no value" markers.

use std::cmp::Ordering;

use tagway_bus::{Kind, Tag, Value};

use crate::input::{Keys, Mistake};

/// What a device or a memory tag can hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RawType {
    Bool,
    /// Of this many bits.
    Int(u8),
    Uint(u8),
    /// From minus to plus this much, in 16 bits.
    Within(u16),
    /// Of this many digits.
    Bcd(u8),
    F32,
    F64,
    /// Of this many bytes.
    String(u16),
}

impl RawType {
    /// Reads `type`, and `length` for a string. `Some(None)` if no type is given.
    pub(crate) fn read(keys: &mut Keys<'_>, longest: u16, usual_length: Option<u16>) -> Option<Option<Self>> {
        use RawType::*;
        const TYPES: &[(&str, RawType)] = &[
            ("bool", Bool),
            ("i16", Int(16)),
            ("u16", Uint(16)),
            ("i32", Int(32)),
            ("u32", Uint(32)),
            ("i64", Int(64)),
            ("u64", Uint(64)),
            ("f32", F32),
            ("f64", F64),
            ("bcd16", Bcd(4)),
            ("bcd32", Bcd(8)),
            ("string", String(0)),
        ];
        let (chosen, length) = (keys.choice("type", TYPES), keys.integer("length", 1..=longest));
        match chosen {
            None if keys.has("type") => None,
            Some(String(_)) if usual_length.is_none() && !keys.has("length") => {
                keys.require("length", "16");
                None
            }
            Some(String(_)) => length.or(usual_length).map(|length| Some(String(length))),
            _ if length.is_some() => {
                keys.error("length", "`length` is for strings", "remove it, or add type = \"string\"");
                None
            }
            _ => Some(chosen),
        }
    }

    pub(crate) fn kind(self) -> Kind {
        match self {
            Self::Bool => Kind::Bool,
            Self::Int(_) | Self::Within(_) => Kind::Int,
            Self::Uint(_) | Self::Bcd(_) => Kind::Uint,
            Self::F32 | Self::F64 => Kind::Double,
            Self::String(_) => Kind::String,
        }
    }

    fn range(self) -> Option<(Value, Value)> {
        Some(match self {
            Self::Int(bits) => (Value::Int(i64::MIN >> (64 - bits)), Value::Int(i64::MAX >> (64 - bits))),
            Self::Uint(bits) => (Value::Uint(0), Value::Uint(u64::MAX >> (64 - bits))),
            Self::Within(most) => (Value::Int(-i64::from(most)), Value::Int(most.into())),
            Self::Bcd(digits) => (Value::Uint(0), Value::Uint(10u64.pow(digits.into()) - 1)),
            Self::F32 => (Value::from_f32(f32::MIN), Value::from_f32(f32::MAX)),
            Self::F64 => (Value::Double(f64::MIN), Value::Double(f64::MAX)),
            Self::Bool | Self::String(_) => return None,
        })
    }

    /// The bit patterns that an entry of `invalid` stands for.
    fn markers(self, entry: &Value) -> Result<Vec<u64>, Mistake> {
        let (width, as_float) = match self {
            Self::Int(bits) | Self::Uint(bits) => (bits, None),
            Self::Within(_) => (16, None),
            Self::Bcd(digits) => (4 * digits, None),
            Self::F32 => (32, entry.as_f64().map(|x| (x as f32).to_bits().into())),
            Self::F64 => (64, entry.as_f64().map(f64::to_bits)),
            Self::Bool | Self::String(_) => {
                return Err(Mistake::new("only numbers can have it", "remove it"));
            }
        };
        let least = if as_float.is_some() { 0 } else { -(1i128 << (width - 1)) };
        let whole = entry.as_integer().filter(|_| entry.kind() != Kind::Double || as_float.is_none());
        let as_bits = whole
            .filter(|n| (least..1i128 << width).contains(n))
            .map(|n| n as u64 & u64::MAX >> (64 - width));
        // On a float, 0x7F7FFFFF means those bits and 9999 that value. Neither is a likely reading
        // when taken the other way.
        let markers: Vec<u64> = as_bits.into_iter().chain(as_float).collect();
        if markers.is_empty() {
            return Err(Mistake::new(
                format!("{entry} is not a raw value of {width} bits"),
                "give raw values, before scaling, such as 0x8000 or -1",
            ));
        }
        Ok(markers)
    }
}

/// `value = raw * scale + offset`, and its inverse.
#[derive(Debug, Clone)]
pub(crate) struct Conversion {
    raw: RawType,
    /// Scale and offset.
    scaling: Option<(f64, f64)>,
    doubts: Option<Box<Doubts>>,
}

/// How a device says that it has no value.
#[derive(Debug, Clone, Default)]
struct Doubts {
    /// Raw bits.
    invalid: Vec<u64>,
    /// The tag's values at 4 and at 20 mA.
    live_zero: Option<[f64; 2]>,
}

/// NAMUR NE 43: a transmitter that signals a failure, or a wire that has one, leaves this range.
const LIVE_MILLIAMPS: (f64, f64) = (3.6, 21.0);

impl Conversion {
    pub(crate) fn plain(raw: RawType) -> Self {
        Self { raw, scaling: None, doubts: None }
    }

    pub(crate) fn scaled(raw: RawType, scale: f64, offset: f64) -> Self {
        Self { scaling: Some((scale, offset)).filter(|&scaling| scaling != (1.0, 0.0)), ..Self::plain(raw) }
    }

    /// Reads `scale` and `offset`. The keys are checked even if `raw` is unknown.
    pub(crate) fn read(keys: &mut Keys<'_>, raw: Option<RawType>) -> Option<Self> {
        let scale = keys.get_with("scale", |scale: f64| {
            let sensible = (1e-100..1e100).contains(&scale.abs());
            sensible.then_some(scale).ok_or_else(|| {
                Mistake::new(format!("{scale} cannot be a scale"), "leave it out for no scaling")
            })
        });
        let offset: Option<f64> = keys.get("offset");
        let scaling = scale.or(offset).map(|_| (scale.unwrap_or(1.0), offset.unwrap_or(0.0)));
        let raw = raw?;
        if raw.kind().is_numeric() {
            // A spreadsheet often has 1 and 0 filled in all the way down, and 64-bit counters must stay exact.
            return Some(Self::scaled(raw, scale.unwrap_or(1.0), offset.unwrap_or(0.0)));
        }
        if scaling.is_some_and(|scaling| scaling != (1.0, 0.0)) {
            keys.error("scale", format!("a {} cannot be scaled", raw.kind()), "remove `scale` and `offset`");
        }
        Some(Self::plain(raw))
    }

    /// Reads `invalid` and `live_zero`.
    pub(crate) fn read_doubts(mut this: Option<&mut Self>, keys: &mut Keys<'_>) {
        keys.get_with("live_zero", |ends: Vec<f64>| match (&mut this, &ends[..]) {
            (Some(this), &[low, high]) if low != high && this.raw.kind().is_numeric() => {
                this.doubts.get_or_insert_default().live_zero = Some([low, high]);
                Ok(())
            }
            (None, _) => Ok(()),
            _ => Err(Mistake::new(
                "it takes two numbers that differ, on a tag that is a number",
                "give the tag's values at 4 and at 20 mA, as in [0, 100]",
            )),
        });
        keys.get_with("invalid", |entries: Vec<Value>| {
            let Some(this) = this else { return Ok(()) };
            let markers: Result<Vec<_>, _> = entries.iter().map(|entry| this.raw.markers(entry)).collect();
            markers.map(|markers| this.doubts.get_or_insert_default().invalid = markers.concat())
        });
    }

    /// The tag that shows such values, within the user's `min` and `max`.
    pub(crate) fn tag(&self, name: &str, min: Option<Value>, max: Option<Value>) -> Result<Tag, Mistake> {
        let kind = if self.scaling.is_some() { Kind::Double } else { self.raw.kind() };
        let mut tag = Tag::new(name, kind);
        if let RawType::String(length) = self.raw {
            tag.length = length;
        }
        let limited = min.is_some() || max.is_some();
        let Some((first, last)) = self.raw.range() else {
            return if limited {
                Err(Mistake::new(format!("a {kind} has no range"), "remove `min` and `max`"))
            } else {
                Ok(tag)
            };
        };
        if !limited && self.raw.kind() == Kind::Double {
            return Ok(tag);
        }
        let finite = |value: Value| {
            if let Value::Double(x) = value { Value::Double(x.clamp(f64::MIN, f64::MAX)) } else { value }
        };
        let (first, last) = (finite(self.to_value(first)), finite(self.to_value(last)));
        let is_less = |a: &Value, b: &Value| a.compare(b) == Some(Ordering::Less);
        let (least, greatest) = if is_less(&last, &first) { (last, first) } else { (first, last) };
        let fitted = |limit: Value, round: fn(f64) -> f64| match limit {
            Value::Double(x) if kind != Kind::Double => Value::Double(round(x)).nearest(kind),
            other => other.nearest(kind),
        };
        let min =
            min.filter(|min| is_less(&least, min)).map_or(Some(least.clone()), |min| fitted(min, f64::ceil));
        let max = max
            .filter(|max| is_less(max, &greatest))
            .map_or(Some(greatest.clone()), |max| fitted(max, f64::floor));
        tag.range = min.zip(max).filter(|(min, max)| !is_less(max, min));
        match tag.range {
            Some(_) => Ok(tag),
            None => Err(Mistake::new(
                "no value lies between `min` and `max`",
                format!("the type holds {least} to {greatest}"),
            )),
        }
    }

    pub(crate) fn raw_type(&self) -> RawType {
        self.raw
    }

    pub(crate) fn is_scaled(&self) -> bool {
        self.scaling.is_some()
    }

    /// Whether these raw bits mean "no value".
    pub(super) fn is_invalid(&self, bits: u64) -> bool {
        self.doubts.as_ref().is_some_and(|doubts| doubts.invalid.contains(&bits))
    }

    /// Why a tag's value is no measurement, if it has a live zero.
    pub(super) fn loop_fault(&self, value: &Value) -> Option<arcstr::ArcStr> {
        let [low, high] = self.doubts.as_ref()?.live_zero?;
        match tidy_sum(4.0, 16.0 * (value.as_f64()? - low) / (high - low)) {
            current if current <= LIVE_MILLIAMPS.0 => {
                Some(arcstr::literal!("3.6 mA or less: a broken wire, or a failed transmitter"))
            }
            current if current >= LIVE_MILLIAMPS.1 => {
                Some(arcstr::literal!("21 mA or more: a short circuit, or a failed transmitter"))
            }
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn to_value(&self, raw: Value) -> Value {
        match (self.scaling, raw.as_f64()) {
            (Some((scale, offset)), Some(raw)) => Value::Double(tidy_sum(raw * scale, offset)),
            _ => raw,
        }
    }

    /// The raw value that is nearest to `value`. `None` if the raw type cannot hold it.
    #[inline]
    pub(crate) fn to_raw(&self, value: &Value) -> Option<Value> {
        let kind = self.raw.kind();
        let raw = match self.scaling {
            Some((scale, offset)) => {
                Value::Double(tidy_sum(value.as_f64()? / scale, -offset / scale)).nearest(kind)?
            }
            None if value.kind() == kind => value.clone(),
            None => value.nearest(kind)?,
        };
        let fits = match (self.raw, &raw) {
            (RawType::F32, &Value::Double(x)) => {
                return (x as f32).is_finite().then(|| Value::from_f32(x as f32));
            }
            (RawType::F64, Value::Double(x)) => x.is_finite(),
            (RawType::Int(bits), &Value::Int(n)) => matches!(n >> (bits - 1), -1 | 0),
            (RawType::Uint(bits), &Value::Uint(n)) => n >> (bits - 1) <= 1,
            (RawType::Within(most), &Value::Int(n)) => n.unsigned_abs() <= most.into(),
            (RawType::Bcd(digits), &Value::Uint(n)) => n < 10u64.pow(digits.into()),
            (RawType::String(length), Value::String(text)) => text.len() <= length.into(),
            _ => true,
        };
        fits.then_some(raw)
    }
}

/// `a + b`, rounded to the 15 digits that a double always holds, so that 68 * 0.1 is 6.8 and not
/// 6.800000000000001. The digits count from the larger term, since that is where the error is.
fn tidy_sum(a: f64, b: f64) -> f64 {
    // Powers of ten up to 1e22 are exact.
    const SHIFTS: [f64; 22] = [
        1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
        1e19, 1e20, 1e21, 1e22,
    ];
    let larger = a.abs().max(b.abs());
    let fitting = &SHIFTS[..SHIFTS.partition_point(|shift| larger * shift < 1e15)];
    // Adding zero turns -0 into 0.
    fitting.last().filter(|_| larger >= 1e-8).map_or(a + b, |shift| ((a + b) * shift).round() / shift) + 0.0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn scaled(raw: RawType, scale: f64, offset: f64) -> Conversion {
        Conversion { scaling: Some((scale, offset)), ..Conversion::plain(raw) }
    }

    #[test]
    fn scaled_values_show_their_decimal_digits() {
        assert_eq!(scaled(RawType::Int(16), 0.1, 0.0).to_value(Value::Int(68)), Value::Double(6.8));
        assert_eq!(scaled(RawType::Int(16), 0.1, -273.15).to_value(Value::Int(2732)), Value::Double(0.05));
        assert_eq!(scaled(RawType::F32, 0.001, 0.0).to_value(Value::from_f32(229.8)), Value::Double(0.2298));
    }

    #[test]
    fn written_values_go_to_the_nearest_step_and_are_never_clamped() {
        let tenths = scaled(RawType::Int(16), 0.1, 0.0);
        assert_eq!(tenths.to_raw(&Value::Double(0.3)), Some(Value::Int(3)));
        assert_eq!(tenths.to_raw(&Value::Double(3276.7)), Some(Value::Int(32767)));
        assert_eq!(tenths.to_raw(&Value::Double(3276.8)), None);
        assert_eq!(Conversion::plain(RawType::F32).to_raw(&Value::Double(1e39)), None);
        assert_eq!(Conversion::plain(RawType::Bcd(4)).to_raw(&Value::Uint(10_000)), None);
    }

    #[test]
    fn range_is_the_users_within_the_types() {
        let range = |conversion: Conversion, min, max| conversion.tag("t", min, max).map(|tag| tag.range);
        let negative = scaled(RawType::Uint(16), -0.1, 0.0);
        assert_eq!(
            range(negative, None, Some(Value::Int(5))),
            Ok(Some((Value::Double(-6553.5), Value::Double(0.0))))
        );
        let whole = || Conversion::plain(RawType::Uint(16));
        assert_eq!(
            range(whole(), Some(Value::Double(0.5)), None),
            Ok(Some((Value::Uint(1), Value::Uint(65535))))
        );
        assert!(range(whole(), None, Some(Value::Int(-1))).is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn integers_fit_up_to_the_ends_of_their_type_and_no_further(bits in 1..=64u8, digits in 1..=8u8, most: u16) {
            for raw in [RawType::Int(bits), RawType::Uint(bits), RawType::Bcd(digits), RawType::Within(most)] {
                let (least, greatest) = raw.range().unwrap();
                let fits = |n: i128| {
                    let value = n.try_into().map(Value::Int).or(n.try_into().map(Value::Uint));
                    value.is_ok_and(|value| Conversion::plain(raw).to_raw(&value).is_some())
                };
                let [least, greatest] = [least, greatest].map(|end| end.as_integer().unwrap());
                prop_assert_eq!([least - 1, least, greatest, greatest + 1].map(fits), [false, true, true, false]);
            }
        }

        #[test]
        fn decimal_scales_are_exact_both_ways(raw: i32, digits in 1..1000i64, places in 0..7i32, tenths in -5000..5000i64) {
            let decimal = |number: i64, places: i32| format!("{number}e-{places}").parse::<f64>().unwrap();
            let conversion = scaled(RawType::Int(32), decimal(digits, places), decimal(tenths, 1));
            let exact = decimal(i64::from(raw) * digits * 10 + tenths * 10i64.pow(places as u32), places + 1);
            prop_assert_eq!(conversion.to_value(Value::Int(raw.into())), Value::Double(exact));
            prop_assert_eq!(conversion.to_raw(&Value::Double(exact)), Some(Value::Int(raw.into())));
        }
    }
}
