//! Reading every chunk that the catalog lists here, to find damage before a client does.

use std::{convert::Infallible, sync::Arc, time::Duration};

use isobar_types::{ChunkId, ScrubResult};
use tracing::{debug, info};

use super::{damage::DamageChecker, error::Result, listing::CatalogListing};
use crate::{
    catalog::{Catalog, Change},
    cluster::{ClusterConfig, HeartbeatSignal, SessionTracker},
    storage::{Disk, MaintenanceQueue},
};

/// The background scrub notes its place after about this much time, so that restarts do not keep it from finishing.
const MARK_PERIOD: Duration = Duration::from_mins(1);

/// Shorter pauses are saved up, since a timer cannot keep them.
const LEAST_PAUSE: Duration = Duration::from_millis(20);

/// A longer pause would only leave the list to go stale, and a small store unchecked.
const LONGEST_PAUSE: Duration = Duration::from_hours(1);

/// The task that scrubs: slowly in the background, and at full speed when an operator asks.
pub(crate) struct Scrubber {
    pub(crate) period: Duration,
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) checker: DamageChecker,
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) disk: Arc<Disk>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) session: Arc<SessionTracker>,
}

impl Scrubber {
    pub(crate) async fn run(self) -> Infallible {
        let mut requested = self.queue.requested_scrub();
        loop {
            let request = *requested.borrow_and_update();
            let pass = async {
                match request {
                    Some(number) => self.scrub_now(number).await,
                    None => self.scrub_slowly().await,
                }
            };
            tokio::select! {
                _ = requested.changed() => {}
                passed = pass => {
                    passed.unwrap_or_else(|error| debug!(error = error.to_string(), "the scrub must wait"));
                    tokio::time::sleep(self.config.timing().heartbeat).await;
                }
            }
        }
    }

    async fn scrub_now(&self, number: u64) -> Result<()> {
        let mut totals = ScrubResult { number, ..ScrubResult::default() };
        let mut listing = CatalogListing::new(&*self.catalog, None);
        while let Some(chunks) = listing.next().await? {
            for chunk in chunks {
                totals.chunks += 1;
                totals.bytes += u64::from(chunk.length);
                if !self.checker.check(&chunk).await? {
                    totals.damaged += 1;
                    if totals.damaged.is_multiple_of(256) {
                        self.until_damage_is_reported().await;
                    }
                }
            }
        }
        self.until_damage_is_reported().await;
        let ScrubResult { chunks, bytes, damaged, .. } = totals;
        info!(chunks, bytes, damaged, "scrub complete");
        self.catalog.commit(&self.session.begin_write()?, &Change::Scrubbed(totals)).await?;
        self.heartbeat.refresh().await;
        Ok(())
    }

    /// One pass, or the rest of one, paced to take the period for the whole disk.
    async fn scrub_slowly(&self) -> Result<()> {
        let mark = self.disk.with_store(|store| store.scrub_mark()).await;
        let (mut owed, mut unmarked, mut has_any) =
            (Duration::ZERO, Duration::ZERO, mark.is_some());
        let mut listing = CatalogListing::new(&*self.catalog, mark);
        while let Some(chunks) = listing.next().await? {
            let used_bytes = self.disk.usage().await.0;
            for chunk in chunks {
                owed += self
                    .period
                    .mul_f64(f64::from(chunk.length) / used_bytes.max(chunk.length.into()) as f64);
                if owed >= LEAST_PAUSE {
                    let pause = std::mem::take(&mut owed).min(LONGEST_PAUSE);
                    tokio::time::sleep(pause).await;
                    unmarked += pause;
                }
                self.checker.check(&chunk).await?;
                has_any = true;
                if unmarked >= MARK_PERIOD {
                    unmarked = Duration::ZERO;
                    self.mark(Some(chunk.id)).await;
                }
            }
        }
        if has_any {
            self.mark(None).await;
        } else {
            tokio::time::sleep(self.period.min(LONGEST_PAUSE)).await;
        }
        Ok(())
    }

    async fn until_damage_is_reported(&self) {
        while self.queue.has_unreadable() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    async fn mark(&self, place: Option<ChunkId>) {
        if let Err(error) = self.disk.with_store(move |store| store.set_scrub_mark(place)).await {
            debug!(%error, "the scrub's place could not be noted");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{testing::TestNode, wiring};

    #[tokio::test]
    async fn a_requested_scrub_ends_only_after_its_damage_has_been_reported() {
        let node = TestNode::with_peers(&[]);
        node.add_file("b/sound", 1, &["bytes"], &[1]);
        node.add_file("b/other", 2, &["bytes"], &[1]);
        node.store(1, "bytes").await;
        let damaged = node.store(2, "BYTES").await;
        let (scrubber, checker) = (wiring::scrubber(&node), wiring::damage_checker(&node));
        let report = async {
            while !node.storage.queue.has_unreadable() {
                tokio::task::yield_now().await;
            }
            checker.report_unreadable().await
        };
        tokio::try_join!(scrubber.scrub_now(7), report).unwrap();
        let totals = ScrubResult { number: 7, chunks: 2, bytes: 10, damaged: 1 };
        assert_eq!(
            node.fake_catalog.state().changes,
            [Change::ReportLost(vec![damaged]), Change::Scrubbed(totals)]
        );
    }
}
