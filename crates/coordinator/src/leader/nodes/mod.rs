//! What the leader knows of the nodes. It does no I/O and reads no clock.

mod demand;
mod state;
mod tracker;

pub(crate) use self::{
    state::{Health, NodeReport},
    tracker::{FailureRates, NodeTracker},
};
