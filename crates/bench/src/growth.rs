//! A cluster of three nodes and one coordinator, filled with small files.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use bytes::Bytes;
use isobar_client::{Client, Health, Rules};
use rustix::process::Signal;

use crate::{
    isobar::{Cluster, Daemon},
    load::{percentile, random_bytes, saturate},
    paths::Paths,
    process::{MIB, cpu_seconds, disk_bytes, memory_mib, poll_until, seconds_for, signal},
    s3::BUCKET,
};

const FILE_BYTES: usize = 100;
const WRITERS: usize = 384;
const IDLE: Duration = Duration::from_secs(15);
/// This is long enough that a p99 does not rest on a handful of reads.
const BASELINE_READ_TIME: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[arg(long, default_value_t = 100_000)]
    files: usize,
    /// Files in each top-level folder, and so in each group
    #[arg(long, default_value_t = 1000)]
    group_size: usize,
}

/// The cluster that is being filled and measured.
struct GrowthBenchmark<'a> {
    paths: &'a Paths,
    cluster: Cluster,
    arguments: Arguments,
    data: Bytes,
}

fn report(what: &str, figure: f64) {
    println!("| {what} | {figure:.2} |");
}

pub(crate) async fn run(paths: &Paths, arguments: Arguments) -> Result<()> {
    let settings = [("TIMING__DEAD_AFTER", "20s"), ("TIMING__RECLAIM_AFTER", "5s")];
    let cluster =
        Cluster::start(paths, "--sites a:1,b:1,c:1", &settings, Rules::default().max_copies(2))
            .await?;
    println!("| | {} files |\n|---|--:|", arguments.files);
    let mut growth = GrowthBenchmark { paths, cluster, arguments, data: random_bytes(FILE_BYTES) };
    growth.fill().await?;
    growth.measure_idle().await?;
    growth.query().await?;
    growth.repair().await?;
    growth.restart().await
}

