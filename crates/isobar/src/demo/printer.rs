//! Prints the demo's headings, text and results.

use std::{fmt::Display, io::Write, time::Instant};

use console::style;
use isobar_client::Location;
use isobar_text::{bar, size};

use crate::output::Output;

/// Prints the demo's progress, or nothing under `--json`.
pub(super) struct Printer {
    output: Output,
    began: Instant,
}

impl Printer {
    pub(super) fn new(output: Output) -> Self {
        Self { output, began: Instant::now() }
    }

    pub(super) fn seconds(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    pub(super) fn heading(&self, title: &str) {
        self.line(format_args!(
            "\n{}  {}",
            style(title).bold().cyan(),
            style(format!("at {:.0} s", self.seconds())).dim()
        ));
    }

    pub(super) fn text(&self, text: impl Display) {
        text.to_string().lines().for_each(|line| self.line(format_args!("  {line}")));
    }

    /// Prints the measurement that a step exists to show.
    pub(super) fn result(&self, text: impl Display) {
        self.text(format_args!("{} {text}", style("✓").green().bold()));
    }

    /// Prints a table or a chart, set off from the text.
    pub(super) fn figure(&self, text: impl Display) {
        self.line("");
        text.to_string().lines().for_each(|line| self.line(format_args!("    {line}")));
        self.line("");
    }

    pub(super) fn holdings<'a>(&self, location: &Location, nodes: impl Iterator<Item = &'a str>) {
        let row = |node: &str| {
            let bytes = location.bytes.get(node).copied().unwrap_or(0);
            let fraction = bytes as f64 / location.size as f64;
            format!(
                "{node:<11} {} {:3.0}%  {}",
                style(bar(fraction)).cyan(),
                100.0 * fraction,
                style(size(bytes)).dim()
            )
        };
        self.figure(nodes.map(row).collect::<Vec<_>>().join("\n"));
    }

    fn line(&self, text: impl Display) {
        if !self.output.json {
            // The demo goes on if its output is closed, and the exit code still tells how it ended.
            let _ = writeln!(std::io::stdout(), "{text}");
        }
    }
}
