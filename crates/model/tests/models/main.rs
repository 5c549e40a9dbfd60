//! Each fast solver against a plain one, on seeded random problems.

mod fleet;
mod round;
mod support;
