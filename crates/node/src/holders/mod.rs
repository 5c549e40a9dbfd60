//! Chunks on any node, this one included. Every chunk's bytes that cross a link pass through here.

mod client;
mod failures;
mod transport;

pub(crate) use self::{
    client::{FetchError, HolderClient},
    failures::HolderFailures,
    transport::{BUNDLE_BYTES, ChunkTransport, transfer_timeout},
};
