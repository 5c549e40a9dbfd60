//! `isobar local`: a cluster of real processes on loopback.

mod cluster;
mod layout;
mod manifest;
mod ports;
pub(crate) mod relay;

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use isobar_types::Label;

pub(crate) use self::{
    cluster::LocalCluster,
    layout::{Layout, Site},
};
use crate::{daemon::LogFormat, output::Output};

const MAX_NODES: usize = 64;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Holds the data, settings and logs. Run again on the same folder, the cluster has the same data
    #[arg(long, value_name = "FOLDER")]
    dir: PathBuf,
    /// Sites, and the nodes at each [default: those already in the folder, or east:2,west:1]
    #[arg(long, value_name = "SITE:NODES,...", value_delimiter = ',', value_parser = parse_site)]
    sites: Vec<(Label, usize)>,
    /// They are dealt out over the sites [default: those already in the folder, or 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=7))]
    coordinators: Option<u8>,
    /// One way between sites, such as 50ms, added by a relay outside the daemons
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    delay: Option<Duration>,
    /// Reads a second that each node serves at most
    #[arg(long, value_name = "N")]
    max_rate: Option<f64>,
    /// The capacity of each node, such as 200MiB
    #[arg(long, value_name = "SIZE")]
    capacity: Option<ByteSize>,
    /// The format of the daemons' logs
    #[arg(long, value_enum, default_value_t)]
    log_format: LogFormat,
}

fn parse_site(text: &str) -> Result<(Label, usize)> {
    let (name, nodes) = text.trim().split_once(':').unwrap_or((text.trim(), "1"));
    let nodes = nodes.parse().ok().filter(|nodes| (1..=MAX_NODES).contains(nodes));
    Ok((
        name.parse()?,
        nodes.with_context(|| {
            format!("write SITE:NODES with 1 to {MAX_NODES} nodes, such as east:2")
        })?,
    ))
}

pub(crate) async fn run(arguments: Arguments, output: Output) -> Result<()> {
    let cluster = LocalCluster::start(&arguments.dir, arguments.layout()?).await?;
    output.report(&cluster.manifest, ToString::to_string)?;
    cluster.watch().await
}

impl Arguments {
    fn layout(&self) -> Result<Layout> {
        let (known_sites, known_coordinators) = layout::existing(&self.dir);
        let sites = match (&self.sites[..], &known_sites[..]) {
            ([], []) => vec![parse_site("east:2")?, parse_site("west:1")?],
            ([], known) => known.to_vec(),
            (given, _) => given.to_vec(),
        };
        for (index, (site, _)) in sites.iter().enumerate() {
            ensure!(
                sites[..index].iter().all(|(other, _)| other != site),
                "--sites names {site} twice: give each site once"
            );
        }
        for (site, nodes) in &known_sites {
            let is_kept = sites.iter().any(|(other, count)| other == site && count >= nodes);
            ensure!(
                is_kept,
                "{} has data on {site}:{nodes}: keep that in --sites, or use another folder",
                self.dir.display()
            );
        }
        let coordinators = self.coordinators.map_or(known_coordinators.max(1), usize::from);
        ensure!(
            [0, coordinators].contains(&known_coordinators),
            "{} was made with --coordinators {known_coordinators}: keep that, or use another folder",
            self.dir.display()
        );
        let delay = self.delay.unwrap_or_default();
        ensure!(
            delay <= Duration::from_millis(200),
            "--delay must be at most 200ms, which is halfway round the world"
        );
        let sites = sites
            .into_iter()
            .map(|(name, nodes)| Site { name, nodes, max_rate: self.max_rate })
            .collect();
        Ok(Layout {
            sites,
            coordinators,
            delay: Box::new(move |_, _| delay),
            capacity: self.capacity,
            log_format: self.log_format,
        })
    }
}
