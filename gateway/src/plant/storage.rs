//! Where tags are kept, so that two names of one register are known to be one thing.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;

use tagway_bus::TagId;

use crate::drivers::{Conversion, Device, Line, Point};

/// What a tag stands for. Two tags of a line are the same thing if their bits overlap.
pub(super) struct Storage {
    /// `None` for a tag that is in no device; `bits` then holds its id.
    line: Option<usize>,
    bits: Range<u64>,
}

impl Storage {
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.line == other.line && self.bits.start < other.bits.end && other.bits.start < self.bits.end
    }
}

pub(super) struct Devices<'a> {
    /// Each with its line's and its own number.
    all: Vec<(usize, &'a Line, usize, &'a Device)>,
    /// For each point's tag, its device in `all` and its place in that. Few plants need it.
    places: OnceCell<HashMap<TagId, (u32, u32)>>,
}

impl<'a> Devices<'a> {
    pub(super) fn new(lines: &'a [(Line, Vec<Device>)]) -> Self {
        let on_line = |(index, (line, devices)): (usize, &'a (Line, Vec<Device>))| {
            devices.iter().enumerate().map(move |(number, device)| (index, line, number, device))
        };
        Self { all: lines.iter().enumerate().flat_map(on_line).collect(), places: OnceCell::new() }
    }

    fn find(&self, id: TagId) -> Option<(usize, usize)> {
        let places = self.places.get_or_init(|| {
            let devices = (0..).zip(&self.all);
            devices
                .flat_map(|(at, (.., device))| {
                    (0..).zip(&*device.points).map(move |(index, point)| (point.id, (at, index)))
                })
                .collect()
        });
        places.get(&id).map(|&(at, point)| (at as usize, point as usize))
    }

    pub(super) fn conversion(&self, id: TagId) -> Option<&'a Conversion> {
        self.find(id).map(|(at, point)| &self.all[at].3.points[point].conversion)
    }

    /// Where a tag is kept, and its device's `_online`.
    pub(super) fn locate(&self, id: TagId) -> (Storage, Option<TagId>) {
        let Some((at, point)) = self.find(id) else {
            return (Storage { line: None, bits: id.index() as u64..id.index() as u64 + 1 }, None);
        };
        let (index, line, number, device) = self.all[at];
        (Storage { line: Some(index), bits: line.layout.extent(number, point) }, Some(device.online))
    }

    /// A fingerprint of where a tag is in the field, by which a reload sees that its name has gone to another output.
    pub(super) fn place(&self, id: TagId) -> u64 {
        self.find(id).map_or(0, |(at, point)| {
            let (_, line, number, _) = self.all[at];
            crate::input::fingerprint((line.settings.port.to_string(), line.layout.address(number, point)))
        })
    }

    /// The points that share bits with a tag, its own among them.
    pub(super) fn aliases(&self, id: TagId) -> Vec<&'a Point> {
        let storage = self.locate(id).0;
        let on_its_line = self.all.iter().filter(|(line, ..)| Some(*line) == storage.line);
        let points = on_its_line.flat_map(|&(_, line, number, device)| {
            device
                .points
                .iter()
                .enumerate()
                .map(move |(index, point)| (line.layout.extent(number, index), point))
        });
        points
            .filter(|(bits, _)| storage.overlaps(&Storage { line: storage.line, bits: bits.clone() }))
            .map(|(_, point)| point)
            .collect()
    }
}
