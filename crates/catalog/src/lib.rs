//! The catalog: its records on disk, and the commands that change them.
//!
//! Applying a command depends on nothing but the records, so every Raft member reaches the same
//! state. This crate knows no clock, network or randomness.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod apply;
mod browse;
mod codec;
mod command;
mod database;
mod error;
mod outcome;
mod records;
mod rules;
mod snapshot;
mod tables;
#[cfg(test)]
mod tests;
mod transaction;
mod view;

pub use command::{Change, Command, DataFolder, Recovery};
pub use database::Catalog;
pub use error::Error;
pub use outcome::{Applied, Done, Effects, Outcome, Refusal};
pub use records::{ClusterState, FailureDomain, Group, Rollback, SettledWrites, Usage};
pub use view::{ChunkStatus, View};
