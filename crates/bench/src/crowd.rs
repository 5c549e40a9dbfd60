//! Kurose and Simha's experiment on many real nodes: one copy of one file, which all of them read.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use isobar_client::Rules;

use crate::{
    isobar::Cluster,
    load::random_bytes,
    paths::Paths,
    process::{Process, poll_until},
    s3::BUCKET,
};

const SITES: usize = 4;
const ROUND: Duration = Duration::from_millis(500);
const WATCH: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A multiple of four
    #[arg(long, default_value_t = 32)]
    nodes: usize,
}

pub(crate) async fn run(paths: &Paths, Arguments { nodes }: Arguments) -> Result<()> {
    ensure!(nodes > 0 && nodes.is_multiple_of(SITES), "--nodes must be a multiple of {SITES}");
    let sites: Vec<_> = (0..SITES).map(|site| format!("site{site}:{}", nodes / SITES)).collect();
    // Together the readers would take two thirds of one node, as in the paper.
    let options = format!("--sites {} --delay 5ms --max-rate {}", sites.join(","), 6 * nodes);
    let round = humantime::format_duration(ROUND).to_string();
    let settings = [("PLACEMENT__ROUND", &*round), ("PLACEMENT__PATIENCE", "6s")];
    let cluster =
        Cluster::start(paths, &options, &settings, Rules::default().min_copies(1).max_copies(1))
            .await?;
    cluster.endpoints[0].connect().await?.put("file", random_bytes(16 << 20)).await?;

    let read = |address: &str| {
        let load = [
            "load",
            &format!("{BUCKET}/file"),
            "--rate",
            "4",
            "--duration",
            "1h",
            "--node",
            address,
        ];
        Process::start(Command::new(&paths.isobar).args(load))
    };
    let _readers: Vec<Process> =
        cluster.nodes.iter().map(|node| read(&node.address)).collect::<Result<_>>()?;
    let began = Instant::now();
    poll_until("every node to take part", async || {
        let status = cluster.client.status().await?;
        ensure!(status.nodes.iter().all(|node| node.active_groups == 1));
        Ok(())
    })
    .await?;
    let joined = Instant::now();
    poll_until("the rounds to converge", async || {
        let group = cluster.client.activity().await?.groups.pop().context("no group is busy")?;
        ensure!(
            group.bids.len() == nodes
                && group.bids.values().all(|bid| bid.spread < 2e-3 * bid.marginal_utility.abs())
        );
        Ok(())
    })
    .await?;
    let (rounds, seconds) =
        (joined.elapsed().div_duration_f64(ROUND), began.elapsed().as_secs_f64());

    let before = cluster.metric("isobar_round_messages_total").await?;
    let watched = Instant::now();
    tokio::time::sleep(WATCH).await;
    let messages = cluster.metric("isobar_round_messages_total").await? - before;
    println!(
        "{nodes} nodes: converged in {rounds:.0} rounds, {seconds:.1} s after the first read; {:.0} messages a round",
        messages / watched.elapsed().div_duration_f64(ROUND)
    );
    Ok(())
}
