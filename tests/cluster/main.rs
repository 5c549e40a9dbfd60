//! Whole clusters of real processes, driven through the command line as a user would.
#![allow(clippy::unwrap_used)]

mod copies;
mod demo;
mod errors;
mod faults;
mod files;
mod harness;
mod shares;
