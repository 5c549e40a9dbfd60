//! The report as a table.

use std::{fmt, time::Duration};

use isobar_text::{Table, count, decimal_size, percent};

use super::units::{dollars, milliseconds};
use crate::Report;

const HEADINGS: [&str; 8] = [
    "Policy",
    "Cost ($)",
    "Storage",
    "Transfer",
    "Waiting",
    "Between sites",
    "Local reads",
    "Mean latency",
];

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut table = Table::new(HEADINGS);
        for (title, outcome) in self.outcomes() {
            let costs =
                [outcome.cost, outcome.storage_cost, outcome.transfer_cost, outcome.waiting_cost];
            let others = [
                decimal_size(outcome.bytes_between_sites),
                percent(outcome.local_read_fraction),
                milliseconds(outcome.mean_latency_ms),
            ];
            table.row(title, costs.map(|cost| dollars(self, cost)).into_iter().chain(others));
        }
        let (rows, files) = (count(self.rows as u64, "row"), count(self.files as u64, "file"));
        let time = humantime::format_duration(Duration::from_secs(self.seconds.round() as u64));
        write!(out, "{rows} on {files}, over {time}\n\n{table}")?;
        for (reads, note) in [
            (self.range_reads, "smaller than the file, and taken as part of it"),
            (self.missing_reads, "of a deleted file, and left out"),
        ] {
            if reads > 0 {
                let verb = if reads == 1 { "was" } else { "were" };
                write!(out, "\n\n{} {verb} {note}.", count(reads as u64, "read"))?;
            }
        }
        Ok(())
    }
}
