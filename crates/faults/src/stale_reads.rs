//! A read that would be stale if a node that is cut off answered from its cached record.
//!
//! The clients seldom make one by chance, since they stall at the first key that the node has not cached.

use anyhow::{Result, ensure};

use crate::{
    cluster::RECOVERY_TIMEOUT,
    host::{Host, NODES},
    system::poll_until,
    workload::{REQUEST_TIMEOUT, Workload},
};

const SIZE: u32 = 1 << 10;

fn key(node: Host) -> String {
    format!("cached-at-{node}/file")
}

/// Leaves a file's record in the cache of `node`.
pub(crate) async fn cache_record(workload: &Workload, node: Host) -> Result<()> {
    let (client, key) = (workload.recorded_client(node).await?, key(node));
    poll_until(RECOVERY_TIMEOUT, async || {
        let is_stored = client.put_within(REQUEST_TIMEOUT, &key, workload.version(SIZE)).await;
        ensure!(is_stored, "{node} does not take {key}");
        Ok(())
    })
    .await?;
    client.get(&key).await.map(drop)
}

/// Replaces that file through another node, and then reads it at `node`. The history judges the answer.
pub(crate) async fn replace_and_read(workload: &Workload, node: Host) -> Result<()> {
    let key = key(node);
    // A second fault may have put some of the others out of action.
    for other in NODES.into_iter().filter(|&other| other != node) {
        let Ok(writer) = workload.recorded_client(other).await else { continue };
        if writer.put_within(2 * REQUEST_TIMEOUT, &key, workload.version(SIZE)).await {
            break;
        }
    }
    workload.recorded_client(node).await?.get(&key).await.map(drop)
}
