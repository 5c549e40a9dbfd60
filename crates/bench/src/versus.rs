//! Isobar and Garage under the same load, in turns, each on a fresh cluster.

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::Result;
use futures::future::try_join_all;
use isobar_client::Rules;

use crate::{
    garage, isobar,
    load::{percentile, random_bytes, saturate},
    paths::Paths,
    process::{memory_mib, poll_until, seconds_for},
    s3::Endpoint,
};

const CONNECTIONS: usize = 32;
const RUN: Duration = Duration::from_secs(4);
const HOT_FILES: usize = 256;
const LARGE_BYTES: usize = 256 << 20;
const ONE_WAY: &str = "50ms";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Garage's binary. Without it only Isobar is measured
    #[arg(long, value_name = "BINARY")]
    garage: Option<PathBuf>,
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// Leave out the runs with a delay between sites
    #[arg(long)]
    near_only: bool,
}

/// The results of one run, each with the name of what was measured.
type Figures = Vec<(&'static str, f64)>;

/// A running cluster of either kind.
struct RunningCluster {
    endpoints: Vec<Endpoint>,
    /// The processes that would share each of three hosts.
    hosts: Vec<Vec<u32>>,
    _cluster: Box<dyn std::any::Any>,
}

pub(crate) async fn run(paths: &Paths, arguments: Arguments) -> Result<()> {
    let stores: Vec<Option<&PathBuf>> =
        [None].into_iter().chain(arguments.garage.as_ref().map(Some)).collect();
    let (mut results, mut machine) = (vec![Vec::new(); stores.len()], Vec::new());
    for round in 0..arguments.rounds {
        for index in (0..stores.len()).map(|turn| (round + turn) % stores.len()) {
            let mut figures =
                measure_throughput(&RunningCluster::start(paths, stores[index], None).await?)
                    .await?;
            if !arguments.near_only {
                figures.extend(
                    measure_latency(
                        &RunningCluster::start(paths, stores[index], Some(ONE_WAY)).await?,
                    )
                    .await?,
                );
            }
            eprintln!("{}: {figures:.1?}", stores[index].map_or("Isobar", |_| "Garage"));
            results[index].push(figures);
        }
        machine.push([disk_rate(paths)?, loopback_rate()?]);
    }

    println!("| Work | Isobar | Garage | Isobar ÷ Garage, median (range) |\n|---|--:|--:|--:|");
    for (row, (name, _)) in results[0].first().into_iter().flatten().enumerate() {
        let [ours, theirs] = [0, 1].map(|index| {
            results.get(index).into_iter().flatten().map(move |figures: &Figures| figures[row].1)
        });
        let ratios = ours.clone().zip(theirs.clone()).map(|(ours, theirs)| ours / theirs);
        let [least, median, most] = [0, 50, 100].map(|percent| percentile(percent, ratios.clone()));
        println!(
            "| {name} | {:.1} | {:.1} | {median:.3} ({least:.3} to {most:.3}) |",
            percentile(50, ours),
            percentile(50, theirs)
        );
    }
    let [disk, loopback] =
        [0, 1].map(|index| percentile(50, machine.iter().map(|rates| rates[index])));
    println!(
        "\nThe disk writes and syncs {disk:.0} MB/s, and loopback carries {loopback:.0} MB/s."
    );
    Ok(())
}

impl RunningCluster {
    async fn start(paths: &Paths, garage: Option<&PathBuf>, delay: Option<&str>) -> Result<Self> {
        let running = if let Some(binary) = garage {
            let cluster = garage::Cluster::start(paths, binary, delay).await?;
            let hosts = cluster.nodes.iter().map(|node| vec![node.id()]).collect();
            Self { endpoints: cluster.endpoints.clone(), hosts, _cluster: Box::new(cluster) }
        } else {
            let options =
                format!("--sites a:1,b:1,c:1 --coordinators 3 --delay {}", delay.unwrap_or("0s"));
            let cluster =
                isobar::Cluster::start(paths, &options, &[], Rules::default().min_copies(3))
                    .await?;
            let hosts = cluster
                .nodes
                .iter()
                .zip(&cluster.coordinators)
                .map(|(node, coordinator)| vec![node.pid, coordinator.pid]);
            Self {
                endpoints: cluster.endpoints.clone(),
                hosts: hosts.collect(),
                _cluster: Box::new(cluster),
            }
        };
        for endpoint in &running.endpoints {
            poll_until("a first write", async || {
                endpoint.connect().await?.put("first", random_bytes(1)).await
            })
            .await?;
        }
        Ok(running)
    }

    /// Returns the memory of the host that uses most. Its processes run one program, whose pages
    /// are resident only once.
    fn memory_mib(&self, field: &str) -> Result<f64> {
        let of_host = |processes: &Vec<u32>| {
            let sum = |processes: &[u32], field| {
                processes.iter().map(|&process| memory_mib(process, field)).sum::<Result<f64>>()
            };
            anyhow::Ok(sum(processes, field)? - sum(&processes[1..], "RssFile")?)
        };
        self.hosts.iter().try_fold(0.0, |most: f64, host| Ok(most.max(of_host(host)?)))
    }
}

async fn measure_throughput(running: &RunningCluster) -> Result<Figures> {
    let (endpoints, small, large) =
        (&running.endpoints, random_bytes(4096), random_bytes(LARGE_BYTES));
    let idle = running.memory_mib("VmRSS")?;
    let for_a_run = || {
        let began = Instant::now();
        move |number| number < HOT_FILES || began.elapsed() < RUN
    };
    let puts = saturate(endpoints, CONNECTIONS, for_a_run(), async |connection, number| {
        connection.put(&format!("small/{number}"), small.clone()).await
    });
    let puts = puts.await?;
    let gets = saturate(endpoints, CONNECTIONS, for_a_run(), async |connection, _| {
        connection.get(&format!("small/{}", fastrand::usize(..HOT_FILES)), &small).await
    });
    let gets = gets.await?;

    let megabytes = LARGE_BYTES as f64 / 1e6;
    let large_put =
        megabytes / seconds_for(endpoints[0].connect().await?.put("large", large.clone())).await?;
    // Garage answers at two copies, and must not be measured while it writes the third.
    tokio::time::sleep(Duration::from_secs(2)).await;
    let mut large_gets = Vec::new();
    for endpoint in endpoints {
        large_gets
            .push(megabytes / seconds_for(endpoint.connect().await?.get("large", &large)).await?);
    }
    Ok(vec![
        ("4 KiB GET, 32 connections, a second", gets),
        ("4 KiB PUT, 32 connections, a second", puts),
        ("256 MiB PUT, MB/s", large_put),
        ("256 MiB GET, MB/s", percentile(50, large_gets)),
        ("Resident memory of a host, idle, MiB", idle),
        ("Resident memory of a host, peak, MiB", running.memory_mib("VmHWM")?),
    ])
}

/// Each site in turn writes, and then all read what the others wrote.
async fn measure_latency(running: &RunningCluster) -> Result<Figures> {
    const FILES: usize = 7;
    const READS: usize = 4;
    let (small, medium) = (random_bytes(4096), random_bytes(64 << 10));
    let mut connections = try_join_all(running.endpoints.iter().map(Endpoint::connect)).await?;
    let mut puts = Vec::new();
    for (site, connection) in connections.iter_mut().enumerate() {
        for file in 0..FILES {
            puts.push(
                seconds_for(connection.put(&format!("medium/{site}-{file}"), medium.clone()))
                    .await?,
            );
        }
    }
    saturate(
        &running.endpoints,
        FILES,
        |number| number < FILES,
        async |connection, file| connection.put(&format!("small/{file}"), small.clone()).await,
    )
    .await?;
    let read_all = async |mut connection: crate::s3::Connection| {
        let mut times = Vec::new();
        for file in (0..FILES).cycle().take(READS * FILES) {
            times.push(seconds_for(connection.get(&format!("small/{file}"), &small)).await?);
        }
        anyhow::Ok(times)
    };
    let gets = try_join_all(connections.into_iter().map(read_all)).await?;
    let median_ms = |times: Vec<f64>| 1e3 * percentile(50, times);
    Ok(vec![
        ("4 KiB GET, 100 ms between sites, p50 ms", median_ms(gets.concat())),
        (
            "The same, only a site's first read of a file",
            median_ms(gets.iter().flat_map(|times| &times[..FILES]).copied().collect()),
        ),
        ("64 KiB PUT, 100 ms between sites, p50 ms", median_ms(puts)),
    ])
}

fn disk_rate(paths: &Paths) -> Result<f64> {
    let (mut file, data) = (tempfile::tempfile_in(&paths.scratch)?, random_bytes(LARGE_BYTES));
    let began = Instant::now();
    file.write_all(&data)?;
    file.sync_data()?;
    Ok(LARGE_BYTES as f64 / 1e6 / began.elapsed().as_secs_f64())
}

fn loopback_rate() -> Result<f64> {
    let (listener, data) = (TcpListener::bind("127.0.0.1:0")?, random_bytes(LARGE_BYTES));
    let (mut sender, began) = (TcpStream::connect(listener.local_addr()?)?, Instant::now());
    std::thread::spawn(move || sender.write_all(&data));
    let ((mut receiver, _), mut buffer) = (listener.accept()?, vec![0; 1 << 20]);
    while receiver.read(&mut buffer)? > 0 {}
    Ok(LARGE_BYTES as f64 / 1e6 / began.elapsed().as_secs_f64())
}
