//! The papers' tables, and each fast solver against a plain one on seeded random problems.

mod assignment;
mod copies;
mod enumeration;
mod fleet;
mod lifetime;
mod problems;
mod round;
mod shares;
mod space;
mod support;
