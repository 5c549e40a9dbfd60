//! How many copies a group should have, and where.
//!
//! Section and equation numbers in this module, except in `contest`, refer to Ros Perán, *Dynamic File
//! Allocation in a Computer Network* (1976). We solve its decision process on measured demand, in the
//! variant `isobar_model::copies::Fleet`, where a new copy appears at once and costs a transfer.

mod contest;
mod costs;
mod decision;
mod evaluation;
mod explain;
mod inputs;
mod places;
mod review;
mod shortcut;
#[cfg(test)]
mod tests;

pub use self::{
    contest::{Contender, contest},
    decision::{Decision, Reason},
    explain::{Alternative, CostBreakdown, Explanation, Limit},
    inputs::{GroupInput, Planner},
};
