//! Plain-text tables, and numbers as people like to read them.

use std::fmt;

use console::{Alignment, measure_text_width, pad_str};

/// Labels in the first column, aligned left, and figures in the rest, aligned right.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { rows: vec![headings.into_iter().map(|heading| heading.to_string()).collect()] }
    }

    pub fn row(&mut self, label: &str, cells: impl IntoIterator<Item = String>) {
        self.rows.push(std::iter::once(label.to_owned()).chain(cells).collect());
    }

    /// Swaps rows and columns.
    pub(crate) fn turned(self) -> Self {
        let column = |index: usize| self.rows.iter().map(|row| row[index].clone()).collect();
        Self { rows: (0..self.rows[0].len()).map(column).collect() }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let width = |column: usize| {
            self.rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        let line = |row: &Vec<String>| {
            let pad = |column: usize| {
                let alignment = if column == 0 { Alignment::Left } else { Alignment::Right };
                pad_str(&row[column], widths[column], alignment, None)
            };
            (0..widths.len()).map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        write!(out, "{}", self.rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

/// A number to six significant digits, with an exponent only if it is very large or small.
pub(crate) fn figure(value: f64) -> String {
    if value.is_infinite() {
        return "over 1e308".to_owned();
    }
    let rounded = format!("{value:.5e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

pub fn percent(fraction: f64) -> String {
    format!("{:.2}%", 100.0 * fraction)
}

pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
