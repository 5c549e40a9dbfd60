//! Putting daemons back on older copies of their folders, as when a virtual machine is reverted.

use std::fs;

use anyhow::{Context, Result};

use crate::{
    cluster::Cluster,
    host::{COORDINATORS, Host},
    system::run,
    workload::Workload,
};

/// Copies the folders of `hosts`, all as they are at one moment.
pub(crate) async fn save(cluster: &Cluster, hosts: &[Host]) -> Result<()> {
    let copies = async {
        for &host in hosts {
            run(&format!("cp -a {} {}", host.data_folder(), saved(host))).await?;
        }
        Ok(())
    };
    cluster.while_paused(hosts, copies).await
}

/// Puts back what [`save`] copied. The daemons must have exited.
pub(crate) async fn restore(hosts: &[Host]) -> Result<()> {
    for &host in hosts {
        let folder = host.data_folder();
        fs::remove_dir_all(&folder)?;
        run(&format!("mv {} {folder}", saved(host))).await?;
        // Otherwise a later power cut would take files that the daemon had synced before they were copied.
        run(&format!("sync --file-system {folder}")).await?;
    }
    Ok(())
}

/// A coordinator that never caught up again would go unnoticed while the other two are a majority.
pub(crate) async fn check_counts_in_majority(
    cluster: &mut Cluster,
    workload: &Workload,
    coordinator: Host,
) -> Result<()> {
    let leader = cluster.leader().await?;
    let other = COORDINATORS.into_iter().find(|&host| host != coordinator && host != leader);
    let other = other.context("there is no third coordinator")?;
    let writes = cluster.while_paused(&[other], workload.await_writes()).await;
    writes.with_context(|| format!("writes stop without {other}"))
}

fn saved(host: Host) -> String {
    format!("{}.saved", host.mount_point())
}
