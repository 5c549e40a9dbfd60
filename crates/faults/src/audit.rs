//! The last look at a cluster whose faults are over and whose clients have gone.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use futures::future::try_join_all;

use crate::{
    census::{Census, Expected},
    cluster::{Cluster, PATIENCE},
    host::{Host, NODES},
    system::eventually,
    version::Version,
    violation::Violation,
    workload::{BUCKET, Workload},
};

/// Covers a connection that is still backing off from the last fault.
const READ_PATIENCE: Duration = Duration::from_secs(10);

pub(crate) type Files = BTreeMap<String, Version>;

/// Reads every key that was ever used, through every node. These reads join the history, where an
/// acknowledged write that is gone, or a deleted file that is back, has no explanation.
pub(crate) async fn read_everything(workload: &Workload) -> Result<Files> {
    let keys = workload.history.lock().keys();
    let mut views = try_join_all(NODES.map(|node| read_through(workload, node, &keys))).await?;
    Ok(views.swap_remove(0))
}

async fn read_through(workload: &Workload, node: Host, keys: &[String]) -> Result<Files> {
    let user = workload.user(node).await?;
    let mut files = Files::new();
    for key in keys {
        // Wrong bytes come out as a success here, so that no retry can forgive them.
        let answer = eventually(READ_PATIENCE, async || {
            user.get(key)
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

/// Waits until the disks hold enough copies of `files`, and nothing else. Returns their chunks.
pub(crate) async fn check_disks(cluster: &Cluster, files: &Files) -> Result<usize> {
    let client = cluster.connect(NODES[0]).await?;
    // Or the catalog and the disks would never be seen at the same moment. Repairs go on.
    client.set_paused(true).await?;
    eventually(PATIENCE, async || {
        let mut expected = Vec::new();
        for (key, &version) in files {
            let listed = client.locate(BUCKET, key).await?.bytes;
            expected.push(Expected { key: key.clone(), version, listed });
        }
        Ok(Census::take(cluster).await?.check(&expected)?)
    })
    .await
}
