//! Text for people: tables, numbers, suggestions for misspelt names, and files from any editor.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod decode;
mod files;
mod format;
mod percentile;
mod suggest;
mod table;

pub use decode::{DecodeError, decode};
pub use files::{check_chart_name, open_input, read_at_most, write_chart};
pub use format::{
    bar, count, decimal_size, duration, figure, percent, precise_figure, printable, size, timestamp,
};
pub use percentile::percentile;
pub use suggest::{did_you_mean, nearest};
pub use table::{Table, table};
