//! What a local cluster tells scripts and people about itself.

use std::{collections::BTreeMap, fmt, path::PathBuf};

use isobar_text::table;
use serde::Serialize;

/// The contents of `cluster.json`.
#[derive(Default, Serialize)]
pub(crate) struct Manifest {
    pub(crate) env: BTreeMap<&'static str, String>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) coordinators: Vec<Daemon>,
}

/// One daemon's entry in `cluster.json`.
#[derive(Clone, Serialize)]
pub(crate) struct Daemon {
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) http_url: String,
    pub(crate) pid: u32,
    pub(super) config: PathBuf,
    pub(super) data_dir: PathBuf,
    pub(crate) log: PathBuf,
}

/// A node's entry in `cluster.json`, which has more than a coordinator's.
#[derive(Serialize)]
pub(crate) struct Node {
    #[serde(flatten)]
    pub(crate) daemon: Daemon,
    pub(crate) site: String,
    pub(crate) s3_url: Option<String>,
}

impl fmt::Display for Manifest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let coordinators = self.coordinators.iter().map(|daemon| (daemon, "", ""));
        let nodes = self.nodes.iter().map(|node| {
            (&node.daemon, node.site.as_str(), node.s3_url.as_deref().unwrap_or_default())
        });
        let rows = coordinators.chain(nodes).map(|(daemon, site, s3_url)| {
            [
                daemon.name.clone(),
                site.into(),
                daemon.address.clone(),
                s3_url.into(),
                daemon.pid.to_string(),
                daemon.log.display().to_string(),
            ]
        });
        writeln!(
            formatter,
            "{}\n",
            table(["DAEMON", "SITE", "ADDRESS", "S3", "PID", "LOG"], rows)
        )?;
        writeln!(
            formatter,
            "The cluster is ready, and Ctrl-C stops it. Watch it at {}",
            self.nodes[0].daemon.http_url
        )?;
        writeln!(formatter, "For isobar and for S3 clients, in another terminal:\n")?;
        self.env.iter().try_for_each(|(name, value)| writeln!(formatter, "  export {name}={value}"))
    }
}
