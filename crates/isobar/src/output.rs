//! Results on standard output, and progress on standard error.

use std::{
    io::{self, Write},
    time::{Duration, SystemTime},
};

use anyhow::Result;
use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use isobar_types::YEAR_SECONDS;
use serde::Serialize;

/// A transfer smaller than this is over before a bar could be read.
const LONG_TRANSFER_BYTES: u64 = 8 << 20;
const LONG_TRANSFER_FILES: u64 = 100;

#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) json: bool,
}

impl Output {
    /// Prints `result` as JSON, or else as `text` words it.
    pub(crate) fn report<T: Serialize>(
        self,
        result: &T,
        text: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        let printed = if self.json { serde_json::to_string_pretty(result)? } else { text(result) };
        if !printed.is_empty() {
            writeln!(io::stdout(), "{printed}")?;
        }
        Ok(())
    }
}

pub(crate) fn size(bytes: u64) -> String {
    ByteSize(bytes).display().iec().to_string()
}

/// To three significant digits.
pub(crate) fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-3..1e6 => {
            let decimals = 2 - value.abs().log10().floor() as i32;
            let rounded = (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals);
            format!("{rounded:.0$}", decimals.max(0) as usize)
        }
        _ => format!("{value:.2e}"),
    }
}

/// A length of time, in the largest unit that leaves at least two of them.
pub(crate) fn span(seconds: f64) -> String {
    let units = [(YEAR_SECONDS, "years"), (86_400.0, "days"), (3600.0, "hours"), (60.0, "min")];
    let (length, name) =
        units.into_iter().find(|(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, "s"));
    format!("{:.0} {name}", seconds / length)
}

pub(crate) fn timestamp(unix_ms: u64) -> String {
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + Duration::from_millis(unix_ms))
        .to_string()
}

pub(crate) fn count(number: u64, noun: &str) -> String {
    match (number, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{number} {stem}ies"),
        (_, None) => format!("{number} {noun}s"),
    }
}

/// A key as it can safely be shown in a terminal.
pub(crate) fn printable(key: &str) -> String {
    if key.contains(char::is_control) { key.escape_debug().to_string() } else { key.into() }
}

/// Aligned columns. The first row is the heading.
pub(crate) fn table<const COLUMNS: usize>(
    heading: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> String {
    let rows: Vec<_> = std::iter::once(heading.map(String::from)).chain(rows).collect();
    let width = |column: usize| {
        rows.iter().map(|row| console::measure_text_width(&row[column])).max().unwrap_or(0)
    };
    let widths: [usize; COLUMNS] = std::array::from_fn(width);
    let line = |row: &[String; COLUMNS]| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| console::pad_str(cell, width, console::Alignment::Left, None));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A bar of twenty cells.
pub(crate) fn bar(fraction: f64) -> String {
    let filled = (fraction.clamp(0.0, 1.0) * 20.0).round() as usize;
    "█".repeat(filled) + &"·".repeat(20 - filled)
}

/// Shown only on a terminal, and only if the transfer is long or of unknown length.
pub(crate) fn progress(total_bytes: Option<u64>, files: u64) -> ProgressBar {
    let (progress, template) = match total_bytes {
        Some(total) if total < LONG_TRANSFER_BYTES && files < LONG_TRANSFER_FILES => {
            return ProgressBar::hidden();
        }
        Some(total) => (
            ProgressBar::new(total),
            "{wide_bar} {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {binary_bytes}, {binary_bytes_per_sec}"),
    };
    progress.enable_steady_tick(Duration::from_millis(200));
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    progress.with_style(style).with_finish(ProgressFinish::AndClear)
}
