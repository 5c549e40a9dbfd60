//! A report as people read it.

mod chart;
mod text;
mod units;

pub(crate) use chart::save_chart;
