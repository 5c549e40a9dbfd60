//! Reads that arrive at random times, but at the same ones in every run.

use std::time::Duration;

use fastrand::Rng;
use isobar_client::Client;
use tokio::{
    runtime::{Builder, Runtime},
    time::{Instant, sleep_until},
};

const READ_BYTES: u64 = 4096;

/// Sends reads to one node until it is dropped, whether or not they are answered.
///
/// Unlike `isobar load`, it is seeded and looks nothing up first. So no run meets a rare streak of
/// arrivals that others do not, and it can begin while the coordinator is away.
pub(crate) struct Load {
    _runtime: Runtime,
}

impl Load {
    /// Each read is of one of `paths`, whose files all have `size` bytes. `rate` is in reads a second.
    pub(super) fn start(
        address: &str,
        paths: Vec<String>,
        size: u64,
        rate: u32,
        seed: u64,
    ) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let client = runtime.block_on(Client::connect(address)).unwrap();
        runtime.spawn(async move {
            let (mut random, mut due) = (Rng::with_seed(seed), Instant::now());
            loop {
                due += Duration::from_secs_f64(-(1.0 - random.f64()).ln() / f64::from(rate));
                sleep_until(due).await;
                let (client, path) = (client.clone(), random.choice(&paths).unwrap().clone());
                let offset = random.u64(..=size.saturating_sub(READ_BYTES));
                tokio::spawn(async move {
                    let (bucket, key) = path.split_once('/').unwrap();
                    client.get(bucket, key, offset..offset + READ_BYTES).await?.into_bytes().await
                });
            }
        });
        Self { _runtime: runtime }
    }
}
