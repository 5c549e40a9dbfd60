//! Where data should be, decided by state machines that know no clock, disk or network.
//!
//! Measurements and the time go in, and decisions come out. Randomness comes from a seed.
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
mod moves;
mod planner;
mod reliability;
mod rounds;
mod spread;
mod topology;

pub use budget::Budget;
pub use cells::{Cell, Plan};
pub use cost::Link;
pub use demand::{Demand, Flow, Meter, Request};
pub use durability::{Durability, loss_in_a_year};
pub use gauges::{RoundTrip, ServiceRate};
pub use guests::{Guests, MAX_KEPT_WRITE_BYTES, Visit, Welcome};
pub use isobar_model::shares::Offer;
pub use moves::{Moves, Pull, Rehearsal, Shortage, Survey, Urgency};
pub use planner::{
    Alternative, Contender, Decision, Explanation, Limit, Parts, Planner, Reason, Subject, contest,
};
pub use reliability::{Hazard, Reliability};
pub use rounds::{
    Action, Announcement, Bid, Content, Entry, Measured, Notice, Outline, Progress, Report, Rounds,
    Source, Verdict,
};
pub use spread::{Spreader, chunk_length};
pub use topology::{Member, Room, Topology};
