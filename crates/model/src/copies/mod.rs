//! Where copies live, over time and under failures (Ros Perán).

mod fleet;
mod table;

pub use fleet::{Choice, Fleet};
