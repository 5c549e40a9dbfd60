//! Every coordinator goes back in time. That loses the writes since by design, so it comes after
//! the history has been checked.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use futures::future::try_join_all;
use isobar_client::{Client, Rules};
use rustix::process::Signal;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    audit::{self, Files},
    census::Census,
    cluster::{Cluster, PATIENCE},
    host::{COORDINATORS, Host, NODES, SITES},
    markers::SIZES,
    rollback,
    system::eventually,
    violation::Violation,
    workload::{BUCKET, MINIMUM_COPIES, TIMEOUT, User, Workload},
};

/// The one site that holds the files when the catalog is copied. It has a node for each copy.
const FIRST_SITE: &str = SITES[0];

/// Of the old files, this many are replaced and as many deleted after the catalog is copied.
const CHANGED_FILES: usize = 3;

/// Three times `reclaim_after`, by when chunks that were taken for garbage would be gone.
const SET_ASIDE_WAIT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Nodes {
    /// They keep their sessions and their caches.
    Running,
    Restarted,
}

/// The files, by what became of them between the copy and the rollback.
struct Changes {
    kept: Files,
    /// With the versions that the old catalog has.
    replaced_or_deleted: Files,
    written: Files,
}

/// `files` is all that the cluster holds.
pub(crate) async fn run(
    cluster: &mut Cluster,
    workload: &Workload,
    files: Files,
    nodes: Nodes,
) -> Result<()> {
    let users = try_join_all(NODES.map(|node| workload.user(node))).await?;
    let client = workload.connect(NODES[0]).await?;
    move_files(&client, &files, |site| site == FIRST_SITE).await?;
    rollback::save(cluster, &COORDINATORS).await?;
    move_files(&client, &files, |site| site != FIRST_SITE).await?;
    let changes = change_files(workload, &client, files).await?;
    let present = changes.kept.clone().into_iter().chain(changes.written.clone()).collect();
    // After this no chunk is left where the old catalog lists it, and the caches have the new files.
    audit::check_disks(cluster, &present).await?;
    read_everywhere(&users, &changes.written, Instant::now() + PATIENCE).await?;
    ensure!(cluster.await_health().await?.rollback.is_none(), "a rollback is reported too soon");

    let stopped: Vec<Host> =
        if nodes == Nodes::Running { COORDINATORS.into() } else { Host::all().collect() };
    cluster.stop(&stopped, Signal::KILL).await?;
    rollback::restore(&COORDINATORS).await?;
    stopped.iter().try_for_each(|&host| cluster.start(host))?;
    let began = Instant::now();
    read_everywhere(&users, &changes.kept, began + PATIENCE).await?;
    let readable_after = began.elapsed();
    ensure!(cluster.status().await?.rollback.is_some(), "the rollback is not reported");
    try_join_all(users.iter().map(|user| check_forgotten(user, &changes))).await?;

    // These would get the ids of the forgotten files, if ids could repeat.
    let mut files = put_files(workload, new_keys("after")).await?;
    read_everywhere(&users, &files, Instant::now() + PATIENCE).await?;
    files.extend(changes.kept.clone());
    sleep_until(began + readable_after + SET_ASIDE_WAIT).await;
    check_set_aside(cluster, &changes.written).await?;

    delete_files(&client, changes.replaced_or_deleted.keys()).await?;
    move_files(&client, &files, |_| true).await?;
    client.reclaim().await?;
    audit::check_listing(cluster, &files).await?;
    audit::check_disks(cluster, &files).await?;
    await_set_aside(cluster, |bytes| bytes == 0).await?;
    eventually(PATIENCE, async || {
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
    eventually(PATIENCE, async || {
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

/// Enough for each node to write a file of each size.
fn new_keys(folder: &str) -> impl Iterator<Item = String> {
    (0..NODES.len() * SIZES.len()).map(move |number| format!("{folder}/{number}"))
}

async fn put_files(workload: &Workload, keys: impl Iterator<Item = String>) -> Result<Files> {
    let mut files = Files::new();
    for ((key, node), size) in keys.zip(NODES.iter().cycle()).zip(SIZES.iter().cycle()) {
        let user = workload.user(*node).await?;
        let put = eventually(PATIENCE, async || {
            let version = workload.version(*size);
            ensure!(user.put_within(TIMEOUT, &key, version).await, "{key} cannot be written");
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

async fn read_everywhere(users: &[User<'_>], files: &Files, deadline: Instant) -> Result<()> {
    let read_all = async |user: &User<'_>| {
        for (key, &version) in files {
            let (key, node) = (key.clone(), user.node);
            loop {
                match user.get(&key).await? {
                    Some(Some(seen)) if seen == version => break,
                    Some(Some(_)) => bail!(Violation::WrongVersion { key, node }),
                    None if Instant::now() < deadline => sleep(PATIENCE / 200).await,
                    _ => bail!(Violation::Unreadable { key, node }),
                }
            }
        }
        Ok(())
    };
    try_join_all(users.iter().map(read_all)).await.map(drop)
}

/// What was written since the copy may be served from a cache for a lease, and then no more.
async fn check_forgotten(user: &User<'_>, changes: &Changes) -> Result<()> {
    let (old, new, node) = (&changes.replaced_or_deleted, &changes.written, user.node);
    for key in old.keys().chain(new.keys()) {
        let outcome = eventually(PATIENCE, async || match user.get(key).await {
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
    let census = Census::take(cluster).await?;
    for (key, &version) in files {
        census.check_copies(key, version).context("chunks that nobody knows were not kept")?;
    }
    let bytes: u64 = files.values().map(|version| u64::from(version.size)).sum();
    await_set_aside(cluster, |shown| shown >= bytes * u64::from(MINIMUM_COPIES)).await
}

async fn await_set_aside(cluster: &Cluster, is_right: impl Fn(u64) -> bool) -> Result<()> {
    eventually(PATIENCE, async || {
        let bytes = cluster.status().await?.nodes.iter().map(|node| node.set_aside_bytes).sum();
        ensure!(is_right(bytes), "the nodes report {bytes} bytes as set aside");
        Ok(())
    })
    .await
}
