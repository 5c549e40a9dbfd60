//! Getting this node's small chunks back out of a database that was found damaged.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use isobar_daemon::blocking;
use isobar_store::{DamagedDatabase, SMALL_CHUNK_BYTES, Store};
use isobar_types::Chunk;
use tracing::{info, warn};

use super::{
    damage::{DamageChecker, verify},
    error::Result,
    listing::CatalogListing,
};
use crate::{
    catalog::Catalog,
    storage::{Disk, HashedChunk, LocalChunks},
};

/// This many chunks share one sync. No more than this are reported unreadable at once.
const BATCH: usize = 512;

/// A database with the last copy of a damaged chunk stays, so it is looked at less and less often.
const LONGEST_PAUSE: Duration = Duration::from_hours(24);
const LONGEST_RETRY: Duration = Duration::from_mins(1);

/// Copies what is sound from a damaged database into the new one, and then removes it.
pub(crate) struct Salvager {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) checker: DamageChecker,
    pub(crate) chunks: Arc<LocalChunks>,
    pub(crate) disk: Arc<Disk>,
}

/// When the next salvage is due, if any is.
pub(super) struct SalvageSchedule {
    due: Option<Instant>,
    pause: Duration,
}

impl SalvageSchedule {
    pub(super) fn new() -> Self {
        Self { due: Some(Instant::now()), pause: Duration::from_secs(1) }
    }
}

impl Salvager {
    pub(super) async fn salvage_if_due(&self, schedule: &mut SalvageSchedule) -> Result<()> {
        if schedule.due.is_some_and(|due| due <= Instant::now()) {
            let is_done = self.salvage().await;
            let longest = if is_done.is_ok() { LONGEST_PAUSE } else { LONGEST_RETRY };
            schedule.pause = longest.min(2 * schedule.pause);
            schedule.due = (!matches!(is_done, Ok(true))).then(|| Instant::now() + schedule.pause);
            is_done?;
        }
        Ok(())
    }

    /// Returns whether the database is gone, as it is once every small chunk that is listed here can be read.
    pub(super) async fn salvage(&self) -> Result<bool> {
        let Some(database) = self.disk.with_store(Store::damaged_database).await? else {
            return Ok(true);
        };
        let database = Arc::new(database);
        let (mut listing, mut missing, mut lost) =
            (CatalogListing::new(&*self.catalog, None), 0, 0);
        while let Some(mut chunks) = listing.next().await? {
            let unreadable = self.disk.with_store(|store| {
                chunks.retain(|chunk| {
                    (chunk.length as usize) < SMALL_CHUNK_BYTES && verify(store, chunk).is_err()
                });
                chunks
            });
            for chunks in unreadable.await.chunks(BATCH) {
                missing += chunks.len();
                lost += self.recover(&database, chunks).await?;
            }
        }
        if missing > 0 {
            let recovered = missing - lost;
            warn!(recovered, lost, "the database of small chunks was damaged: check the disk");
        }
        if lost == 0 {
            blocking(move || database.discard()).await?;
            info!("the damaged database has been removed");
        }
        Ok(lost == 0)
    }

    /// Returns how many could not be recovered. The catalog is told of those, so that they are repaired.
    async fn recover(&self, database: &Arc<DamagedDatabase>, chunks: &[Chunk]) -> Result<usize> {
        let mut sound = Vec::new();
        for &Chunk { id, digest, .. } in chunks {
            let database = database.clone();
            for data in blocking(move || database.candidates(id)).await? {
                if let Ok(chunk) = HashedChunk::verified(id, digest, data).await {
                    sound.push(chunk);
                    break;
                }
            }
        }
        let lost = chunks.len() - sound.len();
        self.chunks.store_all(sound).await?;
        for chunk in chunks {
            self.checker.check(chunk).await?;
        }
        self.checker.report_unreadable().await?;
        Ok(lost)
    }
}
