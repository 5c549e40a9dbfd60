//! Sharing a disk among growing files (Mendelson, Pliskin and Yechiali).

mod normal;
mod problem;
mod rules;

pub use problem::{Allotment, File, Growth, Problem, Solution};
