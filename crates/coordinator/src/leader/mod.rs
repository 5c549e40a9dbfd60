//! What only the leading coordinator does. None of its state is stored: a new leader learns it again.
//!
//! [`Leader`] only holds the parts. Two pieces of state are shared among them, the [`NodeTracker`]
//! and the `PlacementQueue`. Whoever needs both locks takes them in that order.

mod buckets;
mod catalog;
mod config_publisher;
mod drain;
mod driver;
mod expiry;
mod failures;
mod leadership;
mod leases;
mod lifetimes;
mod node_client;
mod nodes;
mod queue;
mod registrar;
mod rollback;
mod targets;
mod term;
#[cfg(test)]
pub(crate) mod testing;
mod uptime;

pub(crate) use self::{
    buckets::BucketOperation,
    drain::DrainError,
    expiry::Retention,
    leadership::Leadership,
    lifetimes::DurabilityInputs,
    node_client::GrpcNodeClient,
    nodes::{FailureRates, Health, NodeReport, NodeTracker},
    registrar::{JoinError, JoinRequest},
    term::{Leader, LeaderConfig},
};