impl GrowthBenchmark<'_> {
    fn key(&self, number: usize) -> String {
        format!("{:07}/{number:08}", number / self.arguments.group_size)
    }

    async fn fill(&self) -> Result<()> {
        let (Cluster { endpoints, nodes, coordinators, .. }, files) =
            (&self.cluster, self.arguments.files);
        let put = async |connection: &mut crate::s3::Connection, number| {
            connection.put(&self.key(number), self.data.clone()).await
        };
        report(
            "Puts a second while filling",
            saturate(endpoints, WRITERS, |number| number < files, put).await?,
        );
        self.converged().await?;
        let on_nodes = nodes.iter().map(|node| disk_bytes(&node.data_dir)).sum::<Result<u64>>()?;
        report(
            "Coordinator's disk, bytes a file",
            disk_bytes(&coordinators[0].data_dir)? as f64 / files as f64,
        );
        report("Nodes' disks, bytes a copy of 100", on_nodes as f64 / (2 * files) as f64);
        report("Coordinator's memory, MiB", memory_mib(coordinators[0].pid, "VmRSS")?);
        report("A node's memory, MiB", memory_mib(nodes[0].pid, "VmRSS")?);
        Ok(())
    }

    async fn measure_idle(&self) -> Result<()> {
        // Nodes ask about what they have lately stored, and demand takes a while to be seen to have ended.
        tokio::time::sleep(2 * IDLE).await;
        let used = || {
            [&self.cluster.coordinators[0], &self.cluster.nodes[0]]
                .map(|daemon| cpu_seconds(daemon.pid))
        };
        let before = used();
        tokio::time::sleep(IDLE).await;
        for ((before, after), who) in before.into_iter().zip(used()).zip(["coordinator", "node"]) {
            report(
                &format!("Idle {who}, % of a core"),
                100.0 * (after? - before?) / IDLE.as_secs_f64(),
            );
        }
        Ok(())
    }

    async fn query(&self) -> Result<()> {
        let (client, files) = (&self.cluster.client, self.arguments.files);
        let mut connection = self.cluster.endpoints[0].connect().await?;
        let (mut lookups, mut pages) = (Vec::new(), Vec::new());
        for _ in 0..500 {
            lookups.push(
                seconds_for(async {
                    Ok(client.stat(BUCKET, &self.key(fastrand::usize(..files))).await?)
                })
                .await?,
            );
        }
        for _ in 0..30 {
            let key = self.key(fastrand::usize(..files.saturating_sub(2000).max(1)));
            pages.push(seconds_for(connection.list(&key[..7])).await?);
        }
        report("Lookup of a file not in the cache, p50 ms", 1e3 * percentile(50, lookups));
        report("Listing a page of 1,000, p50 ms", 1e3 * percentile(50, pages));

        let began = Instant::now();
        let snapshot_bytes = client.backup(tokio::io::sink()).await?;
        report("Snapshot, s", began.elapsed().as_secs_f64());
        report("Snapshot, MiB", snapshot_bytes as f64 / MIB);
        // Any change of the controls has every group planned and every chunk looked at.
        client.set_paused(false).await?;
        report("Reviewing every group, s", seconds_for(self.converged()).await?);
        Ok(())
    }

    async fn repair(&self) -> Result<()> {
        let (client, began) = (&self.cluster.client, Instant::now());
        let usual = self.read_while(|| began.elapsed() < BASELINE_READ_TIME).await?;
        let lost_bytes = client.status().await?.nodes[0].held_bytes;
        signal(self.cluster.nodes[0].pid, Signal::KILL)?;
        poll_until("the node to be declared dead", async || {
            ensure!(client.status().await?.nodes[0].health == Health::Dead);
            Ok(())
        })
        .await?;

        let is_repaired = Cell::new(false);
        let repair = async {
            let seconds = seconds_for(self.converged()).await;
            is_repaired.set(true);
            seconds
        };
        let (seconds, during) = tokio::try_join!(repair, self.read_while(|| !is_repaired.get()))?;
        report("Copies lost with a node", (lost_bytes as usize / FILE_BYTES) as f64);
        report("Repair, s", seconds);
        report("Read p99, usual, ms", usual);
        report("Read p99, during the repair, ms", during);
        report(
            "Coordinator's peak memory, MiB",
            memory_mib(self.cluster.coordinators[0].pid, "VmHWM")?,
        );
        Ok(())
    }

    async fn restart(&mut self) -> Result<()> {
        let (coordinator, node) =
            (self.cluster.coordinators[0].clone(), self.cluster.nodes[1].clone());
        report(
            "Coordinator's restart after kill -9, s",
            self.seconds_to_restart(&coordinator).await?,
        );
        report("A node's restart after kill -9, s", self.seconds_to_restart(&node).await?);
        Ok(())
    }

    /// Kills a daemon, starts it again, and times how long until the second node can list the
    /// bucket.
    async fn seconds_to_restart(&mut self, daemon: &Daemon) -> Result<f64> {
        signal(daemon.pid, Signal::KILL)?;
        poll_until("its port to close", async || {
            ensure!(Client::connect(&daemon.address).await.is_err());
            Ok(())
        })
        .await?;
        self.cluster.restart(self.paths, daemon)?;
        seconds_for(poll_until("an answer", async || {
            self.cluster.endpoints[1].connect().await?.list("").await
        }))
        .await
    }

    async fn converged(&self) -> Result<()> {
        poll_until("convergence", async || {
            ensure!(self.cluster.client.status().await?.converged);
            Ok(())
        })
        .await
    }

    /// The p99, in milliseconds, of a hundred reads a second of any file.
    async fn read_while(&self, keep_going: impl Fn() -> bool) -> Result<f64> {
        let (mut connection, mut times) = (self.cluster.endpoints[2].connect().await?, Vec::new());
        while keep_going() {
            times.push(
                seconds_for(
                    connection.get(&self.key(fastrand::usize(..self.arguments.files)), &self.data),
                )
                .await?,
            );
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(1e3 * percentile(99, times))
    }
}
