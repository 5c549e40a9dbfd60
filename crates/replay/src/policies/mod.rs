//! The ways of placing files that are compared.

mod cluster;
mod coordinator;
mod holdings;
mod simple;

pub(crate) use cluster::{replay_isobar, review_seconds};
pub(crate) use simple::Simple;
