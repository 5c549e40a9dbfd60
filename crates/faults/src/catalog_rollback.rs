//! Every coordinator goes back in time. That loses the writes since by design, so it comes after
//! the history has been checked.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use futures::future::try_join_all;
use isobar_client::{Client, Rules};
use rustix::process::Signal;
use tokio::time::{Instant, sleep_until};

use crate::{
    audit::{self, Files},
    cluster::{Cluster, RECOVERY_TIMEOUT},
    disk_contents::DiskContents,
    host::{COORDINATORS, Host, NODES, SITES},
    markers::SIZES,
    rollback,
    system::poll_until,
    violation::Violation,
    workload::{BUCKET, MINIMUM_COPIES, REQUEST_TIMEOUT, RecordedClient, Workload},
};

/// The one site that holds the files when the catalog is copied. It has a node for each copy.
const FIRST_SITE: &str = SITES[0];

/// This many of the old files are replaced, and as many deleted, after the catalog is copied.
const CHANGED_FILES: usize = 3;

/// This is three times `reclaim_after`, by when chunks that were taken for garbage would be gone.
const SET_ASIDE_WAIT: Duration = Duration::from_secs(15);

/// Says what the nodes do while the coordinators are rolled back.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum NodesDuringRollback {
    /// They keep their sessions and their caches.
    Running,
    Restarted,
}

/// Sorts the files by what became of them between the copy and the rollback.
struct Changes {
    kept: Files,
    /// These have the versions that the old catalog lists.
    replaced_or_deleted: Files,
    written: Files,
}

/// `files` is all that the cluster holds.
pub(crate) async fn run(
    cluster: &mut Cluster,
    workload: &Workload,
    files: Files,
    nodes: NodesDuringRollback,
) -> Result<()> {
    let clients = try_join_all(NODES.map(|node| workload.recorded_client(node))).await?;
    let admin = workload.connect(NODES[0]).await?;
    move_files(&admin, &files, |site| site == FIRST_SITE).await?;
    rollback::save(cluster, &COORDINATORS).await?;
    move_files(&admin, &files, |site| site != FIRST_SITE).await?;
    let changes = change_files(workload, &admin, files).await?;
    let present = changes.kept.clone().into_iter().chain(changes.written.clone()).collect();
    // After this no chunk is left where the old catalog lists it, and the caches have the new files.
    audit::check_disks(cluster, &present).await?;
    read_everywhere(&clients, &changes.written, Instant::now() + RECOVERY_TIMEOUT).await?;
    ensure!(cluster.await_health().await?.rollback.is_none(), "a rollback is reported too soon");

    let stopped: Vec<Host> = if nodes == NodesDuringRollback::Running {
        COORDINATORS.into()
    } else {
        Host::all().collect()
    };
    cluster.stop(&stopped, Signal::KILL).await?;
    rollback::restore(&COORDINATORS).await?;
    stopped.iter().try_for_each(|&host| cluster.start(host))?;
    let began = Instant::now();
    read_everywhere(&clients, &changes.kept, began + RECOVERY_TIMEOUT).await?;
    let readable_after = began.elapsed();
    ensure!(cluster.status().await?.rollback.is_some(), "the rollback is not reported");
    try_join_all(clients.iter().map(|client| check_forgotten(client, &changes))).await?;

    // These would get the ids of the forgotten files, if ids could repeat.
    let mut files = put_files(workload, new_keys("after")).await?;
    read_everywhere(&clients, &files, Instant::now() + RECOVERY_TIMEOUT).await?;
    files.extend(changes.kept.clone());
    sleep_until(began + readable_after + SET_ASIDE_WAIT).await;
    check_set_aside(cluster, &changes.written).await?;

    delete_files(&admin, changes.replaced_or_deleted.keys()).await?;
    move_files(&admin, &files, |_| true).await?;
    admin.reclaim().await?;
    audit::check_listing(cluster, &files).await?;
    audit::check_disks(cluster, &files).await?;
    await_set_aside(cluster, |bytes| bytes == 0).await?;
    poll_until(RECOVERY_TIMEOUT, async || {
        ensure!(cluster.status().await?.rollback.is_none(), "the rollback is still reported");
        Ok(())
    })
    .await?;
    cluster.await_health().await?;
    println!(
        "after a rollback of the catalog: {} files readable in {readable_after:.0?}; {} set aside and reclaimed",
        changes.kept.len(),
        changes.written.len()
    );
    Ok(())
}

