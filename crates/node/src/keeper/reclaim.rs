//! Deleting chunks of files that were deleted, replaced, abandoned or moved away.
//!
//! Hints and sweeps only raise doubts. A chunk goes when the catalog, asked just before, calls it garbage.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use isobar_proto::{chunk_ids, id_list, required, v1};
use isobar_store::Store;
use isobar_types::ChunkId;
use tonic::Status;
use tracing::info;

use super::{
    chores::Doubt,
    listing::{BATCH, Listing},
};
use crate::{Node, coordinator::Patience};

/// The whole disk is checked this often, for hints that were lost on the way.
const SWEEP_PERIOD: Duration = Duration::from_hours(1);

/// A pass over every chunk on the disk.
#[derive(Default)]
pub(super) struct Sweep {
    listing: Option<Listing>,
    began: Option<Instant>,
}

struct Verdicts {
    garbage: BTreeSet<ChunkId>,
    undecided: BTreeSet<ChunkId>,
}

impl Node {
    /// Returns whether there is more to do at once.
    pub(super) async fn reclaim(&self, sweep: &mut Sweep) -> Result<bool, Status> {
        // Room for writes, or the end of a drain, matters more than a slow read of a file that is gone.
        let timing = self.policy().timing;
        let grace = if self.room.lock().is_pressed() {
            timing.heartbeat.min(timing.reclaim_after)
        } else {
            timing.reclaim_after
        };
        let mut doubts = self.chores.take_doubts(grace, BATCH);
        let resolved = async {
            if doubts.is_empty() {
                doubts = self.sweep_on(sweep).await?;
            }
            self.resolve(&doubts).await
        };
        // Whatever was in hand is found again by a sweep.
        resolved.await.inspect_err(|_| self.chores.note_released(Vec::new(), true))?;
        Ok(doubts.len() >= BATCH)
    }

    /// Gives the room of deleted small chunks back to the disk, when that is due.
    pub(super) async fn compact(&self) -> Result<bool, Status> {
        let bytes = self.disk.with_store(Store::compact).await.map_err(disk_failed)?;
        if bytes > 0 {
            info!(bytes, "the database of small chunks was compacted");
            self.pulse.hurry();
        }
        Ok(false)
    }

    /// The catalog has just said that these are not needed.
    pub(super) async fn delete_chunks(&self, chunks: Vec<ChunkId>) -> Result<(), Status> {
        if chunks.is_empty() {
            return Ok(());
        }
        // A catalog from before this deletion must be known for what it is. But a full disk must be able to empty.
        if let Err(error) = self.save_checkpoint().await
            && !error.is_lack_of_room()
        {
            return Err(disk_failed(error));
        }
        let bytes =
            self.disk.write(move |store| store.delete(&chunks)).await.map_err(disk_failed)?;
        if bytes > 0 {
            info!(bytes, "space reclaimed");
        }
        Ok(())
    }

    async fn judge(&self, chunks: impl Iterator<Item = ChunkId>) -> Result<Verdicts, Status> {
        let standing = self.ledger.standing()?;
        let request = &v1::JudgeRequest { caller: standing.caller(), chunks: id_list(chunks) };
        let answer = self
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.judge(request.clone()).await })
            .await?;
        self.ledger.advance(standing.session, required(answer.position, "position")?);
        Ok(Verdicts {
            garbage: chunk_ids(&answer.garbage)?.into_iter().collect(),
            undecided: chunk_ids(&answer.undecided)?.into_iter().collect(),
        })
    }

    async fn resolve(&self, doubts: &[Doubt]) -> Result<(), Status> {
        let (mut doubts, set_aside) = (doubts.to_vec(), self.inventory.set_aside());
        doubts.retain(|doubt| !set_aside.contains(&doubt.chunk));
        for doubts in doubts.chunks(BATCH) {
            let Verdicts { garbage, undecided } =
                self.judge(doubts.iter().map(|doubt| doubt.chunk)).await?;
            let (doomed, others): (Vec<&Doubt>, _) =
                doubts.iter().partition(|doubt| doubt.condemned && garbage.contains(&doubt.chunk));
            let open = others.into_iter().map(|doubt| Doubt {
                chunk: doubt.chunk,
                condemned: garbage.contains(&doubt.chunk),
            });
            self.chores
                .doubt(open.filter(|doubt| doubt.condemned || undecided.contains(&doubt.chunk)));
            self.delete_chunks(doomed.iter().map(|doubt| doubt.chunk).collect()).await?;
        }
        Ok(())
    }

    /// The next chunks of the sweep, if one is under way or due.
    async fn sweep_on(&self, sweep: &mut Sweep) -> Result<Vec<Doubt>, Status> {
        if self.chores.is_crowded() {
            return Ok(Vec::new());
        }
        if sweep.listing.is_none()
            && (self.chores.take_sweep()
                || sweep.began.is_none_or(|began| began.elapsed() > SWEEP_PERIOD))
        {
            *sweep = Sweep { listing: Some(Listing::default()), began: Some(Instant::now()) };
        }
        let Some(mut listing) = sweep.listing.take() else { return Ok(Vec::new()) };
        let chunks = listing.next(&self.disk).await?.unwrap_or_default();
        sweep.listing = (chunks.len() >= BATCH).then_some(listing);
        Ok(chunks.into_iter().map(|chunk| Doubt { chunk, condemned: false }).collect())
    }
}

pub(super) fn disk_failed(error: isobar_store::Error) -> Status {
    Status::internal(error.to_string())
}
