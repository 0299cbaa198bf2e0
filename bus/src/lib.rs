//! Tags, their current values, and the changes between them.
//!
//! Two types matter. A [`Bus`] holds the current [`Sample`] of every tag of a [`Catalog`], takes
//! batches of readings from the tags' owners, and routes writes to them. A [`Subscription`] follows
//! some of the tags.
//!
//! The bus never waits for a reader. A batch is stored once, and each subscription holds a cursor
//! into the stored batches. One that keeps up sees every change in order; one that falls behind gets
//! the current values and the count of what it skipped.
//!
//! ```
//! use tagway_bus::{Bus, Catalog, Kind, Reading, Tag, Timestamp, Value};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut catalog = Catalog::default();
//! let level = catalog.add(Tag::new("tank.level", Kind::Double))?;
//! let bus = Bus::new(catalog);
//! let mut tank = bus.subscribe(bus.catalog().select(&["tank.*"])?);
//! assert_eq!(tank.next().await.samples[0].value, None);
//!
//! bus.publish([Reading::good(level, Value::Double(1.5), Timestamp::now())]);
//! assert_eq!(tank.next().await.samples[0].value, Some(Value::Double(1.5)));
//! # Ok(())
//! # }
//! ```

mod catalog;
mod log;
mod patterns;
mod sample;
mod selection;
mod store;
mod subscription;
mod tag;
mod value;
mod write;

pub use arcstr::ArcStr;
pub use catalog::{Catalog, CatalogError, TagId};
pub use patterns::Patterns;
pub use sample::{Quality, Reading, Sample, Timestamp};
pub use selection::Selection;
pub use store::{Bus, Current};
pub use subscription::{Subscription, Update};
pub use tag::Tag;
pub use value::{Kind, Value};
pub use write::{Intent, WriteError, WriteQueue, WriteRequest};
