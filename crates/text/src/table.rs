//! Plain-text tables with aligned columns.

use std::fmt;

use console::{Alignment, measure_text_width, pad_str};

/// A table with labels in the first column, aligned left, and figures in the rest, aligned right.
pub struct Table {
    /// The headings are the first row.
    rows: Vec<Vec<String>>,
    /// The alignment of every column but the first.
    alignment: Alignment,
}

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        let headings = headings.into_iter().map(|heading| heading.to_string()).collect();
        Self { rows: vec![headings], alignment: Alignment::Right }
    }

    /// Adds a row, which must have a cell for each heading after the first.
    pub fn row(&mut self, label: &str, cells: impl IntoIterator<Item = String>) {
        self.rows.push(std::iter::once(label.to_owned()).chain(cells).collect());
    }

    /// Swaps rows and columns.
    pub fn transposed(self) -> Self {
        let column = |index: usize| self.rows.iter().map(|row| row[index].clone()).collect();
        Self { rows: (0..self.rows[0].len()).map(column).collect(), ..self }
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
                let alignment = if column == 0 { Alignment::Left } else { self.alignment };
                pad_str(&row[column], widths[column], alignment, None)
            };
            (0..widths.len()).map(pad).collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        write!(out, "{}", self.rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

/// Renders a table whose cells are mostly words, and so are all aligned left.
pub fn table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> String {
    let mut table = Table { alignment: Alignment::Left, ..Table::new(headings) };
    table.rows.extend(rows.into_iter().map(Vec::from));
    table.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_align_right_either_way_round() {
        let mut table = Table::new(["node", "load"]);
        table.row("a", ["7".into()]);
        assert_eq!(table.to_string(), "node  load\na        7");
        assert_eq!(table.transposed().to_string(), "node  a\nload  7");
    }

    #[test]
    fn words_align_left_by_their_width_on_a_terminal() {
        let rows = [["東京", "up", ""], ["\x1b[1ma\x1b[0m", "dead", "x"]];
        assert_eq!(
            table(["N", "S", ""], rows.map(|row| row.map(String::from))),
            "N     S\n東京  up\n\x1b[1ma\x1b[0m     dead  x"
        );
    }
}
