//! One slice of the download week, played both by `isobar replay` and on a real cluster.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use flate2::read::GzDecoder;
use futures::future::try_join_all;
use isobar_client::Rules;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::time::{Instant, sleep_until};

use crate::{isobar::Cluster, load::random_bytes, paths::Paths, process::output_of};

const PINNED: &str = "us-east";
const TRANSFER_PER_GB: f64 = 0.02;
const WEEK: Duration = Duration::from_hours(7 * 24);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Gzipped, sorted, with the columns time, site, op, file and size in that order, and only reads
    trace: PathBuf,
    /// Take one in this many of its folders
    #[arg(long, default_value_t = 100)]
    one_in: u8,
    /// Play it this many times faster, with storage as many times dearer
    #[arg(long, default_value_t = 3000.0)]
    speed: f64,
    #[arg(long, default_value_t = 0.5)]
    storage_price: f64,
}

/// One row of the trace.
struct Read {
    seconds: f64,
    site: String,
    file: String,
    bytes: usize,
}

pub(crate) async fn run(paths: &Paths, arguments: Arguments) -> Result<()> {
    let reads = slice(&arguments)?;
    let sites = Vec::from_iter(BTreeSet::from_iter(
        reads.iter().map(|read| read.site.as_str()).chain([PINNED]),
    ));
    let price = (arguments.storage_price * arguments.speed).to_string();
    let memory = format!("{}ms", WEEK.div_f64(arguments.speed).as_millis());
    let folder = tempfile::tempdir_in(&paths.scratch)?;
    let (trace, network) = save(folder.path(), &reads, &sites)?;
    let mut replay = Command::new(&paths.isobar);
    replay.arg("replay").arg(trace).arg("--network").arg(network);
    replay.args(["--json", "--pin", PINNED, "--min-copies", "1", "--delay-price", "0"]);
    let replayed = output_of(replay.args(["--storage-price", &price, "--memory", &memory]))?;
    let replayed: Value = serde_json::from_str(&replayed)?;

    let options = format!("--sites {}:1", sites.join(":1,"));
    let settings = [
        ("PRICES__STORAGE_PER_GB_MONTH", &*price),
        ("PRICES__WAITING_PER_SECOND", "0"),
        ("PLACEMENT__MEMORY", &*memory),
        // At this speed the usual grace would be days, in which a guest that has left could still be read.
        ("TIMING__RECLAIM_AFTER", "1s"),
    ];
    let rules = Rules::default().min_copies(1).max_copies(sites.len() as u32).pin(PINNED);
    let cluster = Cluster::start(paths, &options, &settings, rules).await?;
    play(&cluster, &reads, &sites).await?;
    let far_reads = cluster.metric("isobar_reads_total{source=\"remote\"").await?;
    let real = [
        ("bytes_between_sites", cluster.metric("isobar_cross_site_bytes_total").await?),
        ("local_read_fraction", 1.0 - far_reads / cluster.metric("isobar_reads_total").await?),
    ];
    println!("{} reads of {} files at {} sites", reads.len(), replayed["files"], sites.len());
    for (name, real) in real {
        let replayed = replayed[name].as_f64().context(name)?;
        println!("{name}: {replayed:.3} replayed, {real:.3} real, ratio {:.3}", real / replayed);
    }
    Ok(())
}

/// Takes only files of one chunk, since the daemons count reads by the chunk and the replay by the
/// row.
fn slice(Arguments { trace, one_in, speed, .. }: &Arguments) -> Result<Vec<Read>> {
    let (mut reads, mut sizes) = (Vec::new(), BTreeMap::new());
    for line in BufReader::new(GzDecoder::new(File::open(trace)?)).lines().skip(1) {
        let line = line?;
        let [time, site, "read", file, size] = line.split(',').collect::<Vec<_>>()[..] else {
            bail!("not a read: {line}")
        };
        let folder = file.rsplit_once('/').map_or("", |(folder, _)| folder);
        if Sha256::digest(folder)[0].is_multiple_of(*one_in) {
            let bytes = *sizes.entry(file.to_owned()).or_insert(size.parse()?);
            let seconds = time.parse::<f64>()? / speed;
            reads.push(Read { seconds, site: site.into(), file: file.into(), bytes });
        }
    }
    reads.retain(|read| (1..1 << 20).contains(&read.bytes));
    Ok(reads)
}

fn save(folder: &Path, reads: &[Read], sites: &[&str]) -> Result<(PathBuf, PathBuf)> {
    let (trace, network) = (folder.join("trace.csv"), folder.join("network.json"));
    let row = |Read { seconds, site, file, bytes }: &Read| {
        format!("{seconds},{site},read,{file},{bytes}\n")
    };
    fs::write(
        &trace,
        String::from("time,site,op,file,size\n") + &String::from_iter(reads.iter().map(row)),
    )?;
    let between = |value: f64| {
        Vec::from_iter(sites.iter().map(|from| {
            Vec::from_iter(sites.iter().map(|to| if from == to { 0.0 } else { value }))
        }))
    };
    let described = json!({
        "sites": sites,
        "rtt_ms": between(1.0),
        "transfer_usd_per_gb": between(TRANSFER_PER_GB),
        "storage_usd_per_gb_month": vec![0.0; sites.len()],
    });
    fs::write(&network, described.to_string())?;
    Ok((trace, network))
}

async fn play(cluster: &Cluster, reads: &[Read], sites: &[&str]) -> Result<()> {
    let (data, places) = (&random_bytes(1 << 20), sites.iter().zip(&cluster.endpoints));
    let (_, home) = places.clone().find(|(site, _)| **site == PINNED).context("no home")?;
    let mut home = home.connect().await?;
    for (file, bytes) in BTreeMap::from_iter(reads.iter().map(|read| (&read.file, read.bytes))) {
        home.put(file, data.slice(..bytes)).await?;
    }
    let began = Instant::now();
    let readers = places.map(async |(site, endpoint)| {
        for read in reads.iter().filter(|read| read.site == *site) {
            sleep_until(began + Duration::from_secs_f64(read.seconds)).await;
            endpoint.connect().await?.get(&read.file, &data[..read.bytes]).await?;
        }
        anyhow::Ok(())
    });
    try_join_all(readers).await.map(drop)
}
