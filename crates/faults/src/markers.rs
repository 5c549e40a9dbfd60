//! Files that every node must hold, and that therefore never move.
//!
//! The clients' files move so often that a copy which went missing would be replaced by chance.

use anyhow::{Result, ensure};
use isobar_client::{Client, ErrorKind, Rules};
use tokio::time::timeout;

use crate::{
    cluster::{Cluster, RECOVERY_TIMEOUT},
    disk_contents::{DiskContents, ExpectedFile},
    host::{Host, NODES},
    system::poll_until,
    version::Version,
    violation::Violation,
    workload::{LARGE_BYTES, REQUEST_TIMEOUT, Workload},
};

const BUCKET: &str = "markers";

/// There is one size for each way in which a file is stored.
pub(crate) const SIZES: [u32; 3] = [1 << 10, 48 << 10, LARGE_BYTES];

pub(crate) async fn create_bucket(workload: &Workload) -> Result<()> {
    let rules = Rules::default().min_copies(NODES.len() as u32);
    Ok(connect(workload).await?.create_bucket(BUCKET, rules).await?)
}

/// Succeeds only once every node's disk takes writes.
pub(crate) async fn write(workload: &Workload) -> Result<()> {
    for size in SIZES {
        poll_until(RECOVERY_TIMEOUT, async || put(workload, NODES[0], size).await).await?;
    }
    Ok(())
}

pub(crate) async fn put(workload: &Workload, node: Host, size: u32) -> Result<()> {
    let (client, contents) = (workload.connect(node).await?, workload.version(size).contents());
    let key = size.to_string();
    timeout(REQUEST_TIMEOUT, client.put(BUCKET, &key, &contents[..], Some(size.into()))).await??;
    Ok(())
}

pub(crate) async fn await_on_every_disk(cluster: &Cluster, workload: &Workload) -> Result<()> {
    let client = connect(workload).await?;
    poll_until(RECOVERY_TIMEOUT, async || {
        let mut expected = Vec::new();
        for key in SIZES.map(|size| size.to_string()) {
            let bytes = client.get(BUCKET, &key, ..).await?.into_bytes().await?;
            let location = client.locate(BUCKET, &key).await?;
            let key = format!("{BUCKET}/{key}");
            ensure!(location.copies as usize == NODES.len(), "{key} is still short of copies");
            let Some(version) = Version::recognise(&bytes) else {
                // This is a success to `poll_until`, so that no retry can forgive it.
                return Ok(Err(Violation::WrongBytes { key, node: NODES[0] }.into()));
            };
            expected.push(ExpectedFile { key, version, listed: location.bytes });
        }
        DiskContents::read(cluster).await?.check_files(&expected)?;
        Ok(Ok(()))
    })
    .await?
}

/// While one exists, the loss of any node leaves chunks short of their minimum.
pub(crate) async fn delete(workload: &Workload) -> Result<()> {
    let client = connect(workload).await?;
    for size in SIZES {
        poll_until(RECOVERY_TIMEOUT, async || {
            match client.delete(BUCKET, &size.to_string()).await {
                Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
                _ => Ok(()),
            }
        })
        .await?;
    }
    Ok(())
}

async fn connect(workload: &Workload) -> Result<Client> {
    workload.connect(NODES[0]).await
}
