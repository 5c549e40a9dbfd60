//! Whole clusters of real processes, driven through the command line as a user would.
#![allow(clippy::unwrap_used)]

mod clones;
mod control;
mod conveniences;
mod coordinators;
mod copies;
mod demo;
mod drain;
mod durability;
mod errors;
mod faults;
mod files;
mod fixtures;
mod folder_reports;
mod guests;
mod harness;
mod limits;
mod reads;
mod rollback;
mod room;
mod rules;
mod scrub;
mod security;
mod shares;
mod sick;
mod steady;
