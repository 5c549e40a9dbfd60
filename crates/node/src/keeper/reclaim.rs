//! Deleting chunks of files that were deleted, replaced, abandoned or moved away.
//!
//! Hints and sweeps only raise doubts. A chunk goes when the catalog, asked just before, calls it garbage.

use std::{
    collections::BTreeSet,
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use isobar_proto::{chunk_ids, id_list, v1};
use isobar_types::ChunkId;
use tonic::Status;
use tracing::info;

use super::chores::Doubt;
use crate::{Node, coordinator::Patience};

/// Chunks asked about at once.
const BATCH: usize = 4096;

/// The whole disk is checked this often, for hints that were lost on the way.
const SWEEP_PERIOD: Duration = Duration::from_hours(1);

/// A pass over every chunk on the disk.
#[derive(Default)]
pub(super) struct Sweep {
    shards_left: Option<RangeInclusive<u8>>,
    began: Option<Instant>,
}

pub(super) struct Verdicts {
    pub(super) garbage: BTreeSet<ChunkId>,
    pub(super) undecided: BTreeSet<ChunkId>,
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

    pub(super) async fn judge(
        &self,
        chunks: impl Iterator<Item = ChunkId>,
    ) -> Result<Verdicts, Status> {
        let request =
            &v1::JudgeRequest { caller: self.ledger.standing()?.caller(), chunks: id_list(chunks) };
        let answer = self
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.judge(request.clone()).await })
            .await?;
        Ok(Verdicts {
            garbage: chunk_ids(&answer.garbage)?.into_iter().collect(),
            undecided: chunk_ids(&answer.undecided)?.into_iter().collect(),
        })
    }

    async fn resolve(&self, doubts: &[Doubt]) -> Result<(), Status> {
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
            if !doomed.is_empty() {
                let doomed: Vec<ChunkId> = doomed.iter().map(|doubt| doubt.chunk).collect();
                let bytes = self
                    .disk
                    .with_store(move |store| store.delete(&doomed))
                    .await
                    .map_err(disk_failed)?;
                if bytes > 0 {
                    info!(bytes, "space reclaimed");
                }
            }
        }
        Ok(())
    }

    /// The next chunks of the sweep, if one is under way or due.
    async fn sweep_on(&self, sweep: &mut Sweep) -> Result<Vec<Doubt>, Status> {
        if self.chores.is_crowded() {
            return Ok(Vec::new());
        }
        if sweep.shards_left.is_none()
            && (self.chores.take_sweep()
                || sweep.began.is_none_or(|began| began.elapsed() > SWEEP_PERIOD))
        {
            *sweep = Sweep { shards_left: Some(0..=u8::MAX), began: Some(Instant::now()) };
        }
        let Some(mut shards) = sweep.shards_left.take() else { return Ok(Vec::new()) };
        let listed = self.disk.with_store(move |store| {
            let mut chunks = Vec::new();
            while chunks.len() < BATCH
                && let Some(shard) = shards.next()
            {
                chunks.extend(store.list(shard)?);
            }
            Ok((chunks, shards))
        });
        let (chunks, shards) = listed.await.map_err(disk_failed)?;
        sweep.shards_left = Some(shards).filter(|shards| !shards.is_empty());
        Ok(chunks.into_iter().map(|chunk| Doubt { chunk, condemned: false }).collect())
    }
}

pub(super) fn disk_failed(error: isobar_store::Error) -> Status {
    Status::internal(error.to_string())
}
