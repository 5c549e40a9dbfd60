//! Tables, figures and charts.

mod chart;
mod table;

pub(crate) use chart::{Chart, Scale, Series};
pub(crate) use table::{Table, counted, figure, percent};
