//! Where data should be, decided by state machines that know no clock, disk or network.
//!
//! Measurements and the time go in, and decisions come out. Randomness comes from a seed.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod cells;
mod cost;
mod demand;
mod gauges;
mod moves;
mod planner;
mod rounds;
mod spread;
mod topology;

pub use cells::{Cell, Plan};
pub use cost::Link;
pub use demand::{Demand, Flow, Meter, Request};
pub use gauges::{RoundTrip, ServiceRate};
pub use isobar_model::shares::Offer;
pub use moves::{Moves, Pull, Survey};
pub use planner::{Decision, Planner, Reason};
pub use rounds::{Action, Announcement, Bid, Entry, Measured, Progress, Rounds};
pub use spread::{Spreader, chunk_length};
pub use topology::{Member, Topology};
