//! Reconciling the disk with the catalog, at the start of every session.
//!
//! Either may have gone back in time, and a copy of a folder looks just like the folder. So the node
//! assumes nothing: it declares what it has and is not listed for, and reports what it lacks.

use std::sync::Arc;

use isobar_store::{Error, Store};
use isobar_types::Chunk;
use tracing::{debug, info, warn};

use super::{
    damage::{partition_sound, verify},
    error::Result,
    listing::{CatalogListing, DiskListing},
    reporter::HoldingsReporter,
    salvager::Salvager,
};
use crate::{
    catalog::{Catalog, Change, ChunkDescriptions, ChunkFilter},
    cluster::{HeartbeatSignal, SessionTracker},
    storage::{Disk, ReconcileState, SetAside},
};

/// Makes the catalog list this node on just the chunks that it has.
pub(crate) struct Reconciler {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) reconcile: Arc<ReconcileState>,
    pub(crate) reporter: HoldingsReporter,
    pub(crate) salvager: Salvager,
    pub(crate) session: Arc<SessionTracker>,
}

impl Reconciler {
    /// Returns whether the disk has been reconciled in this session.
    pub(super) async fn reconcile(&self) -> Result<bool> {
        if self.reconcile.is_reconciled(self.session.current()?.session) {
            return Ok(true);
        }
        // It is begun now, so that it is refused if the session ends meanwhile.
        let write = self.session.begin_write()?;
        let Some(keeps_unknown) = self.reconcile.keeps_unknown(write.id().session) else {
            return Ok(false);
        };
        let (found, set_aside) = self.declare_unlisted(keeps_unknown).await?;
        let (set_aside_chunks, set_aside_bytes) = set_aside.size();
        self.reconcile.replace_set_aside(set_aside);
        // What cannot be salvaged now is reported as lost below, and looked for again later.
        if let Err(error) = self.salvager.salvage().await {
            debug!(error = error.to_string(), "the salvage must wait");
        }
        let missing = self.report_missing(keeps_unknown).await?;
        if missing > 0 {
            warn!(
                chunks = missing,
                "the disk lacks chunks that the catalog lists on it: one of the two has gone back in time, or the disk is failing"
            );
        }
        if set_aside_chunks > 0 {
            warn!(
                chunks = set_aside_chunks,
                bytes = set_aside_bytes,
                "chunks that the catalog does not know are set aside"
            );
            // Status should show them by the time that it calls the node reconciled.
            self.heartbeat.refresh().await;
        }
        self.reporter
            .commit_as(&write, Change::Reconciled { has_set_aside: set_aside_chunks > 0 })
            .await?;
        self.reconcile.record_reconciled(write.id().session);
        info!(found, missing, "disk reconciled with the catalog");
        Ok(true)
    }

    /// Returns how many chunks it declared, and the unknown ones if those are to be kept.
    async fn declare_unlisted(&self, keeps_unknown: bool) -> Result<(usize, SetAside)> {
        let (mut found, mut set_aside, mut set_aside_bytes) = (0, Vec::new(), 0);
        let mut listing = DiskListing::new();
        while let Some(chunks) = listing.next(&self.disk).await? {
            let ChunkDescriptions { records, mut unknown } =
                self.catalog.describe(&chunks, ChunkFilter::NotListedHere).await?;
            let (sound, _) = partition_sound(&self.disk, records, verify).await?;
            found += sound.len();
            self.reporter.declare(&sound).await?;

            unknown.retain(|_| keeps_unknown);
            set_aside.extend(&unknown);
            let sizes = self.disk.with_store(move |store| {
                unknown.into_iter().map(|id| Ok(store.stored_bytes(id)?)).sum::<Result<u64>>()
            });
            set_aside_bytes += sizes.await?;
        }
        // A salvage takes only what is listed here, and checks it.
        if let Some(database) = self.disk.with_store(Store::damaged_database).await? {
            self.reporter.declare(&database.list()).await?;
        }
        Ok((found, SetAside::new(set_aside, set_aside_bytes)))
    }

    /// Returns how many of the chunks that the catalog lists here are not. Digests are compared only
    /// after a rollback, since that opens every file. At other times reads and scrubs see to them.
    async fn report_missing(&self, compares_digests: bool) -> Result<usize> {
        let check = move |store: &Store, &Chunk { id, digest, .. }: &Chunk| {
            if compares_digests {
                store.read(id, digest, 0..0).map(drop)
            } else if store.stored_bytes(id)? == 0 {
                Err(Error::Missing(id))
            } else {
                Ok(())
            }
        };
        let (mut listing, mut missing) = (CatalogListing::new(&*self.catalog, None), 0);
        while let Some(chunks) = listing.next().await? {
            let (damaged, others) = chunks.into_iter().partition(|chunk| chunk.damaged);
            let (sound_again, _) = partition_sound(&self.disk, damaged, verify).await?;
            self.reporter.declare(&sound_again).await?;
            let (_, lost) = partition_sound(&self.disk, others, check).await?;
            missing += lost.len();
            self.reporter.report_lost(lost).await?;
        }
        Ok(missing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        testing::{ME, TestNode},
        wiring,
    };

    #[tokio::test]
    async fn after_a_rollback_chunks_are_declared_reported_lost_or_set_aside() {
        let node = TestNode::with_peers(&["b"]);
        let lacking = node.add_file("b/lacking", 1, &["bytes"], &[1, 2]).chunks[0].id;
        node.add_file("b/unlisted", 2, &["bytes"], &[2]);
        let (unlisted, unknown) = (node.store(2, "bytes").await, node.store(3, "bytes").await);
        let reconciler = wiring::reconciler(&node);
        assert!(!reconciler.reconcile().await.unwrap(), "no heartbeat has said what to keep");

        node.storage.reconcile.handle_heartbeat(ME, true, true);
        assert!(reconciler.reconcile().await.unwrap() && reconciler.reconcile().await.unwrap());
        let expected = [
            Change::ReportFound(vec![unlisted]),
            Change::ReportLost(vec![lacking]),
            Change::Reconciled { has_set_aside: true },
        ];
        assert_eq!(node.fake_catalog.state().changes, expected);
        assert_eq!(node.storage.reconcile.set_aside().chunks(), [unknown]);
    }
}
