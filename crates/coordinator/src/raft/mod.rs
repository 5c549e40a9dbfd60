//! The catalog as one Raft group. openraft's types stay inside this module.

mod consensus;
mod convert;
mod error;
mod guards;
mod heartbeats;
mod log;
mod members;
mod network;
mod proposer;
mod server;
mod snapshots;
mod start;
mod state_machine;
#[cfg(test)]
mod tests;
mod types;

pub(crate) use self::{
    consensus::{Consensus, ConsensusError},
    members::{Members, MembershipError},
    start::{new_recovery, restore, start},
};
