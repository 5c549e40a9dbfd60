//! Writing a file: stream its chunks to their nodes, then commit its record.

mod cutter;
mod place;

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Instant, SystemTime},
};

use bytes::Bytes;
use futures::Stream;
use isobar_placement::{Plan, Request, Spreader, chunk_length};
use isobar_proto::{
    detached, required,
    v1::{
        self,
        commit_request::{Change, Put},
    },
};
use isobar_types::{
    ChunkId, File, FilePath, GroupName, Target,
    limits::{LARGE_FILE_BYTES, MAX_FILE_BYTES},
};
use tonic::Status;

use self::{cutter::Cutter, place::Placing};
use crate::{MAX_CHUNKS_AHEAD, Node, WINDOW_BYTES, coordinator::Patience};

impl Node {
    /// `data` must end in an error unless the whole file has arrived.
    pub(crate) async fn put(
        self: &Arc<Self>,
        path: FilePath,
        expected_size: u64,
        data: impl Stream<Item = Result<Bytes, Status>> + Send + Unpin,
    ) -> Result<File, Status> {
        check_size(expected_size)?;
        let mut cutter = Cutter::new(data);
        let mut window = self.reserve_window(LARGE_FILE_BYTES as u64).await?;
        let known_bytes = cutter.fill(LARGE_FILE_BYTES).await?;
        if known_bytes >= LARGE_FILE_BYTES {
            // Given back first, so that puts waiting for more room cannot hold all there is.
            drop(window);
            window = self.reserve_window(WINDOW_BYTES as u64).await?;
        }
        let group = path.group(known_bytes as u64);
        let (placing, target) = self.prepare(&group).await?;

        let write = self.ledger.begin_write()?;
        let mut spreader = Spreader::new(target.clone(), fastrand::u64(..));
        let length_at = move |offset| {
            if known_bytes < LARGE_FILE_BYTES {
                LARGE_FILE_BYTES
            } else {
                chunk_length(offset, expected_size)
            }
        };
        let (mut chunks, mut size) = (Vec::new(), 0);
        let mut sending = VecDeque::new();
        while let Some(bytes) = cutter.next(length_at(size)).await? {
            let id = ChunkId { write: write.id(), offset: size };
            size += bytes.len() as u64;
            check_size(size)?;
            let wanted = spreader.deal(bytes.len());
            // Detached, so that a slow client does not let the calls to holders time out.
            sending.push_back(detached(placing.clone().place(id, bytes, wanted)));
            while sending.len() >= (WINDOW_BYTES / length_at(size)).min(MAX_CHUNKS_AHEAD)
                && let Some(oldest) = sending.pop_front()
            {
                chunks.push(oldest.await?);
            }
        }
        for rest in sending {
            chunks.push(rest.await?);
        }
        drop(window);

        let modified_unix_ms =
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        let file = File { path, version: write.id(), size, modified_unix_ms };
        let put = Put {
            file: Some((&file).into()),
            chunks: chunks.iter().map(Into::into).collect(),
            target: target.copies.iter().map(Into::into).collect(),
        };
        self.commit(&write, &Change::Put(put)).await?;
        self.meter.lock().record_write(
            group,
            Request { chunks: chunks.len(), bytes: size },
            Instant::now(),
        );
        Ok(file)
    }

    pub(crate) async fn delete(&self, path: &FilePath) -> Result<(), Status> {
        self.commit(&self.ledger.begin_write()?, &Change::Delete(path.as_str().into())).await
    }

    /// The rules for a new file of the group, and where its chunks should go.
    async fn prepare(
        self: &Arc<Self>,
        group: &GroupName,
    ) -> Result<(Arc<Placing>, Target), Status> {
        let standing = self.ledger.standing()?;
        let request =
            || v1::PrepareWriteRequest { caller: standing.caller(), group: group.as_str().into() };
        let prepared = self.coordinator.ask(Patience::USUAL, |mut client| async move {
            client.prepare_write(request()).await
        });
        let prepared = prepared.await?;
        let plan: Plan = required(prepared.plan, "plan")?;
        if plan
            .cells
            .iter()
            .flat_map(|cell| &cell.members)
            .any(|&node| node != standing.node() && self.peers.name(node).is_none())
        {
            self.pulse.refresh().await;
        }
        let target = Target { copies: plan.cells.iter().map(|cell| cell.split.clone()).collect() };
        self.arena.lock().learn(group.clone(), plan);
        let placing = Placing::new(
            self.clone(),
            group.bucket(),
            prepared.min_copies as usize,
            prepared.forbidden_sites,
        );
        Ok((Arc::new(placing), target))
    }
}

fn check_size(size: u64) -> Result<(), Status> {
    if size <= MAX_FILE_BYTES {
        return Ok(());
    }
    Err(Status::invalid_argument(format!(
        "a file may have at most {} GiB: split this one",
        MAX_FILE_BYTES >> 30
    )))
}
