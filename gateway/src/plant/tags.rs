//! Names, and the catalog that every section adds its tags to.

use std::collections::HashSet;

use arcstr::ArcStr;
use tagway_bus::{Catalog, CatalogError, Kind, Patterns, Tag, TagId, Value};

use crate::drivers::protocol::UsualTag;
use crate::drivers::{Conversion, HealthTags, Point};
use crate::input::{Keys, Mistake, closest};

const MOST_TAGS: usize = 2_000_000;
const LONGEST_NAME: usize = 255;
const LONGEST_TEXT: usize = 1024;

#[derive(Default)]
pub(super) struct Tags {
    catalog: Catalog,
    /// Those that have no home yet.
    pub(super) unsettled: Vec<TagId>,
    /// A plant has few units and many tags, so they share the text.
    units: HashSet<ArcStr>,
    /// Tags that are faulty, and devices whose tags could not be read. A mention of one is no second error.
    faulty: HashSet<String>,
}

impl Tags {
    pub(super) fn new(catalog: Catalog) -> Self {
        Self { catalog, ..Self::default() }
    }

    fn insert(&mut self, tag: Tag) -> Result<TagId, CatalogError> {
        self.catalog.add(tag).inspect(|&id| self.unsettled.push(id))
    }

    pub(super) fn into_catalog(self) -> Catalog {
        self.catalog
    }

    pub(super) fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Says whether there is room for another tag, and reports it if not.
    pub(super) fn has_room(&self, keys: &Keys<'_>) -> bool {
        let room = self.catalog.len() + self.faulty.len() < MOST_TAGS;
        if !room {
            super::report_too_many(keys, MOST_TAGS, "tags");
        }
        room
    }

    /// Notes that the tags of `owner` are missing for a reason that has been reported.
    pub(super) fn excuse(&mut self, owner: &str) {
        self.faulty.insert(owner.into());
    }

    /// Adds `owner.name`, with its `unit`, `description`, `min` and `max`. `conversion` is `None` if
    /// the tag's other keys are faulty.
    pub(super) fn add(
        &mut self,
        owner: &str,
        name: &str,
        conversion: Option<&Conversion>,
        writable: bool,
        keys: &mut Keys<'_>,
    ) -> Option<TagId> {
        let (min, max) = (keys.get("min"), keys.get("max"));
        let unit = keys.get_with("unit", short_text).unwrap_or_default();
        let description = keys.get_with("description", short_text).unwrap_or_default();
        let full_name = format!("{owner}.{name}");
        let report = |key, Mistake { cause, help }| keys.error(key, cause, help);
        let named =
            name.split('.').try_for_each(|part| sound_name(part, name)).and_then(|()| short_name(&full_name));
        let named = named.map_err(|mistake| report("name", mistake)).ok();
        let tag = conversion.and_then(|conversion| {
            conversion.tag(&full_name, min, max).map_err(|mistake| report("min", mistake)).ok()
        });
        let Some(mut tag) = named.and(tag) else {
            self.faulty.insert(full_name);
            return None;
        };
        tag.unit = self.units.get(unit).cloned().unwrap_or_else(|| unit.into());
        self.units.insert(tag.unit.clone());
        tag.description = description.into();
        tag.writable = writable;
        self.insert(tag)
            .map_err(|error| report("name", Mistake::new(error.to_string(), "rename one of them")))
            .ok()
    }

    /// Adds a tag that a protocol supplies. Its name is the device's maker's, and need not follow our rules.
    pub(super) fn add_usual(&mut self, owner: &str, usual: UsualTag, keys: &Keys<'_>) -> Option<Point> {
        let UsualTag { name, conversion, writable, unit, description, range } = usual;
        let name = format!(
            "{owner}.{}",
            name.replace(|c: char| c != '.' && !unicode_ident::is_xid_continue(c), "_")
        );
        let within = range.and_then(|(min, max)| {
            conversion.tag(&name, Some(Value::Double(min)), Some(Value::Double(max))).ok()
        });
        let added = short_name(&name)
            .and_then(|()| within.map_or_else(|| conversion.tag(&name, None, None), Ok))
            .and_then(|mut tag| {
                let shortened = |text: &str| {
                    text.char_indices()
                        .take_while(|(at, c)| at + c.len_utf8() <= LONGEST_TEXT)
                        .map(|(_, c)| c)
                        .collect::<String>()
                        .into()
                };
                (tag.unit, tag.description, tag.writable) =
                    (shortened(&unit), shortened(&description), writable);
                self.insert(tag).map_err(|error| Mistake::new(error.to_string(), "rename one of them"))
            });
        let id = added.map_err(|Mistake { cause, help }| keys.error("", cause, help)).ok();
        Some(Point { id: id.filter(|_| self.has_room(keys))?, conversion, writable })
    }

    /// Adds one of Tagway's own tags, such as `meter1._online`. It fails if `owner` names two things.
    pub(super) fn add_own(
        &mut self,
        owner: &str,
        name: &str,
        kind: Kind,
        description: ArcStr,
        keys: &Keys<'_>,
    ) -> Option<TagId> {
        let mut tag = Tag::new(format!("{owner}.{name}"), kind);
        tag.description = description;
        self.insert(tag)
            .map_err(|_| {
                keys.error("", format!("{owner:?} is already the name of a line"), "rename one of them")
            })
            .ok()
    }

