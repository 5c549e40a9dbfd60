//! The catalog: its records on disk, and the commands that change them.
//!
//! Applying a command depends on nothing but the records, so every Raft member reaches the same
//! state. This crate knows no clock, network or randomness.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod apply;
mod browse;
mod command;
mod database;
mod error;
mod restore;
mod snapshot;
mod tables;
#[cfg(test)]
mod tests;
mod transaction;
mod view;

pub use command::{
    Applied, Change, Command, Done, Effects, Folder, Outcome, Recovery, Refusal, Settled,
};
pub use database::Catalog;
pub use error::Error;
pub use tables::{Group, Rollback, Scrub, Subject, Totals, Usage};
pub use view::{Verdict, View};
