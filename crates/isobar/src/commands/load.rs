//! `isobar load`: reads that arrive on their own schedule, however slow the answers are.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use bytesize::ByteSize;
use futures::{StreamExt, TryStreamExt};
use isobar_client::{Client, Error, FileInfo};
use serde::Serialize;
use tokio::{task::JoinSet, time::Instant};

use super::{remote_path::RemotePath, transfer::files};
use crate::output::Output;

/// With this many unanswered, further reads fail without being sent.
const MAX_IN_FLIGHT: usize = 1000;

/// Only this many of a folder's files are read.
const MAX_FILES: usize = 1 << 20;

/// Beyond this many, percentiles come from a random sample.
const MAX_SAMPLES: usize = 1 << 20;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The file to read, or with -r the folder
    #[arg(value_name = "BUCKET/KEY")]
    file: RemotePath,
    /// Read all the files under KEY/, choosing one at random each time
    #[arg(short, long)]
    recursive: bool,
    /// Reads a second, on average
    #[arg(long, default_value_t = 25.0)]
    rate: f64,
    /// The size of each read
    #[arg(long, default_value = "4KiB")]
    size: ByteSize,
    /// How long to read for, such as 40s or 5m
    #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
    duration: Duration,
}

/// Reads random ranges of files through one node, at Poisson times.
#[derive(Clone)]
pub(crate) struct LoadGenerator {
    pub(crate) client: Client,
    pub(crate) bucket: String,
    /// The keys and sizes of the files. There is at least one.
    pub(crate) files: Arc<[(String, u64)]>,
    pub(crate) rate: f64,
    pub(crate) read_bytes: u64,
}

/// The outcomes of the reads made so far.
#[derive(Default)]
pub(crate) struct Samples {
    latencies_ms: Vec<f64>,
    reads: u64,
    errors: u64,
    first_error: Option<String>,
}

/// The result of a run. Latencies cover the reads that succeeded, and are absent if none did.
#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) reads: u64,
    pub(crate) errors: u64,
    pub(crate) mean_ms: Option<f64>,
    pub(crate) p50_ms: Option<f64>,
    p90_ms: Option<f64>,
    p99_ms: Option<f64>,
    max_ms: Option<f64>,
}

impl Arguments {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        ensure!(
            (1e-6..=1e6).contains(&self.rate),
            "--rate must be above 0, and at most a million reads a second"
        );
        ensure!(self.size.as_u64() > 0, "--size must be at least one byte");
        let RemotePath { bucket, key } = &self.file;
        let files: Vec<FileInfo> = match self.recursive {
            true => {
                files(client.list(bucket, &self.file.prefix()).await?)
                    .take(MAX_FILES)
                    .try_collect()
                    .await?
            }
            false => vec![client.stat(bucket, key).await?],
        };
        if files.is_empty() {
            return Err(self.file.no_such_folder());
        }
        let load = LoadGenerator {
            client: client.clone(),
            bucket: self.file.bucket,
            files: files.into_iter().map(|file| (file.key, file.size)).collect(),
            rate: self.rate,
            read_bytes: self.size.as_u64(),
        };
        let mut samples = load.run(tokio::time::sleep(self.duration)).await?;
        output.report(&samples.report(), |report| {
            let latencies = [
                ("mean", report.mean_ms),
                ("p50", report.p50_ms),
                ("p90", report.p90_ms),
                ("p99", report.p99_ms),
                ("max", report.max_ms),
            ];
            let latencies = latencies
                .into_iter()
                .filter_map(|(name, latency)| Some(format!("{name} {:.2} ms", latency?)));
            format!(
                "{} reads, {} failed\n{}",
                report.reads,
                report.errors,
                latencies.collect::<Vec<_>>().join(", ")
            )
        })?;
        samples.check()
    }
}

impl LoadGenerator {
    /// Sends reads until `stop` is ready, and then waits for their answers.
    pub(crate) async fn run(&self, stop: impl Future<Output = ()>) -> Result<Samples> {
        let (mut samples, mut reads, mut due) =
            (Samples::default(), JoinSet::new(), Instant::now());
        let mut stop = std::pin::pin!(stop);
        loop {
            due += Duration::from_secs_f64(-(1.0 - fastrand::f64()).ln() / self.rate);
            tokio::select! {
                biased;
                () = &mut stop => break,
                () = tokio::time::sleep_until(due) => {}
            }
            while let Some(read) = reads.try_join_next() {
                samples.add(read?);
            }
            if reads.len() < MAX_IN_FLIGHT {
                reads.spawn(self.clone().read());
            } else {
                samples.add(Err::<Duration, _>(format!(
                    "{MAX_IN_FLIGHT} reads were waiting for answers: lower --rate"
                )));
            }
        }
        reads.join_all().await.into_iter().for_each(|read| samples.add(read));
        Ok(samples)
    }

    async fn read(self) -> Result<Duration, Error> {
        let (key, size) = &self.files[fastrand::usize(..self.files.len())];
        let offset = fastrand::u64(0..=size.saturating_sub(self.read_bytes));
        let sent = Instant::now();
        let mut download = self
            .client
            .get(&self.bucket, key, offset..offset.saturating_add(self.read_bytes))
            .await?;
        while download.next().await?.is_some() {}
        Ok(sent.elapsed())
    }
}

impl Samples {
    fn add(&mut self, read: Result<Duration, impl ToString>) {
        self.reads += 1;
        match read.map(|latency| latency.as_micros() as f64 / 1e3) {
            Ok(latency) if self.latencies_ms.len() < MAX_SAMPLES => self.latencies_ms.push(latency),
            Ok(latency) => {
                if let Some(slot) =
                    self.latencies_ms.get_mut(fastrand::u64(..self.reads - self.errors) as usize)
                {
                    *slot = latency;
                }
            }
            Err(error) => {
                self.errors += 1;
                self.first_error.get_or_insert_with(|| error.to_string());
            }
        }
    }

    pub(crate) fn merged(mut self, other: Self) -> Self {
        self.latencies_ms.extend(other.latencies_ms);
        Self {
            reads: self.reads + other.reads,
            errors: self.errors + other.errors,
            first_error: self.first_error.or(other.first_error),
            ..self
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match &self.first_error {
            Some(error) => {
                bail!("{} of {} reads failed, the first because {error}", self.errors, self.reads)
            }
            None => Ok(()),
        }
    }

    pub(crate) fn report(&mut self) -> Report {
        self.latencies_ms.sort_by(f64::total_cmp);
        let latencies = &self.latencies_ms;
        let percentile = |percent| isobar_text::percentile(percent, latencies);
        Report {
            reads: self.reads,
            errors: self.errors,
            mean_ms: latencies.first().map(|_| {
                (latencies.iter().sum::<f64>() / latencies.len() as f64 * 1e3).round() / 1e3
            }),
            p50_ms: percentile(50),
            p90_ms: percentile(90),
            p99_ms: percentile(99),
            max_ms: percentile(100),
        }
    }
}
