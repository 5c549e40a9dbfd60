//! Results on standard output, and progress on standard error.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

/// A transfer smaller than this is over before a bar could be read.
const LONG_TRANSFER_BYTES: u64 = 8 << 20;
const LONG_TRANSFER_FILES: u64 = 100;

/// Prints a command's result, as text or as JSON.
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

/// Makes a bar that shows only on a terminal, and only if the transfer is long or of unknown
/// length.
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
    styled(progress, template)
}

/// Makes a count of the files dealt with so far, which shows only on a terminal.
pub(crate) fn file_counter() -> ProgressBar {
    styled(ProgressBar::no_length(), "{spinner} {human_pos} files")
}

fn styled(progress: ProgressBar, template: &str) -> ProgressBar {
    progress.enable_steady_tick(Duration::from_millis(200));
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    progress.with_style(style).with_finish(ProgressFinish::AndClear)
}