/// Forbids the other sites, and waits until the catalog lists nothing at them.
async fn move_files(client: &Client, files: &Files, is_allowed: fn(&str) -> bool) -> Result<()> {
    let rules = SITES.into_iter().fold(Rules::default(), |rules, site| {
        if is_allowed(site) { rules.allow(site) } else { rules.forbid(site) }.unpin(site)
    });
    client.set_bucket(BUCKET, rules.max_copies(MINIMUM_COPIES)).await?;
    client.set_paused(false).await?;
    poll_until(RECOVERY_TIMEOUT, async || {
        for key in files.keys() {
            let held = client.locate(BUCKET, key).await?.bytes;
            for node in NODES.into_iter().filter(|node| !is_allowed(node.site)) {
                ensure!(!held.contains_key(node.name), "{key} has not left {node}");
            }
        }
        Ok(())
    })
    .await
}

async fn change_files(workload: &Workload, client: &Client, mut kept: Files) -> Result<Changes> {
    let changed: Files = std::iter::from_fn(|| kept.pop_last()).take(2 * CHANGED_FILES).collect();
    ensure!(!kept.is_empty(), "there are too few files for the rollback to show anything");
    delete_files(client, changed.keys().skip(CHANGED_FILES)).await?;
    let keys = changed.keys().take(CHANGED_FILES).cloned().chain(new_keys("forgotten"));
    Ok(Changes { kept, written: put_files(workload, keys).await?, replaced_or_deleted: changed })
}

/// Makes enough keys for each node to write a file of each size.
fn new_keys(folder: &str) -> impl Iterator<Item = String> {
    (0..NODES.len() * SIZES.len()).map(move |number| format!("{folder}/{number}"))
}

async fn put_files(workload: &Workload, keys: impl Iterator<Item = String>) -> Result<Files> {
    let mut files = Files::new();
    for ((key, node), size) in keys.zip(NODES.iter().cycle()).zip(SIZES.iter().cycle()) {
        let client = workload.recorded_client(*node).await?;
        let put = poll_until(RECOVERY_TIMEOUT, async || {
            let version = workload.version(*size);
            ensure!(
                client.put_within(REQUEST_TIMEOUT, &key, version).await,
                "{key} cannot be written"
            );
            Ok(version)
        });
        let version = put.await?;
        files.insert(key, version);
    }
    Ok(files)
}

async fn delete_files(client: &Client, keys: impl Iterator<Item = &String>) -> Result<()> {
    for key in keys {
        client.delete(BUCKET, key).await.with_context(|| format!("cannot delete {key}"))?;
    }
    Ok(())
}

async fn read_everywhere(
    clients: &[RecordedClient<'_>],
    files: &Files,
    deadline: Instant,
) -> Result<()> {
    let read_all = async |client: &RecordedClient<'_>| {
        for (key, &version) in files {
            let (key, node) = (key.clone(), client.node);
            let unreadable = || Violation::Unreadable { key: key.clone(), node };
            // Only a read that gets no answer is repeated.
            let read = async || client.get(&key).await.transpose().with_context(unreadable);
            match poll_until(deadline.duration_since(Instant::now()), read).await?? {
                Some(seen) if seen == version => {}
                Some(_) => bail!(Violation::WrongVersion { key, node }),
                None => bail!(unreadable()),
            }
        }
        Ok(())
    };
    try_join_all(clients.iter().map(read_all)).await.map(drop)
}

/// What was written since the copy may be served from a cache for a lease, and then no more.
async fn check_forgotten(client: &RecordedClient<'_>, changes: &Changes) -> Result<()> {
    let (old, new, node) = (&changes.replaced_or_deleted, &changes.written, client.node);
    for key in old.keys().chain(new.keys()) {
        let outcome = poll_until(RECOVERY_TIMEOUT, async || match client.get(key).await {
            Err(wrong_bytes) => Ok(Err(wrong_bytes)),
            Ok(Some(Some(seen))) if new.get(key) == Some(&seen) => {
                bail!("{node} still serves a version of {key} that the catalog does not have")
            }
            Ok(Some(Some(seen))) if old.get(key) != Some(&seen) => {
                Ok(Err(Violation::WrongVersion { key: key.clone(), node }.into()))
            }
            Ok(_) => Ok(Ok(())),
        });
        outcome.await??;
    }
    Ok(())
}

async fn check_set_aside(cluster: &Cluster, files: &Files) -> Result<()> {
    let disks = DiskContents::read(cluster).await?;
    for (key, &version) in files {
        disks.check_copies(key, version).context("chunks that nobody knows were not kept")?;
    }
    let bytes: u64 = files.values().map(|version| u64::from(version.size)).sum();
    await_set_aside(cluster, |shown| shown >= bytes * u64::from(MINIMUM_COPIES)).await
}

async fn await_set_aside(cluster: &Cluster, is_right: impl Fn(u64) -> bool) -> Result<()> {
    poll_until(RECOVERY_TIMEOUT, async || {
        let bytes = cluster.status().await?.nodes.iter().map(|node| node.set_aside_bytes).sum();
        ensure!(is_right(bytes), "the nodes report {bytes} bytes as set aside");
        Ok(())
    })
    .await
}
