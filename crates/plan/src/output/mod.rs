//! Tables, figures and charts.

mod chart;
mod table;

pub(crate) use chart::{Chart, Scale, Series};
pub(crate) use table::figure;
pub use table::{Table, counted, percent};
