//! All the tags of a plant, by dense id and by name.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Index;

use arcstr::ArcStr;

use crate::selection::{Marks, Selection};
use crate::{Patterns, Tag};

/// A tag's place in its [`Catalog`]. Ids count from 0 in the order that tags were first added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TagId(pub(crate) u32);

impl TagId {
    /// For use as an index.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A name that the catalog cannot take or does not have.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CatalogError {
    /// The name is taken.
    #[error("there is already a tag {0:?}")]
    Duplicate(ArcStr),
    /// No tag has this name.
    #[error("there is no tag {0:?}")]
    Unknown(ArcStr),
}

/// The definitions of all tags.
#[derive(Debug, Default)]
pub struct Catalog {
    tags: Vec<Tag>,
    /// For each of `tags`, whether it is only a predecessor's.
    retired: Vec<bool>,
    /// The ids that such tags get back.
    former: HashMap<ArcStr, TagId>,
    ids: HashMap<ArcStr, TagId>,
    reserved: HashMap<TagId, ArcStr>,
}

impl Catalog {
    /// An empty catalog that can [take the place](crate::Bus::replace_catalog) of `predecessor`.
    /// A tag of the same name and kind gets the same id in it, and no other tag gets that id.
    pub fn succeeding(predecessor: &Self) -> Self {
        let mut former = predecessor.former.clone();
        former.extend(predecessor.ids.iter().map(|(name, &id)| (name.clone(), id)));
        let (tags, retired) = (predecessor.tags.clone(), vec![true; predecessor.tags.len()]);
        Self { tags, retired, former, ..Self::default() }
    }

    /// Gives `tag` its id.
    pub fn add(&mut self, tag: Tag) -> Result<TagId, CatalogError> {
        let Entry::Vacant(entry) = self.ids.entry(tag.name.clone()) else {
            return Err(CatalogError::Duplicate(tag.name));
        };
        if let Some(id) = self.former.remove(&tag.name).filter(|id| self.tags[id.index()].kind == tag.kind) {
            (self.tags[id.index()], self.retired[id.index()]) = (tag, false);
            return Ok(*entry.insert(id));
        }
        let id = *entry.insert(TagId(self.tags.len() as u32));
        self.tags.push(tag);
        self.retired.push(false);
        Ok(id)
    }

    /// Keeps a tag for one writer, who [drives](crate::Bus::drive) it. Others are refused in its name.
    pub fn reserve(&mut self, id: TagId, writer: ArcStr) {
        self.reserved.insert(id, writer);
    }

    /// See [`reserve`](Self::reserve).
    pub fn reserved_for(&self, id: TagId) -> Option<&ArcStr> {
        self.reserved.get(&id)
    }

    /// How many tags there are.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// One more than the highest [index](TagId::index) that it or a predecessor has given.
    pub fn id_limit(&self) -> usize {
        self.tags.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// The tag of exactly this name.
    pub fn find(&self, name: &str) -> Option<TagId> {
        self.ids.get(name).copied()
    }

    /// The id with this [index](TagId::index), if there is such a tag.
    pub fn id(&self, index: usize) -> Option<TagId> {
        (!self.retired.get(index)?).then_some(TagId(index as u32))
    }

    /// Every tag, by id.
    pub fn iter(&self) -> impl Iterator<Item = (TagId, &Tag)> {
        (0..).map(TagId).zip(&self.tags).filter(|(id, _)| !self.retired[id.index()])
    }

    /// The tags that match any of `patterns`, or all tags if there are no patterns.
    ///
    /// `*` matches any run of characters. A pattern without one is a name, and must exist: a typing
    /// error must not look like a tag that never changes.
    pub fn select(&self, patterns: &[impl AsRef<str>]) -> Result<Selection, CatalogError> {
        let is_unknown = |pattern: &&str| !pattern.contains('*') && self.find(pattern).is_none();
        match patterns.iter().map(AsRef::as_ref).find(is_unknown) {
            Some(name) => Err(CatalogError::Unknown(name.into())),
            None => Ok(self.select_ids(self.matching(&Patterns::new(patterns)))),
        }
    }

    /// The tags that match, in no order.
    pub fn matching<'a>(&'a self, patterns: &'a Patterns) -> impl Iterator<Item = TagId> + 'a {
        let searched =
            patterns.names().is_none().then(|| self.iter().filter(|(_, tag)| patterns.matches(&tag.name)));
        let named = patterns.names().into_iter().flatten().filter_map(|name| self.find(name));
        named.chain(searched.into_iter().flatten().map(|(id, _)| id))
    }

    /// Exactly these tags.
    pub fn select_ids(&self, ids: impl IntoIterator<Item = TagId>) -> Selection {
        let mut marks = Marks::new(self.id_limit());
        ids.into_iter().for_each(|id| marks.set(id));
        marks.into()
    }
}

impl Index<TagId> for Catalog {
    type Output = Tag;

    fn index(&self, id: TagId) -> &Tag {
        &self.tags[id.index()]
    }
}
