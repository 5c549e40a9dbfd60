//! Reading a daemon's settings from a file and the environment.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use config::{Config, Environment, FileFormat, Map, Value};
use serde::de::DeserializeOwned;

use super::{keys::KnownKeys, log::LogSettings, settings::DaemonSettings};

/// Variables that hold a list, with commas between.
const LISTS: [&str; 2] = ["coordinators", "s3_domains"];

pub(crate) fn read_text(path: &Path) -> Result<String> {
    Ok(isobar_text::decode(&std::fs::read(path)?)?)
}

pub(super) fn read_table(path: &Path) -> Result<(String, toml::Table)> {
    let text = read_text(path)
        .with_context(|| format!("cannot read the settings in {}", path.display()))?;
    let table = text.parse().map_err(|error: toml::de::Error| {
        anyhow!("bad settings in {}: {}", path.display(), error.to_string().trim_end())
    })?;
    Ok((text, table))
}

pub(super) fn load<D: DaemonSettings>(file: Option<&Path>) -> Result<(D, LogSettings)> {
    let (keys, prefix) =
        (KnownKeys::of::<D>()?, format!("ISOBAR_{}", D::ROLE.name().to_uppercase()));
    let (text, table) = file.map(read_table).transpose()?.unwrap_or_default();
    if let Some(path) = file {
        keys.check_table(&table).with_context(|| format!("bad settings in {}", path.display()))?;
    }
    keys.check_variables(&prefix)?;
    let (mut settings, log) = parse::<D>(&text, &prefix).with_context(|| match file {
        Some(path) => format!("bad settings in {} or the variables {prefix}_*", path.display()),
        None => format!("no --config was given, and the variables {prefix}_* will not do"),
    })?;
    // Paths start from the file, so a daemon finds the same data wherever it is started.
    let folder = file.and_then(Path::parent).unwrap_or(Path::new(""));
    settings.paths().for_each(|path| *path = folder.join(&path));
    Ok((settings, log))
}

fn parse<S: DeserializeOwned>(text: &str, prefix: &str) -> Result<(S, LogSettings)> {
    let variables =
        Environment::with_prefix(prefix).prefix_separator("_").separator("__").ignore_empty(true);
    let mut builder = Config::builder()
        .add_source(config::File::from_str(text, FileFormat::Toml))
        .add_source(variables);
    for key in LISTS {
        let list = std::env::var(format!("{prefix}_{}", key.to_uppercase()))
            .ok()
            .filter(|list| !list.is_empty());
        let items =
            list.map(|list| list.split(',').map(|item| item.trim().to_owned()).collect::<Vec<_>>());
        builder = builder.set_override_option(key, items)?;
    }
    let mut all: Map<String, Value> = builder.build()?.try_deserialize()?;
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::{prelude::*, sample::select};

    use super::*;

    const NODE: &str = "name = 'n'\ndata_dir = 'd'\ncoordinators = ['a:1']\n";
    const COORDINATOR: &str = "name = 'n'\ndata_dir = 'd'\n";

    fn checked<D: DaemonSettings>(text: &str) -> Result<D> {
        let (settings, _) = parse::<D>(text, "ISOBAR_NO_SUCH_ROLE")?;
        settings.check().map(|()| settings)
    }

    /// A setting is either taken, or refused by name.
    fn check_odd<D: DaemonSettings>(
        required: &str,
        key: &str,
        value: &str,
    ) -> Result<(), TestCaseError> {
        if let Err(error) = checked::<D>(&format!("{required}{key} = {value}")) {
            prop_assert!(error.to_string().contains(key), "{key} = {value}: {error}");
        }
        Ok(())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn sizes_times_and_counts_read_back(
            (count, power) in (1..1000u64, 2..5usize),
            seconds in 1..300_000_000u64,
            requests in 1..=u32::MAX,
        ) {
            let (unit, period) = (["B", "KiB", "MiB", "GiB", "TiB"][power], Duration::from_secs(seconds));
            let settings: isobar_node::Settings = checked(&format!(
                "{NODE}capacity = '{count} {unit}'\nscrub_period = '{}'\nmax_requests = {requests}",
                humantime::format_duration(period)
            ))
            .unwrap();
            prop_assert_eq!(settings.capacity.map(|size| size.as_u64()), Some(count << (10 * power)));
            prop_assert_eq!((settings.scrub_period, settings.max_requests), (period, requests));
        }

        #[test]
        fn an_odd_value_is_taken_or_refused_by_the_name_of_its_key(
            of_node in select(&["site", "listen", "advertise", "capacity", "max_rate", "max_requests", "scrub_period", "s3_domains"][..]),
            of_coordinator in select(&["upload_expiry", "timing.heartbeat", "timing.lease", "placement.step", "placement.memory", "prices.move_per_gb"][..]),
            value in r"-?(0|[1-9][0-9]{0,17})|-?(nan|inf|1e300|0\.5)|true|\[\]|'([0-9]{1,21}|[.:é -]|s|ms|y|EiB){0,4}'",
        ) {
            check_odd::<isobar_node::Settings>(NODE, of_node, &value)?;
            check_odd::<isobar_coordinator::Settings>(COORDINATOR, of_coordinator, &value)?;
        }
    }
}
