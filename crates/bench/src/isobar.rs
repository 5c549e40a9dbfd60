//! An Isobar cluster, through `isobar local`.

use std::{collections::BTreeMap, path::PathBuf, process::Command};

use anyhow::{Context, Result};
use isobar_client::{Client, Rules};
use serde::Deserialize;
use tempfile::TempDir;

use crate::{
    paths::Paths,
    process::{Process, poll_until},
    s3::{BUCKET, Endpoint},
};

/// These undo the short timings of `isobar local`.
const DEFAULT_TIMINGS: [(&str, &str); 8] = [
    ("TIMING__HEARTBEAT", "1s"),
    ("TIMING__LEASE", "5s"),
    ("TIMING__DEAD_AFTER", "5m"),
    ("TIMING__RECLAIM_AFTER", "2m"),
    ("PLACEMENT__ROUND", "1s"),
    ("PLACEMENT__PATIENCE", "30s"),
    ("PLACEMENT__MEMORY", "7days"),
    ("PLACEMENT__GROWTH_HORIZON", "1day"),
];

/// The `isobar local` under test, which stops when this is dropped.
pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Daemon>,
    pub(crate) coordinators: Vec<Daemon>,
    /// The S3 endpoint of each node.
    pub(crate) endpoints: Vec<Endpoint>,
    /// A client of the last node.
    pub(crate) client: Client,
    variables: BTreeMap<String, String>,
    processes: Vec<Process>,
    _folder: TempDir,
}

/// The parts of `cluster.json` that the benchmarks use.
#[derive(Deserialize)]
struct Manifest {
    env: BTreeMap<String, String>,
    nodes: Vec<Daemon>,
    coordinators: Vec<Daemon>,
}

/// One daemon's entry in `cluster.json`.
#[derive(Clone, Deserialize)]
pub(crate) struct Daemon {
    pub(crate) address: String,
    pub(crate) pid: u32,
    pub(crate) data_dir: PathBuf,
    config: PathBuf,
    http_url: String,
    s3_url: Option<String>,
}

impl Cluster {
    /// Starts a cluster and creates its one bucket. `settings` are the coordinators', named as
    /// their variables are after the prefix.
    pub(crate) async fn start(
        paths: &Paths,
        options: &str,
        settings: &[(&str, &str)],
        rules: Rules,
    ) -> Result<Self> {
        let folder = tempfile::tempdir_in(&paths.scratch)?;
        let variables = DEFAULT_TIMINGS.iter().chain(settings);
        let variables: BTreeMap<_, _> = variables
            .map(|&(name, value)| (format!("ISOBAR_COORDINATOR_{name}"), value.into()))
            .collect();
        let mut local = Command::new(&paths.isobar);
        local.args(["local", "--dir"]).arg(folder.path()).args(options.split(' ')).envs(&variables);
        let processes = vec![Process::start(&mut local)?];
        let text = poll_until("the cluster", async || {
            Ok(std::fs::read(folder.path().join("cluster.json"))?)
        })
        .await?;
        let Manifest { env, nodes, coordinators } = serde_json::from_slice(&text)?;

        let endpoint = |url: &String| Endpoint {
            address: url.replace("http://", ""),
            key_id: env["AWS_ACCESS_KEY_ID"].clone(),
            secret: env["AWS_SECRET_ACCESS_KEY"].clone(),
        };
        let endpoints = nodes.iter().flat_map(|node| &node.s3_url).map(endpoint).collect();
        let client = Client::connect(&nodes.last().context("there is no node")?.address).await?;
        client.create_bucket(BUCKET, rules).await?;
        Ok(Self { nodes, coordinators, endpoints, client, variables, processes, _folder: folder })
    }

    /// Starts a daemon that has been killed, and returns its new process id.
    pub(crate) fn restart(&mut self, paths: &Paths, daemon: &Daemon) -> Result<u32> {
        let role = if daemon.s3_url.is_some() { "node" } else { "coordinator" };
        let mut command = Command::new(&paths.isobar);
        let process = Process::start(
            command.args([role, "--config"]).arg(&daemon.config).envs(&self.variables),
        )?;
        let id = process.id();
        self.processes.push(process);
        Ok(id)
    }

    /// Sums a metric over the nodes, and over the series that begin with `start`.
    pub(crate) async fn metric(&self, start: &str) -> Result<f64> {
        let mut sum = 0.0;
        for node in &self.nodes {
            let port = Endpoint {
                address: node.http_url.replace("http://", ""),
                ..self.endpoints[0].clone()
            };
            for line in port
                .connect()
                .await?
                .text("/metrics")
                .await?
                .lines()
                .filter(|line| line.starts_with(start))
            {
                sum += line.rsplit(' ').next().unwrap_or_default().parse::<f64>()?;
            }
        }
        Ok(sum)
    }
}
