//! Reading every chunk that the catalog lists here, to find damage before a client does.

use std::{convert::Infallible, sync::Arc, time::Duration};

use isobar_proto::{
    chunk_id, collect, id_list,
    v1::{
        self,
        commit_request::{Change, Chunks, Scrubbed},
    },
};
use isobar_types::{Chunk, ChunkId};
use tonic::Status;
use tracing::{debug, info};

use crate::{Node, coordinator::Patience};

/// The background scrub notes its place after about this much time, so that restarts do not keep it from finishing.
const MARK_PERIOD: Duration = Duration::from_mins(1);

/// Shorter pauses are saved up, since a timer cannot keep them.
const LEAST_PAUSE: Duration = Duration::from_millis(20);

impl Node {
    pub(crate) async fn scrub(self: Arc<Self>) -> Infallible {
        let mut wanted = self.scrub_wanted.subscribe();
        loop {
            let request = *wanted.borrow_and_update();
            let pass = async {
                match request {
                    Some(number) => self.scrub_now(number).await,
                    None => self.scrub_slowly().await,
                }
            };
            tokio::select! {
                _ = wanted.changed() => {}
                passed = pass => {
                    passed.unwrap_or_else(|status| debug!(error = status.message(), "the scrub must wait"));
                    tokio::time::sleep(self.policy().timing.heartbeat).await;
                }
            }
        }
    }

    async fn scrub_now(&self, number: u64) -> Result<(), Status> {
        let (mut tally, mut after) = (Scrubbed { number, ..Scrubbed::default() }, None);
        while let (chunks, next @ Some(_)) = self.held_after(after).await? {
            for chunk in chunks {
                tally.chunks += 1;
                tally.bytes += u64::from(chunk.length);
                if !self.check(&chunk).await? {
                    tally.damaged += 1;
                    if tally.damaged.is_multiple_of(256) {
                        self.await_keeper().await;
                    }
                }
            }
            after = next;
        }
        self.await_keeper().await;
        info!(
            chunks = tally.chunks,
            bytes = tally.bytes,
            damaged = tally.damaged,
            "scrub complete"
        );
        self.commit(&self.ledger.begin_write()?, &Change::Scrubbed(tally)).await?;
        self.pulse.refresh().await;
        Ok(())
    }

    /// One pass, or the rest of one, paced to take `scrub_period` for the whole disk.
    async fn scrub_slowly(&self) -> Result<(), Status> {
        let mut after = self.disk.with_store(|store| store.scrub_mark()).await;
        let (mut owed, mut unmarked, mut has_any) =
            (Duration::ZERO, Duration::ZERO, after.is_some());
        while let (chunks, next @ Some(_)) = self.held_after(after).await? {
            let used_bytes = self.disk.usage().await.0;
            for chunk in chunks {
                owed += self
                    .settings
                    .scrub_period
                    .mul_f64(f64::from(chunk.length) / used_bytes.max(chunk.length.into()) as f64);
                // A longer pause would only leave the list to go stale, and a small store unchecked.
                if owed >= LEAST_PAUSE {
                    let pause = std::mem::take(&mut owed).min(Duration::from_hours(1));
                    tokio::time::sleep(pause).await;
                    unmarked += pause;
                }
                self.check(&chunk).await?;
                has_any = true;
                if unmarked >= MARK_PERIOD {
                    unmarked = Duration::ZERO;
                    self.mark(Some(chunk.id)).await;
                }
            }
            after = next;
        }
        if has_any {
            self.mark(None).await;
        } else {
            tokio::time::sleep(self.settings.scrub_period.min(Duration::from_hours(1))).await;
        }
        Ok(())
    }

    /// Whether the chunk is sound. The keeper looks into one that is not, since it may only have moved away.
    pub(crate) async fn check(&self, chunk: &Chunk) -> Result<bool, Status> {
        let Chunk { id, digest, .. } = *chunk;
        let is_sound = self.disk.with_store(move |store| store.verify(id, digest).is_ok()).await;
        if !is_sound {
            self.chores.note_unreadable(id);
        } else if chunk.damaged {
            self.commit(
                &self.ledger.begin_write()?,
                &Change::Declare(Chunks { chunks: id_list([id]) }),
            )
            .await?;
        }
        Ok(is_sound)
    }

    /// The next chunks that the catalog lists here, and where to go on from, unless that was the end.
    pub(crate) async fn held_after(
        &self,
        after: Option<ChunkId>,
    ) -> Result<(Vec<Chunk>, Option<ChunkId>), Status> {
        let request = &v1::ListHeldRequest {
            caller: self.ledger.standing()?.caller(),
            after: after.map(|id| id.to_bytes().into()),
        };
        let page =
            self.coordinator
                .ask(Patience::USUAL, |mut client| async move {
                    client.list_held(request.clone()).await
                })
                .await?;
        Ok((collect(page.chunks)?, page.next.as_deref().map(chunk_id).transpose()?))
    }

    async fn await_keeper(&self) {
        while self.chores.has_unreadable() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    async fn mark(&self, place: Option<ChunkId>) {
        if let Err(error) = self.disk.with_store(move |store| store.set_scrub_mark(place)).await {
            debug!(%error, "the scrub's place could not be noted");
        }
    }
}
