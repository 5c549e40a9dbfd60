//! A second daemon on a copy of a running one's folder.

use std::{fs, time::Duration};

use anyhow::{Context, Result, ensure};
use tokio::time::timeout;

use crate::{
    cluster::Cluster,
    disk::Disk,
    host::Host,
    system::{poll_until, run},
    violation::Violation,
};

/// This is twice what a refusal should take, which leaves time for an election.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(30);

const REFUSAL: &str = "a copy of this data folder";

/// Gives the spare host a disk with a copy of the folder of `original`.
pub(crate) async fn copy(cluster: &Cluster, original: Host) -> Result<()> {
    let spare = original.spare();
    Disk(spare).create().await?;
    let copy = format!("cp -a {} {}", original.data_folder(), spare.data_folder());
    cluster.while_paused(&[original], run(&copy)).await
}

/// Starts the clone, which must say why it cannot run, and never take the place of `original`.
pub(crate) async fn check_refused(cluster: &Cluster, original: Host) -> Result<()> {
    let spare = original.spare();
    let log = cluster.log(spare);
    let logged_before = fs::read(&log).map_or(0, |text| text.len());
    let mut clone = cluster.spawn(original, spare)?;
    let listed = poll_until(REFUSAL_TIMEOUT, async || {
        ensure!(is_listed(cluster, spare).await);
        Ok(())
    });
    let exit = tokio::select! {
        exit = timeout(REFUSAL_TIMEOUT, clone.wait()) => {
            exit.with_context(|| format!("the clone of {original} is still running"))??
        }
        Ok(()) = listed => Err(Violation::CloneAdmitted { original })?,
    };
    ensure!(exit.code() == Some(1), "the clone of {original} ended with {exit}");
    let said = String::from_utf8_lossy(&fs::read(&log)?[logged_before..]).into_owned();
    ensure!(said.contains(REFUSAL), "the clone of {original} did not say why it stopped");
    ensure!(!is_listed(cluster, spare).await, Violation::CloneAdmitted { original });
    Ok(())
}

/// Another fault may leave the cluster without a leader, and then nothing is listed.
async fn is_listed(cluster: &Cluster, host: Host) -> bool {
    cluster.status().await.is_ok_and(|status| {
        let nodes = status.nodes.iter().map(|node| &node.address);
        let coordinators = status.coordinators.iter().map(|coordinator| &coordinator.address);
        nodes.chain(coordinators).any(|address| *address == host.address())
    })
}