    /// Adds a tag that is complete already.
    pub(super) fn add_whole(&mut self, tag: Tag, keys: &Keys<'_>) -> Option<TagId> {
        if !self.has_room(keys) {
            return None;
        }
        let added = self.insert(tag);
        added.map_err(|error| keys.error("", error.to_string(), "give this section a name of its own")).ok()
    }

    pub(super) fn reserve(&mut self, id: TagId, writer: ArcStr) {
        self.catalog.reserve(id, writer);
    }

    pub(super) fn add_health(&mut self, line: &str, keys: &Keys<'_>) -> Option<HealthTags> {
        let mut add = |name, kind, description| self.add_own(line, name, kind, description, keys);
        Some(HealthTags {
            connected: add("_connected", Kind::Bool, arcstr::literal!("Whether the port is open"))?,
            problem: add("_port_problem", Kind::String, arcstr::literal!("Why the port is not open"))?,
            requests: add("_requests", Kind::Uint, arcstr::literal!("Requests since the start"))?,
            errors: add("_errors", Kind::Uint, arcstr::literal!("Requests that failed or were refused"))?,
        })
    }

    /// A list of patterns. A name among them must be a tag's.
    pub(super) fn patterns<'a>(&self, keys: &mut Keys<'a>, key: &'static str) -> Option<Vec<&'a str>> {
        let filled = |list: Vec<&'a str>| {
            if list.is_empty() {
                Err(Mistake::new("the list is empty", "name a tag, or remove the key"))
            } else {
                Ok(list)
            }
        };
        let list = keys.get_with(key, filled)?;
        for &pattern in &list {
            if !pattern.contains('*') {
                self.find(pattern, keys, key);
            } else if self.catalog.matching(&Patterns::new(&[pattern])).next().is_none()
                && !keys.problems().has_errors()
            {
                keys.warning(
                    key,
                    format!("no tag matches {pattern:?}"),
                    "`tagway check --json` lists the tags",
                );
            }
        }
        Some(list)
    }

    /// The tag that another section names. A missing one is reported at `key`.
    pub(super) fn find(&self, name: &str, keys: &Keys<'_>, key: &str) -> Option<TagId> {
        let (found, owner) = (find_tag(&self.catalog, name), name.split('.').next().unwrap_or_default());
        if found.is_none()
            && !self.faulty.contains(name)
            && !self.faulty.contains(owner)
            && !keys.problems().is_full()
        {
            let names = || self.catalog.iter().map(|(_, tag)| tag.name.as_str());
            let near = closest(name, names().filter(|other| other.starts_with(owner)))
                .or_else(|| closest(name, names()));
            let help = near.map_or("give its whole name, as in meter1.voltage".into(), |near| {
                format!("did you mean `{near}`?")
            });
            keys.error(key, format!("there is no tag {name:?}"), help);
        }
        found
    }
}

/// By its name; or a Lomikont's variable by any spelling, as in `plc.VD001`.
pub(crate) fn find_tag(catalog: &Catalog, name: &str) -> Option<TagId> {
    catalog.find(name).or_else(|| {
        let (owner, variable) = name.split_once('.')?;
        catalog.find(&format!("{owner}.{}", variable.parse::<tagway_lnet::Variable>().ok()?))
    })
}

/// Gives `read` each tag of a table, until it returns `false`.
/// `a.b = {...}` without quotes is TOML's way to nest, and is the tag `a.b`.
pub(super) fn each_tag<'a>(
    table: Keys<'a>,
    prefix: &str,
    read: &mut impl FnMut(&str, Keys<'a>) -> bool,
) -> bool {
    table.into_tables().all(|(name, keys)| match keys.holds_only_tables() {
        true => each_tag(keys, &format!("{prefix}{name}."), read),
        false => read(&format!("{prefix}{name}"), keys),
    })
}

/// Reports a faulty name of a line, device or other section.
pub(super) fn check_name(name: &str, keys: &Keys<'_>) {
    if let Err(Mistake { cause, help }) = sound_section_name(name) {
        keys.error("", cause, help);
    }
}

pub(crate) fn sound_section_name(name: &str) -> Result<(), Mistake> {
    sound_name(name, name).and_then(|()| short_name(name))
}

/// `part` is `name`, or what stands between its dots.
fn sound_name(part: &str, name: &str) -> Result<(), Mistake> {
    let is_allowed =
        |c: char| c == '-' || unicode_ident::is_xid_continue(c) && !matches!(c, '\u{200C}' | '\u{200D}');
    let (cause, help) = match part.chars().find(|&c| !is_allowed(c)) {
        Some(c) => (
            format!("holds {c:?}"),
            format!("use letters, digits, _ and -, as in {}", part.replace(|c| !is_allowed(c), "_")),
        ),
        None if part.is_empty() => {
            ("has an empty part".to_owned(), "put something on both sides of each dot".to_owned())
        }
        None if part.starts_with('_') => {
            ("starts with _, as only Tagway's own tags do".to_owned(), "start it with a letter".to_owned())
        }
        None => return Ok(()),
    };
    Err(Mistake::new(format!("the name {name:?} {cause}"), help))
}

fn short_name(name: &str) -> Result<(), Mistake> {
    if name.len() > LONGEST_NAME {
        return Err(Mistake::new(
            format!("the name is longer than {LONGEST_NAME} bytes"),
            "move the detail to `description`",
        ));
    }
    Ok(())
}

pub(super) fn short_text(text: &str) -> Result<&str, Mistake> {
    if text.len() > LONGEST_TEXT {
        return Err(Mistake::new(format!("it is longer than {LONGEST_TEXT} bytes"), "shorten it"));
    }
    Ok(text)
}
