//! Sharing a disk among growing files.
//!
//! Section and equation numbers in this module refer to Haim Mendelson, Joseph S. Pliskin and Uri
//! Yechiali, *Optimal Storage Allocation for Serial Files* (1979).

mod normal;
mod problem;
mod rules;

pub use problem::{Allotment, File, Growth, Problem, Solution};
