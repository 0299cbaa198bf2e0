//! `[memory.*]`.

use tagway_bus::{Kind, Tag, Value};

use super::Reader;
use super::tags::{check_name, each_tag};
use crate::drivers::{Conversion, RawType};
use crate::input::{Cell, FromCell, Keys, Mistake};
use crate::memory::MemoryTag;
use crate::network::Home;

impl Reader<'_> {
    pub(super) fn memory(&mut self, plant: &mut Keys<'_>) -> Vec<MemoryTag> {
        let mut memory = Vec::new();
        for (owner, mut table) in plant.named_tables("memory") {
            check_name(owner, &table);
            // Every other key is a tag, and one may be called `node` too.
            if !table.holds_table("node") {
                self.read_node_key(&mut table);
            } else if self.map.nodes.len() == 1 {
                self.settle(Home::Node(0));
            } else {
                table.error(
                    "node",
                    "in a plant of several nodes, `node` says where these tags live",
                    "rename this tag",
                );
            }
            each_tag(table, "", &mut |name, mut keys| {
                let room = self.tags.has_room(&keys);
                if room {
                    memory.extend(self.memory_tag(owner, name, &mut keys));
                }
                room
            });
        }
        memory
    }

    fn memory_tag(&mut self, owner: &str, name: &str, keys: &mut Keys<'_>) -> Option<MemoryTag> {
        let raw =
            RawType::read(keys.require("type", "\"f64\""), Tag::MAX_LENGTH, Some(Tag::MAX_LENGTH)).flatten();
        let conversion = raw.map(Conversion::plain);
        let retain = keys.get("retain").unwrap_or_default();
        let id = self.tags.add(owner, name, conversion.as_ref(), true, keys);
        let tag = id.map(|id| &self.tags.catalog()[id]);
        let initial = keys.get_with("initial", |cell| tag.map(|tag| typed(tag, cell)).transpose()).flatten();
        keys.finish();
        Some(MemoryTag { id: id?, single: raw? == RawType::F32, initial, retain })
    }
}

/// A value that `tag` can have.
pub(super) fn typed(tag: &Tag, cell: Cell<'_>) -> Result<Value, Mistake> {
    let value = match tag.kind {
        Kind::Bool => Value::Bool(bool::from_cell(cell)?),
        Kind::String => Value::String(<&str>::from_cell(cell)?.into()),
        Kind::Int | Kind::Uint | Kind::Double => Value::from_cell(cell)?,
    };
    tag.accept(&value)
        .map_err(|error| Mistake::new(error.to_string(), "change it, or the tag's type or limits"))
}
