//! The gRPC API of the Tagway fieldbus gateway, generated from `tagway/v1/tag_bus.proto`.
//!
//! ```no_run
//! use tagway_proto::v1::{ReadRequest, tag_bus_client::TagBusClient};
//!
//! # async fn read() -> Result<(), Box<dyn std::error::Error>> {
//! let mut node = TagBusClient::connect("http://127.0.0.1:7410").await?;
//! let request = ReadRequest { patterns: vec!["meter1.*".into()], ..Default::default() };
//! for sample in node.read(request).await?.into_inner().samples {
//!     println!("{} {:?} {:?}", sample.tag, sample.quality(), sample.value);
//! }
//! # Ok(())
//! # }
//! ```
//!
//! Messages gain fields over time, so build them with `..Default::default()`.

mod codec;

/// Package `tagway.v1`.
pub mod v1 {
    tonic::include_proto!("tagway.v1");
}

/// The server of `tagway.v1` as a node has it: `Subscribe` yields messages that are encoded already.
#[doc(hidden)]
pub mod node {
    pub use crate::codec::Encoded;
    include!(concat!(env!("OUT_DIR"), "/node/tagway.v1.rs"));
}

/// Calls between nodes. They are no API, and may change with any release.
#[doc(hidden)]
pub mod nodes {
    pub mod v1 {
        tonic::include_proto!("tagway.nodes.v1");
    }
}

/// The part of etcd's API that the arbiter calls.
#[doc(hidden)]
pub mod etcd {
    tonic::include_proto!("etcdserverpb");
}

/// The encoded `FileDescriptorSet`, for server reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
