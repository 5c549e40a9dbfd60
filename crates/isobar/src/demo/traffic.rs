//! Readers at several nodes at once.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result};
use futures::{FutureExt, future::try_join_all};
use isobar_client::{Client, Location};
use serde::Serialize;

use crate::commands::load::{LoadGenerator, Samples};

/// The paper's rate at each node, at the demo's speed.
pub(super) const READ_RATE: f64 = 25.0;

const WAIT_LIMIT: Duration = Duration::from_secs(90);

/// Reads one file through several nodes at once.
pub(super) struct Readers(Vec<LoadGenerator>);

/// How long the reads of one measurement took.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Latency {
    pub(super) reads: u64,
    pub(super) mean_ms: f64,
    pub(super) p50_ms: f64,
}

impl Readers {
    pub(super) async fn new(clients: &[Client], bucket: &str, key: &str) -> Result<Self> {
        let files = Arc::from([(key.to_owned(), clients[0].stat(bucket, key).await?.size)]);
        let load = |client: &Client| LoadGenerator {
            client: client.clone(),
            bucket: bucket.into(),
            files: Arc::clone(&files),
            rate: READ_RATE,
            read_bytes: 4096,
        };
        Ok(Self(clients.iter().map(load).collect()))
    }

    /// Reads for as long as `work` takes. Any failed read is an error.
    pub(super) async fn during<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<(T, Samples)> {
        let (done, stop) = futures::channel::oneshot::channel::<()>();
        let stop = stop.map(drop).shared();
        let loads = try_join_all(self.0.iter().map(|load| load.run(stop.clone())));
        let (result, samples) = tokio::try_join!(work.inspect(|_| drop(done)), loads)?;
        let samples = samples.into_iter().fold(Samples::default(), Samples::merged);
        samples.check()?;
        Ok((result, samples))
    }

    pub(super) async fn measure(&self, time: Duration) -> Result<Latency> {
        let report = self.during(tokio::time::sleep(time).map(Ok)).await?.1.report();
        let (mean_ms, p50_ms) = report.mean_ms.zip(report.p50_ms).context("no read was made")?;
        Ok(Latency { reads: report.reads, mean_ms, p50_ms })
    }
}

/// Asks again and again until `attempt` has an answer.
pub(super) async fn poll_until<T>(
    what: &str,
    attempt: impl AsyncFn() -> Result<Option<T>>,
) -> Result<T> {
    let poll = async {
        loop {
            if let Some(answer) = attempt().await? {
                return Ok(answer);
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::time::timeout(WAIT_LIMIT, poll)
        .await
        .ok()
        .with_context(|| format!("waited {} s for {what}", WAIT_LIMIT.as_secs()))?
}

pub(super) fn fraction_at(location: &Location, node: &str) -> f64 {
    location.bytes.get(node).map_or(0.0, |&bytes| bytes as f64 / location.size as f64)
}
