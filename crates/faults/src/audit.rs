//! The final checks, once the faults are over and the clients have stopped.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use futures::future::try_join_all;

use crate::{
    cluster::{Cluster, RECOVERY_TIMEOUT},
    disk_contents::{DiskContents, ExpectedFile},
    host::{Host, NODES},
    system::poll_until,
    version::Version,
    violation::Violation,
    workload::{BUCKET, Workload},
};

/// This is long enough for a connection that is still backing off from the last fault.
const READ_TIMEOUT: Duration = Duration::from_secs(10);

/// Maps each key to the version that it holds.
pub(crate) type Files = BTreeMap<String, Version>;

/// Reads every key that was ever used, through every node. These reads join the history, where an
/// acknowledged write that is gone, or a deleted file that is back, has no explanation.
pub(crate) async fn read_everything(workload: &Workload) -> Result<Files> {
    let keys = workload.history.lock().keys();
    let mut views = try_join_all(NODES.map(|node| read_through(workload, node, &keys))).await?;
    Ok(views.swap_remove(0))
}

async fn read_through(workload: &Workload, node: Host, keys: &[String]) -> Result<Files> {
    let client = workload.recorded_client(node).await?;
    let mut files = Files::new();
    for key in keys {
        // Wrong bytes come out as a success here, so that no retry can forgive them.
        let answer = poll_until(READ_TIMEOUT, async || {
            client
                .get(key)
                .await
                .transpose()
                .context(Violation::Unreadable { key: key.clone(), node })
        });
        files.extend(answer.await??.map(|version| (key.clone(), version)));
    }
    Ok(files)
}

pub(crate) async fn check_listing(cluster: &Cluster, files: &Files) -> Result<()> {
    let mut listing = cluster.connect(NODES[0]).await?.list(BUCKET, "").await?;
    let mut listed = BTreeSet::new();
    while let Some(file) = listing.next().await? {
        listed.insert(file.key);
    }
    if let Some(key) = listed.symmetric_difference(&files.keys().cloned().collect()).next() {
        bail!(Violation::Mislisted { key: key.clone() });
    }
    Ok(())
}

/// Waits until the disks hold enough copies of `files`, and nothing else. Returns the number of chunks.
pub(crate) async fn check_disks(cluster: &Cluster, files: &Files) -> Result<usize> {
    let client = cluster.connect(NODES[0]).await?;
    // Without a pause, the catalog and the disks would never be seen in the same state. Repairs go on.
    client.set_paused(true).await?;
    poll_until(RECOVERY_TIMEOUT, async || {
        let mut expected = Vec::new();
        for (key, &version) in files {
            let listed = client.locate(BUCKET, key).await?.bytes;
            expected.push(ExpectedFile { key: key.clone(), version, listed });
        }
        Ok(DiskContents::read(cluster).await?.check(&expected)?)
    })
    .await
}
