//! Turning what one device reports into readings for the bus.

use std::sync::Arc;

use arcstr::ArcStr;
use tagway_bus::{Bus, Quality, Reading, Timestamp, Value};

use crate::drivers::Point;

/// Where an adapter puts a device's raw values. They reach the bus as one batch for each exchange.
pub(crate) struct Readings {
    bus: Bus,
    points: Arc<[Point]>,
    /// The raw bits behind each point's good value, so that an unchanged one costs a comparison.
    shown: Vec<Option<u64>>,
    batch: Vec<Reading>,
}

impl Readings {
    pub(super) fn new(bus: &Bus, points: Arc<[Point]>) -> Self {
        Self { bus: bus.clone(), shown: vec![None; points.len()], points, batch: Vec::new() }
    }

    /// A raw value that the device vouches for. `bits` is its bit pattern, if it has up to 64.
    #[inline]
    pub(in crate::drivers) fn good(
        &mut self,
        point: usize,
        bits: Option<u64>,
        decode: impl FnOnce() -> Result<Value, ArcStr>,
    ) {
        if bits.is_some() && self.shown[point] == bits {
            return;
        }
        self.qualified(point, Quality::Good, bits, decode);
        self.shown[point] = bits;
    }

    /// The same, of any quality.
    #[inline]
    pub(in crate::drivers) fn qualified(
        &mut self,
        point: usize,
        quality: Quality,
        bits: Option<u64>,
        decode: impl FnOnce() -> Result<Value, ArcStr>,
    ) {
        let conversion = &self.points[point].conversion;
        if let Some(bits) = bits.filter(|&bits| conversion.is_invalid(bits)) {
            return self.bad(point, arcstr::format!("the device reports no value (0x{bits:04X})"));
        }
        match decode() {
            Ok(raw) => {
                let value = conversion.to_value(raw);
                let quality = conversion.loop_fault(&value).map_or(quality, Quality::Bad);
                self.push(point, Some(value), quality);
            }
            Err(reason) => self.bad(point, reason),
        }
    }

    pub(in crate::drivers) fn bad(&mut self, point: usize, reason: ArcStr) {
        self.push(point, None, Quality::Bad(reason));
    }

    /// The device has said what unit a point's raw value is in. Gives the plant file's own unit instead
    /// of taking it, if the tag has one and is not scaled.
    pub(in crate::drivers) fn unit(&self, point: usize, unit: &str) -> Option<ArcStr> {
        let Point { id, conversion, .. } = &self.points[point];
        let stated = &self.bus.catalog()[*id].unit;
        if stated.is_empty() && !conversion.is_scaled() && self.bus.unit(*id) != unit {
            self.bus.set_unit(*id, unit.into());
        }
        (!stated.is_empty() && !conversion.is_scaled()).then(|| stated.clone())
    }

    pub(super) fn all_bad(&mut self, reason: &ArcStr) {
        (0..self.points.len()).for_each(|point| self.bad(point, reason.clone()));
    }

    pub(in crate::drivers) fn publish(&mut self) {
        if !self.batch.is_empty() {
            let time = Timestamp::now();
            self.bus.publish(self.batch.drain(..).map(|reading| Reading { time, ..reading }));
            self.batch.shrink_to(256);
        }
    }

    #[inline]
    fn push(&mut self, point: usize, value: Option<Value>, quality: Quality) {
        self.shown[point] = None;
        self.batch.push(Reading { id: self.points[point].id, value, quality, time: Timestamp(0) });
    }
}
