//! Where data should be, decided by state machines that know no clock, disk or network.
//!
//! Measurements and the time go in, and decisions come out. Randomness comes from a seed.
//!
//! `rounds`, `planner`, `durability` and `budget` apply the papers of `isobar-model`, and cite them.
//! Every formula that cites no paper is ours.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod budget;
mod cells;
mod cost;
mod demand;
mod durability;
mod gauges;
mod guests;
mod holder_selector;
mod moves;
mod planner;
mod rebalancer;
mod reliability;
mod rounds;
#[cfg(test)]
mod testing;
mod topology;

pub use budget::GrowthBudget;
pub use cells::{Cell, Plan};
pub use cost::{BYTES_PER_GB, Link, storage_cost_per_second};
pub use demand::{Demand, Flow, Meter, Request};
pub use durability::{Durability, loss_in_a_year};
pub use gauges::{RoundTrip, ServiceRate};
pub use guests::{GuestAccess, GuestAdmission, GuestPolicy, MAX_KEPT_WRITE_BYTES};
pub use holder_selector::{HolderSelector, chunk_length};
pub use isobar_model::shares::Offer;
pub use moves::{DrainEstimate, MoveQueue, PullOrder, Shortage, Throttle, Urgency};
pub use planner::{
    Alternative, Contender, CostBreakdown, Decision, Explanation, GroupInput, Limit, Planner,
    Reason, contest,
};
pub use rebalancer::{Deferral, MovePlan, Rebalancer, Restrictions, SCAN_PERIOD, TargetReview};
pub use reliability::{Hazard, Reliability};
pub use rounds::{
    Action, Announcement, AnnouncementBody, Bid, Entry, MemberReport, NodeDemand, NodeMeasurements,
    PlanSummary, Progress, RelayUpdate, RoundResult, Rounds,
};
pub use topology::{Member, Room, Topology};
