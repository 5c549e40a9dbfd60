//! The command line.

use std::{path::PathBuf, time::Duration};

use clap::Parser;

use crate::{
    catalog_rollback::NodesDuringRollback, fault::Fault, negative_control::NegativeControl,
};

/// Runs an Isobar cluster under faults, and checks what its clients saw. Needs root.
#[derive(Parser)]
pub(crate) struct Options {
    /// The `isobar` binary.
    pub(crate) binary: PathBuf,
    /// Decides the faults and each client's requests, but not how they interleave.
    #[arg(long, default_value_t = 1)]
    pub(crate) seed: u64,
    /// Faults go on for this long, and until each has been injected once.
    #[arg(long, default_value = "1m", value_parser = humantime::parse_duration)]
    pub(crate) duration: Duration,
    /// The folder for the daemons' logs and the clients' history.
    #[arg(long)]
    pub(crate) logs: PathBuf,
    /// The faults to choose from, if not all.
    #[arg(long, value_delimiter = ',')]
    pub(crate) faults: Vec<Fault>,
    /// Injects two faults at once.
    #[arg(long)]
    pub(crate) pairs: bool,
    /// Makes the cluster with `isobar init`, so that it needs certificates and keys.
    #[arg(long)]
    pub(crate) tls: bool,
    /// Ends by putting every coordinator back on an older copy of its folder.
    #[arg(long, value_name = "NODES")]
    pub(crate) roll_back_catalog: Option<NodesDuringRollback>,
    /// Breaks a guarantee on purpose. The run passes only if that is caught.
    #[arg(long = "sabotage", value_name = "SABOTAGE")]
    pub(crate) negative_control: Option<NegativeControl>,
    /// The suite passes this to itself, once it is in its own namespaces.
    #[arg(long = "confined", hide = true)]
    pub(crate) in_namespaces: bool,
}
