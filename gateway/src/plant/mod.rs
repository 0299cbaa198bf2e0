//! The plant file, parsed once into checked types. Nothing is opened here but files.

mod access;
mod alarms;
mod channels;
mod controllers;
mod history;
mod kepware;
mod lines;
mod links;
mod memory;
mod node;
mod pairs;
mod serve;
mod storage;
mod tag_list;
mod tags;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tagway_bus::Catalog;

pub(crate) use self::node::loopback_address;
use self::tags::Tags;
pub(crate) use self::tags::{find_tag, sound_section_name};
use crate::access::Tokens;
use crate::alarms::Alarm;
use crate::controller::Controller;
use crate::drivers::{Device, Line, Point};
use crate::input::{Keys, Mistake, Problems, Source};
use crate::links::Links;
use crate::memory::MemoryTag;
use crate::network::{Home, Map};

const LARGEST_FILE_MB: u64 = 16;

/// Everything that any node needs to start.
pub(crate) struct Plant {
    pub(crate) map: Map,
    pub(crate) catalog: Catalog,
    pub(crate) lines: Vec<(Line, Vec<Device>)>,
    pub(crate) serves: Vec<(Line, Arc<[Point]>)>,
    pub(crate) memory: Vec<MemoryTag>,
    pub(crate) controllers: Vec<Controller>,
    pub(crate) links: Vec<Links>,
    pub(crate) alarms: Vec<Alarm>,
    pub(crate) history: Option<crate::history::Settings>,
    pub(crate) tokens: Tokens,
    /// The folder of the certificates.
    pub(crate) tls: Option<PathBuf>,
    /// A fingerprint of what a reload cannot change.
    pub(crate) frame: u64,
}

impl Plant {
    /// `Ok(None)` if the file has errors. They and any warnings are in `problems`.
    /// For a reload, its tags and controllers get the ids that they have in the `running` plant.
    pub(crate) fn load(
        path: &Path,
        running: Option<(&Catalog, &Map)>,
        problems: &Problems,
    ) -> Result<Option<Self>, Mistake> {
        let source = Source::read(path, LARGEST_FILE_MB, None, problems)?;
        Ok(Self::read(&source, path.parent().unwrap_or(Path::new("")), running, problems))
    }

    /// Paths in the text are relative to `folder`.
    pub(crate) fn read(
        source: &Source,
        folder: &Path,
        running: Option<(&Catalog, &Map)>,
        problems: &Problems,
    ) -> Option<Self> {
        let (catalog, map) = running
            .map(|(catalog, map)| (Catalog::succeeding(catalog), Map::succeeding(map)))
            .unwrap_or_default();
        problems.take_files();
        let plant = Keys::parse(source, problems, |mut keys| {
            let mut reader = Reader { folder, map, tags: Tags::new(catalog), ports: Vec::new() };
            let tls = reader.tls(&mut keys);
            let frame = crate::input::fingerprint((reader.nodes(&mut keys), &tls));
            let history_tags = reader.history_tags(&mut keys);
            let own_tags = reader.tags.catalog().len();
            let (mut lines, tables): (Vec<_>, Vec<_>) = reader.lines(&mut keys).into_iter().unzip();
            let memory = reader.memory(&mut keys);
            // An alarm may watch a controller's tag, and a controller may read an alarm's.
            let declared = reader.declare_controllers(&mut keys, &mut lines);
            let alarms = reader.alarms(&mut keys);
            let controllers = reader.bind_controllers(&mut keys, declared, &mut lines, &memory);
            let serves = reader.serves(&mut keys, &controllers);
            let links = reader.links(&mut keys, &storage::Devices::new(&lines));
            let (history, tokens) = (reader.history(&mut keys, history_tags), reader.tokens(&mut keys));
            lines::warn_of_idle(&lines, &tables);
            keys.finish();
            reader.settle(Home::Everywhere);
            let (catalog, mut map) = (reader.tags.into_catalog(), reader.map);
            map.digest_tags(&catalog);
            if catalog.len() == own_tags && !problems.has_errors() {
                keys.error(
                    "",
                    "the plant has no tags",
                    "add a [line.NAME] and a [device.NAME], or a [memory.NAME]",
                );
            }
            Self {
                map,
                catalog,
                lines,
                serves,
                memory,
                controllers,
                links,
                alarms,
                history,
                tokens,
                tls,
                frame,
            }
        });
        plant.filter(|_| !problems.has_errors())
    }
}

/// What the readers of the file's sections share. Each section's file adds its own methods.
struct Reader<'a> {
    folder: &'a Path,
    map: Map,
    tags: Tags,
    /// The ports that only one line of a node can have, and which has them.
    ports: Vec<((usize, crate::drivers::Port), String)>,
}

/// Reports at the first table that goes beyond a limit.
fn report_too_many(keys: &Keys<'_>, most: usize, things: &str) {
    keys.error("", format!("a plant has at most {most} {things}"), "split it into several plants");
}
