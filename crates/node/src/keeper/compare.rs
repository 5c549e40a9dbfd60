//! Comparing the disk with the catalog, at the start of every session.
//!
//! Either may have gone back in time, and a copy of a folder looks just like the folder. So the node
//! assumes nothing: it declares what it has and is not listed for, and gives up what it lacks.

use std::sync::Arc;

use isobar_proto::{
    chunk_ids, collect, id_list, required,
    v1::{
        self,
        commit_request::{Change, Chunks, Verified},
    },
};
use isobar_store::{Error, Store};
use isobar_types::{Chunk, ChunkId};
use tonic::Status;
use tracing::{debug, info, warn};

use super::{
    listing::{BATCH, Listing},
    reclaim::disk_failed,
};
use crate::{Node, coordinator::Patience, inventory::SetAside};

/// What the catalog knows of some chunks.
pub(super) struct Description {
    pub(super) records: Vec<Chunk>,
    /// These have no record, and no write that is under way can give them one.
    pub(super) unknown: Vec<ChunkId>,
}

/// Which records a description has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    All,
    NotListedHere,
}

impl Node {
    /// Returns whether that has been done in this session, before which the keeper does nothing else.
    pub(super) async fn compare_with_catalog(self: &Arc<Self>) -> Result<bool, Status> {
        let session = self.ledger.standing()?.session;
        if self.inventory.is_compared(session) {
            return Ok(true);
        }
        // Begun now, so that it is refused if the session ends meanwhile.
        let write = self.ledger.begin_write()?;
        let Some(keeps_unknown) = self.inventory.keeps_unknown(write.id().session) else {
            return Ok(false);
        };
        let (found, set_aside) = self.declare_unlisted(keeps_unknown).await?;
        let (set_aside_chunks, set_aside_bytes) = set_aside.size();
        self.inventory.replace_set_aside(set_aside);
        // What cannot be salvaged now is given up below, and looked for again later.
        if let Err(status) = self.clear_wreck().await {
            debug!(error = status.message(), "the salvage must wait");
        }
        let missing = self.disown_missing(keeps_unknown).await?;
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
            self.pulse.refresh().await;
        }
        let verified = Verified { has_set_aside: set_aside_chunks > 0 };
        self.repeat_until_certain(&write, Change::Verified(verified)).await?;
        self.inventory.note_compared(write.id().session);
        info!(found, missing, "disk compared with the catalog");
        Ok(true)
    }

    /// Deletes what was set aside, once the catalog no longer asks for it to be kept.
    pub(super) async fn free_set_aside(&self) -> Result<bool, Status> {
        let (session, set_aside) = (self.ledger.standing()?.session, self.inventory.set_aside());
        if set_aside.chunks().is_empty() || self.inventory.keeps_unknown(session) != Some(false) {
            return Ok(false);
        }
        for chunks in set_aside.chunks().chunks(BATCH) {
            let unknown = self.describe(chunks, Wanted::NotListedHere).await?.unknown;
            // The answer may be from a catalog that has just replaced the one that gave leave.
            if self.ledger.standing()?.session != session {
                return Ok(false);
            }
            self.delete_chunks(unknown).await?;
        }
        self.inventory.replace_set_aside(SetAside::default());
        self.pulse.hurry();
        Ok(false)
    }

    pub(super) async fn describe(
        &self,
        chunks: &[ChunkId],
        wanted: Wanted,
    ) -> Result<Description, Status> {
        let standing = self.ledger.standing()?;
        let request = &v1::DescribeRequest {
            caller: standing.caller(),
            chunks: id_list(chunks.iter().copied()),
            only_unlisted: wanted == Wanted::NotListedHere,
        };
        let answer = self
            .coordinator
            .ask(
                Patience::USUAL,
                |mut client| async move { client.describe(request.clone()).await },
            )
            .await?;
        self.ledger.advance(standing.session, required(answer.position, "position")?);
        Ok(Description { records: collect(answer.chunks)?, unknown: chunk_ids(&answer.unknown)? })
    }

    /// Returns how many chunks it declared, and the unknown ones if those are to be kept.
    async fn declare_unlisted(&self, keeps_unknown: bool) -> Result<(usize, SetAside), Status> {
        let (mut found, mut set_aside, mut set_aside_bytes) = (0, Vec::new(), 0);
        let mut listing = Listing::default();
        while let Some(chunks) = listing.next(&self.disk).await? {
            let Description { records, mut unknown } =
                self.describe(&chunks, Wanted::NotListedHere).await?;
            let verify = |store: &Store, chunk: &Chunk| store.verify(chunk.id, chunk.digest);
            let (sound, _) = self.sort_by_soundness(records, verify).await?;
            found += sound.len();
            self.declare(&sound).await?;

            unknown.retain(|_| keeps_unknown);
            set_aside.extend(&unknown);
            let sizes = self.disk.with_store(move |store| {
                unknown.into_iter().map(|id| store.stored_bytes(id)).sum::<Result<u64, _>>()
            });
            set_aside_bytes += sizes.await.map_err(disk_failed)?;
        }
        // A salvage takes only what is listed here, and checks it.
        if let Some(wreck) = self.disk.with_store(Store::wreck).await.map_err(disk_failed)? {
            self.declare(&wreck.list()).await?;
        }
        Ok((found, SetAside::new(set_aside, set_aside_bytes)))
    }

    /// Returns how many of the chunks that the catalog lists here are not. Digests are compared only
    /// after a rollback, since that opens every file. At other times reads and scrubs see to them.
    async fn disown_missing(&self, compares_digests: bool) -> Result<usize, Status> {
        let check = move |store: &Store, &Chunk { id, digest, damaged, .. }: &Chunk| match () {
            () if damaged => store.verify(id, digest),
            () if compares_digests => store.read(id, digest, 0..0).map(drop),
            () if store.stored_bytes(id)? == 0 => Err(Error::Missing(id)),
            () => Ok(()),
        };
        let (mut after, mut missing) = (None, 0);
        while let (chunks, next @ Some(_)) = self.held_after(after).await? {
            let (damaged, others) = chunks.into_iter().partition(|chunk| chunk.damaged);
            self.declare(&self.sort_by_soundness(damaged, check).await?.0).await?;
            let (_, lost) = self.sort_by_soundness(others, check).await?;
            missing += lost.len();
            self.disown(lost).await?;
            after = next;
        }
        Ok(missing)
    }

    /// Returns the chunks that pass `check`, and those that it shows to be lost.
    pub(super) async fn sort_by_soundness(
        &self,
        chunks: Vec<Chunk>,
        check: impl Fn(&Store, &Chunk) -> Result<(), Error> + Send + 'static,
    ) -> Result<(Vec<ChunkId>, Vec<ChunkId>), Status> {
        let sort = move |store: &Store| {
            let (mut sound, mut lost) = (Vec::new(), Vec::new());
            for chunk in &chunks {
                match check(store, chunk) {
                    Ok(()) => sound.push(chunk.id),
                    Err(error) if error.is_loss() => lost.push(chunk.id),
                    Err(error) => return Err(error),
                }
            }
            Ok((sound, lost))
        };
        self.disk.with_store(sort).await.map_err(disk_failed)
    }

    /// Tells the catalog that these chunks are not here, so that they are repaired.
    pub(super) async fn disown(&self, chunks: Vec<ChunkId>) -> Result<(), Status> {
        if chunks.is_empty() {
            return Ok(());
        }
        self.metrics.damaged_chunks.inc_by(chunks.len() as u64);
        self.commit_for_certain(Change::Lose(Chunks { chunks: id_list(chunks) })).await
    }

    async fn declare(&self, chunks: &[ChunkId]) -> Result<(), Status> {
        for chunks in chunks.chunks(BATCH) {
            let chunks = id_list(chunks.iter().copied());
            self.commit_for_certain(Change::Declare(Chunks { chunks })).await?;
        }
        Ok(())
    }
}
