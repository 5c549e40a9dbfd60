//! Writing a file or a part of one: stream its chunks to their nodes, then commit its record.

mod briefing;
mod commit;
mod cutter;
mod keep;
mod mend;
mod place;

use std::{collections::VecDeque, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::{FutureExt, Stream};
use isobar_placement::{Spreader, chunk_length};
use isobar_proto::{computing, detached};
use isobar_types::{
    ChunkId, FilePath,
    limits::{LARGE_FILE_BYTES, MAX_FILE_BYTES},
};
use md5::{Digest, Md5};
use tonic::Status;

pub(crate) use self::briefing::Briefings;
pub use self::commit::Staged;
use self::{cutter::Cutter, keep::Keepable, place::Placing};
use crate::{MAX_CHUNKS_AHEAD, Node, WINDOW_BYTES};

/// An upload is taken to have at least this many parts, when choosing the length of chunks.
const LIKELY_PARTS: u32 = 4;

impl Node {
    /// Gets the bytes of a file, or of its part with the number `part`, synced on enough nodes.
    /// `data` must end in an error unless all of them have arrived.
    pub(crate) async fn stage(
        self: &Arc<Self>,
        path: FilePath,
        part: Option<u32>,
        expected_size: u64,
        data: impl Stream<Item = Result<Bytes, Status>> + Send + Unpin,
    ) -> Result<Staged, Status> {
        check_size(expected_size)?;
        let (began, mut cutter) = (Instant::now(), Cutter::new(data));
        let mut window = self.reserve_window(LARGE_FILE_BYTES as u64).await?;
        let known_bytes = cutter.fill(LARGE_FILE_BYTES).await?;
        let is_large = known_bytes >= LARGE_FILE_BYTES;
        if is_large {
            // Given back first, so that puts waiting for more room cannot hold all there is.
            drop(window);
            window = self.reserve_window(WINDOW_BYTES as u64).await?;
        }
        let group = if part.is_some() { path.own_group() } else { path.group(known_bytes as u64) };
        let briefing = self.briefing(&group).await?;
        let mut placing = Arc::new(Placing::new(self.clone(), group.bucket(), briefing.clone()));

        let write = self.ledger.begin_write()?;
        let mut spreader = Spreader::new(briefing.target.clone(), fastrand::u64(..));
        let file_size =
            expected_size * u64::from(part.map_or(1, |number| number.max(LIKELY_PARTS)));
        let length_at =
            |offset| if is_large { chunk_length(offset, file_size) } else { LARGE_FILE_BYTES };
        let (mut chunks, mut size) = (Vec::new(), 0);
        let window = Arc::new(window);
        let mut keepable =
            part.is_none().then(|| Keepable::if_read_here(self, &path, &window)).flatten();
        let (mut sending, mut hashing) =
            (VecDeque::new(), std::future::ready(Md5::new()).left_future());
        while let Some(bytes) = cutter.next(length_at(size)).await? {
            let id = ChunkId { write: write.id(), offset: size };
            size += bytes.len() as u64;
            check_size(size)?;
            keepable = keepable.and_then(|keepable| keepable.with(&bytes, size));
            if placing.briefing.rules_revision < self.keys.lock().revision {
                placing = Arc::new(placing.rebriefed(self.briefing(&group).await?));
            }
            let wanted = spreader.deal(bytes.len());
            // Detached, so that a slow client does not let the calls to holders time out.
            sending.push_back(detached(placing.clone().place(id, bytes.clone(), wanted)));
            let md5 = hashing.await;
            hashing = computing(bytes.len(), move || md5.chain_update(bytes)).right_future();
            while sending.len() >= (WINDOW_BYTES / length_at(size)).min(MAX_CHUNKS_AHEAD)
                && let Some(oldest) = sending.pop_front()
            {
                chunks.push(oldest.await?);
            }
        }
        for rest in sending {
            chunks.push(rest.await?);
        }
        let md5 = u128::from_be_bytes(hashing.await.finalize().into());
        let node = self.clone();
        Ok(Staged { node, write, path, group, placing, chunks, keepable, size, md5, began })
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
