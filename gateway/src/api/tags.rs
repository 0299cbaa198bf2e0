//! `Browse` and `Read`, and finding the tags that patterns mean.

use tagway_bus::{Catalog, Patterns, Selection};
use tagway_proto::v1 as pb;
use tonic::Status;

use super::limits::{self, at_most};
use super::{Service, stopping};
use crate::access::Caller;
use crate::input::closest;
use crate::plant::find_tag;
use crate::wire;

const PAGE_BYTES: usize = 2 << 20;

impl Service {
    pub(crate) async fn browse(
        &self,
        caller: &Caller,
        request: pb::BrowseRequest,
    ) -> Result<pb::BrowseResponse, Status> {
        let pb::BrowseRequest { mut patterns, page_size, page_token } = request;
        let (selection, catalog) = (self.select(caller, &mut patterns).await?, self.bus.catalog());
        // The token is the name of the page's first tag, which still means the same after a restart.
        let first = if page_token.is_empty() {
            None
        } else {
            let id = catalog.find(&page_token).filter(|_| caller.sees(&page_token));
            Some(id.ok_or_else(|| Status::invalid_argument("the page token is not one of this plant's"))?)
        };
        let mut ids = selection.ids()[selection.ids().partition_point(|&id| Some(id) < first)..].iter();
        let (mut tags, mut bytes) = (Vec::new(), 0);
        while tags.len() < limits::page(page_size)
            && bytes < PAGE_BYTES
            && let Some(&id) = ids.next()
        {
            let tag = self.describe(&catalog, id);
            bytes += 64 + tag.name.len() + tag.unit.len() + tag.description.len();
            tags.push(tag);
        }
        let next_page_token = ids.next().map(|&id| catalog[id].name.to_string()).unwrap_or_default();
        Ok(pb::BrowseResponse { tags, next_page_token })
    }

    pub(crate) fn describe(&self, catalog: &Catalog, id: tagway_bus::TagId) -> pb::Tag {
        let writable = catalog[id].writable && catalog.reserved_for(id).is_none();
        pb::Tag { unit: self.bus.unit(id).to_string(), writable, ..wire::tag(id, &catalog[id]) }
    }

    pub(crate) async fn read(
        &self,
        caller: &Caller,
        mut request: pb::ReadRequest,
    ) -> Result<pb::ReadResponse, Status> {
        let selection = self.select(caller, &mut request.patterns).await?;
        at_most(selection.ids().len(), limits::READ_TAGS, "tags for one Read")?;
        let _interest = self.network.follow(selection.ids()).await;
        let (samples, catalog) = (self.bus.samples(selection.ids()), self.bus.catalog());
        Ok(pb::ReadResponse {
            samples: samples.iter().map(|sample| wire::sample(sample, &catalog[sample.id].name)).collect(),
        })
    }

    /// Checks the patterns, and spells their names as the plant does.
    pub(crate) async fn select(&self, caller: &Caller, patterns: &mut [String]) -> Result<Selection, Status> {
        at_most(patterns.len(), limits::PATTERNS, "patterns")?;
        at_most(
            patterns.iter().filter(|pattern| pattern.contains('*')).count(),
            limits::WILD_PATTERNS,
            "patterns with a *",
        )?;
        at_most(
            patterns.iter().map(String::len).max().unwrap_or(0),
            limits::PATTERN_BYTES,
            "bytes in a pattern",
        )?;
        let catalog = self.bus.catalog();
        for name in patterns.iter_mut().filter(|pattern| !pattern.contains('*')) {
            let found = find_tag(&catalog, name);
            if let Some(id) = found {
                *name = catalog[id].name.to_string();
            }
            caller.require_tag(name)?;
            if found.is_none() {
                return Err(not_found(&catalog, caller, name));
            }
        }
        self.matching(caller, patterns).await
    }

    /// The same for patterns that have been checked. A name that has left the plant matches nothing.
    pub(super) async fn matching(&self, caller: &Caller, patterns: &[String]) -> Result<Selection, Status> {
        let (catalog, caller) = (self.bus.catalog(), caller.clone());
        let work = catalog.len()
            * patterns.iter().filter(|pattern| pattern.contains('*')).count().max(patterns.is_empty().into());
        let patterns = Patterns::new(patterns);
        let select = move || {
            catalog.select_ids(catalog.matching(&patterns).filter(|&id| caller.sees(&catalog[id].name)))
        };
        // Matching a large plant takes long enough to delay a poll.
        if work < 20_000 {
            Ok(select())
        } else {
            tokio::task::spawn_blocking(select).await.map_err(|_| stopping())
        }
    }
}

fn not_found(catalog: &Catalog, caller: &Caller, name: &str) -> Status {
    let near =
        closest(name, catalog.iter().map(|(_, tag)| tag.name.as_str()).filter(|other| caller.sees(other)));
    Status::not_found(format!(
        "there is no tag {name:?}{}",
        near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default()
    ))
}
