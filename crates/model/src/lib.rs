//! Isobar's five placement models, as pure functions with no I/O, clock or async.
//!
//! Each module has a `Problem` whose `solve` checks it and returns a `Solution` or an [`Error`].

pub mod assignment;
mod check;
pub mod copies;
mod error;
pub mod lifetime;
pub mod shares;
pub mod space;

pub use error::{Error, ErrorKind};
