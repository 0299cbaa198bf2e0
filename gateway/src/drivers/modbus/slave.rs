//! Tags as the coils and registers of a Modbus slave.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use tagway_bus::WriteError;
use tagway_modbus::ExceptionCode::{self, IllegalDataAddress, IllegalDataValue, ServerDeviceFailure};
use tagway_modbus::{Area, Device, Framing, Span, Timing};
use tokio::sync::Mutex;

use super::unit::{Place, Unit};
use crate::drivers::protocol::{Exposed, Slave};
use crate::drivers::tap::Tap;
use crate::drivers::{Line, Link, Point};

type Entry = (Place, Point);

pub(super) struct Serving {
    framing: Framing,
    timing: Timing,
    tap: Tap,
    units: Vec<(u8, Registers)>,
}

impl Serving {
    pub(super) fn new(
        framing: Framing,
        line: &Line,
        units: &[Unit],
        devices: &[Arc<[Point]>],
        exposed: &Exposed,
    ) -> Self {
        // A plant file may describe one unit as several devices, to poll them at different rates.
        let mut by_id: BTreeMap<u8, Vec<Entry>> = BTreeMap::new();
        for (unit, points) in units.iter().zip(devices) {
            by_id.entry(unit.id).or_default().extend(unit.places.iter().copied().zip(points.iter().cloned()));
        }
        Self {
            framing,
            timing: super::timing(&line.settings),
            tap: line.tap(),
            units: by_id.into_iter().map(|(id, entries)| (id, Registers::new(entries, exposed))).collect(),
        }
    }
}

#[async_trait]
impl Slave for Serving {
    async fn serve(&self, link: &mut Link) -> io::Error {
        let mut slave = tagway_modbus::Slave::new(self.framing, self.timing);
        slave.monitor(self.tap.clone().into_monitor());
        slave.serve(link, &self.units).await
    }
}

/// One unit.
struct Registers {
    exposed: Exposed,
    /// In address order, with a whole register before its bits.
    entries: Vec<Entry>,
    longest: u16,
    /// Held from the read to the write of a masked write, so that two masters keep each other's bits.
    masking: Mutex<()>,
}

impl Registers {
    fn new(mut entries: Vec<Entry>, exposed: &Exposed) -> Self {
        entries.sort_by_key(|(place, _)| (place.span.area(), place.span.start(), place.bit()));
        let longest = entries.iter().map(|(place, _)| place.span.count()).max().unwrap_or(0);
        Self { exposed: exposed.clone(), entries, longest, masking: Mutex::default() }
    }

    /// The entries that have an address in `span`.
    fn within(&self, span: Span) -> impl Iterator<Item = &Entry> {
        let earliest = (span.area(), span.start().saturating_sub(self.longest));
        let from =
            self.entries.partition_point(|(place, _)| (place.span.area(), place.span.start()) < earliest);
        self.entries[from..]
            .iter()
            .take_while(move |(place, _)| {
                place.span.area() == span.area() && u32::from(place.span.start()) < span.end()
            })
            .filter(move |(place, _)| place.span.end() > span.start().into())
    }

    /// Masters read across the gaps between their tags, and those read as zero. But a read that starts
    /// or ends on no tag is a wrong address, and gets no made-up number.
    fn words(&self, span: Span) -> Result<Vec<u16>, ExceptionCode> {
        let mut entries = self.within(span).peekable();
        let first = entries.peek().map(|(place, _)| place.span.start());
        let first = first.filter(|&first| first <= span.start()).ok_or(IllegalDataAddress)?;
        // With room for a value that reaches past the end.
        let mut words = vec![0; span.end() as usize - usize::from(first) + usize::from(self.longest)];
        let (mut end, mut is_sound) = (0, true);
        self.exposed.bus.inspect(|current| {
            for (place, point) in entries {
                let registers =
                    &mut words[usize::from(place.span.start() - first)..][..place.span.count().into()];
                let raw = point.raw(&current[point.id]);
                is_sound &= raw.is_some_and(|raw| super::encode(place.format, &raw, registers).is_ok());
                end = end.max(place.span.end());
            }
        });
        if end < span.end() {
            return Err(IllegalDataAddress);
        }
        if !is_sound {
            return Err(ServerDeviceFailure);
        }
        words.drain(..usize::from(span.start() - first));
        words.truncate(span.count().into());
        Ok(words)
    }

    /// Writes the tags in `span`, but of the bit tags only those in `mask`. Every address must be a
    /// writable tag's, and no value may be written in part.
    async fn store(&self, span: Span, words: &[u16], mask: u16) -> Result<(), ExceptionCode> {
        let mut raws = Vec::new();
        let mut covered_to = u32::from(span.start());
        for (place, point) in
            self.within(span).filter(|(place, _)| place.bit().is_none_or(|bit| bit & mask != 0))
        {
            let from = place.span.start().checked_sub(span.start()).map(usize::from);
            let registers = from.and_then(|from| words.get(from..from + usize::from(place.span.count())));
            let registers = registers
                .filter(|_| u32::from(place.span.start()) <= covered_to)
                .ok_or(IllegalDataAddress)?;
            let raw = super::decode(place.format, registers).map_err(|_| IllegalDataValue)?;
            covered_to = covered_to.max(place.span.end());
            // A master that sets one bit writes back the read-only bits beside it.
            let unchanged =
                || place.bit().is_some() && self.exposed.read([point].into_iter()).eq([Some(raw.clone())]);
            match point.writable {
                true => raws.push((point, raw)),
                false if unchanged() => {}
                false => return Err(IllegalDataAddress),
            }
        }
        if covered_to < span.end() || raws.is_empty() {
            return Err(IllegalDataAddress);
        }
        self.exposed.write(raws).await.map_err(|error| match error {
            WriteError::Rejected(_) => IllegalDataValue,
            WriteError::Refused(_) => ServerDeviceFailure,
            WriteError::NotSent(_) => ExceptionCode::GatewayPathUnavailable,
            WriteError::Unknown(_) => ExceptionCode::GatewayTargetDevice,
        })
    }

    async fn store_bits(&self, address: u16, mask: u16, bits: u16) -> Result<(), ExceptionCode> {
        let span = Span::new(Area::HoldingRegister, address, 1).ok_or(IllegalDataAddress)?;
        let _alone = self.masking.lock().await;
        let only_bits = self.within(span).all(|(place, _)| place.bit().is_some());
        let kept = if only_bits { 0 } else { self.words(span)?[0] & !mask };
        self.store(span, &[kept | bits], mask).await
    }
}

impl Device for Registers {
    fn read(&self, span: Span) -> Result<Vec<u16>, ExceptionCode> {
        self.exposed.counted(self.words(span))
    }

    async fn write(&self, span: Span, words: &[u16]) -> Result<(), ExceptionCode> {
        self.exposed.counted(self.store(span, words, u16::MAX).await)
    }

    async fn write_bits(&self, address: u16, mask: u16, bits: u16) -> Result<(), ExceptionCode> {
        self.exposed.counted(self.store_bits(address, mask, bits).await)
    }

    fn identity(&self) -> Option<[&str; 3]> {
        Some(["Tagway", "tagway", env!("CARGO_PKG_VERSION")])
    }
}
