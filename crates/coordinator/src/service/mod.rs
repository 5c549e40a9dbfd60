//! The coordinator's gRPC edge, where messages become the domain's types and back.
//!
//! Each handler returns a `RequestError`, which `error.rs` alone turns into a status.

mod activity;
mod admin_service;
mod backup;
mod buckets;
mod by_name;
mod callers;
mod changes;
mod error;
mod explain;
mod heartbeat;
mod inventory;
mod join;
mod keys;
mod moves;
mod node_service;
mod operations;
mod reads;
mod scrub;
mod status;
#[cfg(test)]
mod tests;
mod writes;

pub(crate) use self::{admin_service::AdminService, node_service::NodeService};
