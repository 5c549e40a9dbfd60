//! The edge at which the node calls other daemons. Wire types and gRPC statuses stop here.
#![allow(clippy::disallowed_types, reason = "this is a gRPC edge")]

mod catalog;
mod coordinator;
mod namespace;
mod peers;
mod status;

pub use self::namespace::NamespaceClient;
pub(crate) use self::{
    catalog::RemoteCatalog,
    coordinator::{CoordinatorClient, RetryPolicy},
    peers::RemotePeers,
    status::{Reply, to_status},
};
