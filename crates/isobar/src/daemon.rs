//! Starting a daemon: its settings, from a file and the environment, and its log.

use std::{
    io::IsTerminal,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow};
use config::{Config, Environment, FileFormat, Map, Value};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tracing_subscriber::{EnvFilter, filter::LevelFilter};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A TOML file of settings. Variables such as ISOBAR_NODE_MAX_RATE override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Exit when standard input closes, so that `isobar local` leaves no orphans however it ends
    #[arg(long, hide = true)]
    attached: bool,
}

#[derive(clap::Args)]
pub(crate) struct CoordinatorArguments {
    #[command(flatten)]
    arguments: Arguments,
    /// Fill the empty data folder from a file that `isobar backup` made, and exit
    #[arg(long, value_name = "FILE")]
    restore: Option<PathBuf>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Log {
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

impl Default for Log {
    fn default() -> Self {
        Self::new(LogFormat::default())
    }
}

impl Log {
    pub(crate) fn new(format: LogFormat) -> Self {
        Self { format, level: "info".into() }
    }

    fn start(&self) -> Result<()> {
        let level: LevelFilter = (self.level.parse()).map_err(|_| {
            anyhow!("`log.level` is {:?}: use error, warn, info, debug or trace", self.level)
        })?;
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

/// A node that was drained has been started again. It has an exit code of its own, since trying again is no use.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Removed(String);

impl Removed {
    pub(crate) const EXIT_CODE: u8 = 3;
}

pub(crate) async fn run_node(arguments: Arguments) -> Result<()> {
    let mut settings: isobar_node::Settings = arguments.prepare("ISOBAR_NODE")?;
    settings.data_dir = arguments.beside_config(&settings.data_dir);
    let ended = isobar_node::run(settings, arguments.told_to_stop()?).await;
    ended.map_err(|error| match error {
        isobar_node::Error::Removed(_) => Removed(error.to_string()).into(),
        _ => in_one_line(error),
    })
}

pub(crate) async fn run_coordinator(
    CoordinatorArguments { arguments, restore }: CoordinatorArguments,
) -> Result<()> {
    let mut settings: isobar_coordinator::Settings = arguments.prepare("ISOBAR_COORDINATOR")?;
    settings.data_dir = arguments.beside_config(&settings.data_dir);
    if let Some(backup) = restore {
        isobar_coordinator::restore(&settings, &backup).await.map_err(in_one_line)?;
        println!("restored; now start the coordinator without --restore");
        return Ok(());
    }
    isobar_coordinator::run(settings, arguments.told_to_stop()?).await.map_err(in_one_line)
}

impl Arguments {
    /// Reads the settings and starts the log.
    fn prepare<S: DeserializeOwned>(&self, prefix: &str) -> Result<S> {
        let text = match &self.config {
            Some(path) => read_text(path)
                .with_context(|| format!("cannot read the settings in {}", path.display()))?,
            None => String::new(),
        };
        let (settings, log) = parse::<S>(&text, prefix).with_context(|| match &self.config {
            Some(path) => format!("bad settings in {} or the variables {prefix}_*", path.display()),
            None => format!("no --config was given, and the variables {prefix}_* will not do"),
        })?;
        log.start()?;
        Ok(settings)
    }

    /// So that a daemon finds the same data from whatever folder it is started in.
    fn beside_config(&self, path: &Path) -> PathBuf {
        self.config.as_deref().and_then(Path::parent).unwrap_or(Path::new("")).join(path)
    }

    fn told_to_stop(&self) -> Result<impl Future<Output = ()>> {
        let signal = crate::stop_signal()?;
        Ok(async {
            let (mut input, mut nowhere) = (tokio::io::stdin(), tokio::io::sink());
            tokio::select! {
                _ = signal => {}
                _ = tokio::io::copy(&mut input, &mut nowhere), if self.attached => {}
            }
            tracing::info!("stopping, once the requests in flight are done");
        })
    }
}

/// The daemons' errors already include their causes.
fn in_one_line(error: impl std::error::Error) -> anyhow::Error {
    anyhow!("{error}")
}

fn read_text(path: &Path) -> Result<String> {
    Ok(isobar_plan::decode_text(&std::fs::read(path)?)?)
}

fn parse<S: DeserializeOwned>(text: &str, prefix: &str) -> Result<(S, Log)> {
    let coordinators =
        std::env::var(format!("{prefix}_COORDINATORS")).ok().filter(|list| !list.is_empty());
    let coordinators = coordinators
        .map(|list| list.split(',').map(|address| address.trim().to_owned()).collect::<Vec<_>>());
    let mut all: Map<String, Value> = Config::builder()
        .add_source(config::File::from_str(text, FileFormat::Toml))
        .add_source(
            Environment::with_prefix(prefix)
                .prefix_separator("_")
                .separator("__")
                .ignore_empty(true),
        )
        .set_override_option("coordinators", coordinators)?
        .build()
        .map_err(|error| anyhow!("{}", error.to_string().trim_end()))?
        .try_deserialize()?;
    let log = all
        .remove("log")
        .map(Value::try_deserialize)
        .transpose()
        .map_err(|error| anyhow!("in `log`: {error}"))?;
    Ok((Value::from(all).try_deserialize().map_err(with_example)?, log.unwrap_or_default()))
}

/// The libraries that read sizes and times do not say how to write one.
fn with_example(error: config::ConfigError) -> anyhow::Error {
    let message = error.to_string();
    anyhow!(
        message
            .replace("a duration", "a time such as 30s")
            .replace("parsable string", "a size such as 1.5GiB")
    )
}
