//! Isobar's five placement models, as pure functions with no I/O, clock or async.

pub mod copies;
pub mod shares;
