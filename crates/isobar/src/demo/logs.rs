//! What the daemons have written in their JSON logs.

use std::path::Path;

use anyhow::Result;
use serde::Deserialize;

/// The fields of a log line that the demo shows.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct LogEvent {
    pub(super) message: String,
    group: String,
    pub(super) round: u32,
    pub(super) share: f64,
    pub(super) marginal_utility: f64,
    pub(super) spread: f64,
    pub(super) cost: f64,
    pub(super) homes: String,
    pub(super) reason: String,
}

/// The events about one group, oldest first.
pub(super) fn events(log: &Path, group: &str) -> Result<Vec<LogEvent>> {
    let text = std::fs::read_to_string(log)?;
    // The last line may be half written.
    Ok(text
        .lines()
        .filter_map(|line| serde_json::from_str::<LogEvent>(line).ok())
        .filter(|event| event.group == group)
        .collect())
}
