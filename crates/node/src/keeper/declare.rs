//! Telling a catalog that was restored from a backup of every chunk on the disk.

use isobar_proto::{
    id_list,
    v1::{
        self,
        commit_request::{Change, Chunks},
    },
};
use isobar_store::Store;
use isobar_types::ChunkId;
use tonic::Status;
use tracing::info;

use super::reclaim::disk_failed;
use crate::Node;

/// Chunks in one commit.
const BATCH: usize = 4096;

impl Node {
    pub(super) async fn declare_chunks(&self) -> Result<bool, Status> {
        if !self.chores.owes_declaration() {
            return Ok(false);
        }
        for shard in 0..=u8::MAX {
            let listed = self.disk.with_store(move |store| store.list(shard)).await;
            self.declare(&listed.map_err(disk_failed)?).await?;
        }
        // A salvage takes only what is listed here.
        if let Some(wreck) = self.disk.with_store(Store::wreck).await.map_err(disk_failed)? {
            self.declare(&wreck.list()).await?;
        }
        self.commit_for_certain(Change::Reconciled(v1::Empty {})).await?;
        self.pulse.refresh().await;
        self.chores.note_declared();
        info!("chunks declared to the restored catalog");
        Ok(false)
    }

    async fn declare(&self, chunks: &[ChunkId]) -> Result<(), Status> {
        for chunks in chunks.chunks(BATCH) {
            let chunks = id_list(chunks.iter().copied());
            self.commit_for_certain(Change::Declare(Chunks { chunks })).await?;
        }
        Ok(())
    }
}
