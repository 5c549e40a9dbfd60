//! `isobar check-config`: checks a daemon's settings without starting it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Serialize;

use super::{
    keys::KnownKeys,
    load::{load, read_table},
    settings::DaemonSettings,
};
use crate::{output::Output, role::Role};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The settings of a node or a coordinator. The daemon's variables apply, as they would at its start
    #[arg(required_unless_present = "config")]
    file: Option<PathBuf>,
    /// The same, spelt as for the daemons
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
    /// Whose settings they are [default: the daemon whose keys they resemble more]
    #[arg(long, value_enum)]
    role: Option<Role>,
}

/// Settings that passed the check, as `--json` prints them.
#[derive(Serialize)]
struct ValidSettings {
    role: &'static str,
    /// Defaults and variables are filled in.
    settings: serde_json::Value,
}

pub(crate) fn run(Arguments { file, config, role }: Arguments, output: Output) -> Result<()> {
    let file = file.or(config).context("name a file")?;
    let valid = match role.map_or_else(|| guess_role(&file), Ok)? {
        Role::Node => check::<isobar_node::Settings>(&file)?,
        Role::Coordinator => check::<isobar_coordinator::Settings>(&file)?,
    };
    output.report(&valid, |valid| format!("{} is valid for a {}", file.display(), valid.role))
}

/// Picks the role that knows more of the keys. A coordinator needs no key of its own, so it wins a
/// tie unless some key looks like `coordinators`.
fn guess_role(file: &Path) -> Result<Role> {
    let (_, table) = read_table(file)?;
    let as_node = KnownKeys::of::<isobar_node::Settings>()?.unknown_in(&table)?.len();
    let as_coordinator = KnownKeys::of::<isobar_coordinator::Settings>()?.unknown_in(&table)?.len();
    let is_node = as_node < as_coordinator
        || as_node == as_coordinator
            && table.keys().any(|key| key.to_lowercase().starts_with("co"));
    Ok(if is_node { Role::Node } else { Role::Coordinator })
}

fn check<D: DaemonSettings>(file: &Path) -> Result<ValidSettings> {
    let (settings, log) = load::<D>(Some(file))?;
    let checked = settings.check().and_then(|()| log.level());
    checked
        .with_context(|| format!("bad settings for a {} in {}", D::ROLE.name(), file.display()))?;
    let mut settings = serde_json::to_value(settings)?;
    settings["log"] = serde_json::to_value(log)?;
    Ok(ValidSettings { role: D::ROLE.name(), settings })
}
