//! A daemon's log.

use std::io::IsTerminal;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use tracing_subscriber::{EnvFilter, filter::LevelFilter};

/// The `[log]` table of either daemon's settings.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LogSettings {
    pub(crate) format: LogFormat,
    level: String,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self::new(LogFormat::default())
    }
}

impl LogSettings {
    pub(crate) fn new(format: LogFormat) -> Self {
        Self { format, level: "info".into() }
    }

    pub(super) fn level(&self) -> Result<LevelFilter> {
        (self.level.parse()).map_err(|_| {
            anyhow!("`log.level` is {:?}: use error, warn, info, debug or trace", self.level)
        })
    }

    pub(super) fn start(&self) -> Result<()> {
        let level = self.level()?;
        // Libraries say too much, even of their errors. What matters is reported by Isobar in its own words.
        let filter = EnvFilter::try_from_default_env()
            .unwrap_or_else(|_| EnvFilter::new(format!("isobar={level}")));
        let logger = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(std::io::stderr)
            .with_target(false);
        match self.format {
            LogFormat::Text => logger.with_ansi(std::io::stderr().is_terminal()).init(),
            LogFormat::Json => logger
                .json()
                .flatten_event(true)
                .with_current_span(false)
                .with_span_list(false)
                .init(),
        }
        Ok(())
    }
}
