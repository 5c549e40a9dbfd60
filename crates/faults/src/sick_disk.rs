//! What must happen while a node's disk takes no writes.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use isobar_client::Health;

use crate::{
    cluster::{Cluster, RECOVERY_TIMEOUT},
    host::Host,
    markers,
    system::poll_until,
    violation::Violation,
    workload::Workload,
};

/// A put that waited for the sick disk would take longer, since a stall is noticed after 4 s.
const QUICK_PUT_TIMEOUT: Duration = Duration::from_secs(3);

/// So many in a row do not all miss the sick disk by luck.
const QUICK_PUTS: usize = 12;

/// Waits until the node is shown as up and sick.
pub(crate) async fn await_report(cluster: &Cluster, workload: &Workload, node: Host) -> Result<()> {
    let report = poll_until(RECOVERY_TIMEOUT, async || {
        // The clients may have no reason to write to this node, and a marker must go to all.
        if markers::put(workload, node, markers::SIZES[0]).await.is_ok() {
            return Ok(Err(Violation::UnsyncedWrite { node }.into()));
        }
        let nodes = cluster.status().await?.nodes;
        let shown =
            nodes.iter().find(|shown| shown.name == node.name && shown.health == Health::Up);
        let cause = shown.with_context(|| format!("{node} is not up"))?.sick.as_ref();
        ensure!(cause.is_some_and(|cause| !cause.is_empty()), "{node} is not shown as sick");
        Ok(Ok(()))
    });
    report.await?
}

/// Writes through the sick node, which would otherwise be the nearest holder.
pub(crate) async fn await_quick_puts(workload: &Workload, node: Host) -> Result<()> {
    let client = workload.recorded_client(node).await?;
    let writes = poll_until(RECOVERY_TIMEOUT, async || {
        for size in markers::SIZES[..2].iter().cycle().take(QUICK_PUTS) {
            let version = workload.version(*size);
            let key = format!("while-sick/{}", version.number);
            ensure!(
                client.put_within(QUICK_PUT_TIMEOUT, &key, version).await,
                "a put failed or was slow"
            );
        }
        Ok(())
    });
    writes.await.with_context(|| format!("writes do not go round the disk of {node}"))
}
