//! Taking in a write: cutting it into chunks, hashing them, and sending several at a time.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::{FutureExt, Stream};
use isobar_daemon::{computing, detached};
use isobar_placement::{HolderSelector, chunk_length};
use isobar_types::{
    ChecksumScheme, ChunkId, FilePath, Headers, Upload, UploadId,
    limits::{LARGE_FILE_BYTES, MAX_FILE_BYTES},
    unix_ms,
};
use md5::{Digest, Md5};

use super::{
    chunker::Chunker,
    commit::{Committer, Staged},
    error::{StageError, WriteError},
    guest_copy::GuestCopy,
    replicator::{ChunkReplicator, WriteContext},
    rules::WriteRulesCache,
};
use crate::{
    catalog::{Catalog, Change},
    cluster::SessionTracker,
    error::CallError,
    guests::GuestManager,
    limits::{Limits, WINDOW_BYTES, chunks_ahead},
    storage::HashedChunk,
};

/// An upload is taken to have at least this many parts, when choosing the length of chunks.
const LIKELY_PARTS: u32 = 4;

/// Makes clients' changes: those that bring bytes, and those that only change the catalog.
pub(crate) struct Writer {
    pub(crate) catalog: Arc<dyn Catalog>,
    pub(crate) committer: Arc<Committer>,
    pub(crate) guests: Arc<GuestManager>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) replicator: Arc<ChunkReplicator>,
    pub(crate) rules: Arc<WriteRulesCache>,
    pub(crate) session: Arc<SessionTracker>,
}

impl Writer {
    /// Gets the bytes of a file, or of its part with the number `part`, synced on enough nodes.
    /// `data` must end in an error unless all of them have arrived.
    pub(crate) async fn stage<E>(
        &self,
        path: FilePath,
        part: Option<u32>,
        expected_size: u64,
        data: impl Stream<Item = Result<Bytes, E>> + Send + Unpin,
    ) -> Result<Staged, StageError<E>> {
        check_size(expected_size)?;
        let (began, mut chunker) = (Instant::now(), Chunker::new(data));
        let mut window = self.limits.reserve_window(LARGE_FILE_BYTES as u64).await?;
        let known_bytes = chunker.fill(LARGE_FILE_BYTES).await.map_err(StageError::Body)?;
        let is_large = known_bytes >= LARGE_FILE_BYTES;
        if is_large {
            // It is given back first, so that puts waiting for more room cannot hold all there is.
            drop(window);
            window = self.limits.reserve_window(WINDOW_BYTES as u64).await?;
        }
        let group = if part.is_some() { path.own_group() } else { path.group(known_bytes as u64) };
        let mut context =
            Arc::new(WriteContext::new(group.bucket(), self.rules.get(&group).await?));

        let write = self.session.begin_write()?;
        let mut selector = HolderSelector::new(context.rules.target.clone(), fastrand::u64(..));
        let file_size =
            expected_size * u64::from(part.map_or(1, |number| number.max(LIKELY_PARTS)));
        let length_at =
            |offset| if is_large { chunk_length(offset, file_size) } else { LARGE_FILE_BYTES };
        let window = Arc::new(window);
        let may_keep = part.is_none() && self.guests.has_readers(&path);
        let mut guest_copy = may_keep.then(|| GuestCopy::new(window.clone()));
        let (mut chunks, mut size, mut sending) = (Vec::new(), 0, VecDeque::new());
        let mut hashing = std::future::ready(Md5::new()).left_future();
        loop {
            let Some(bytes) = chunker.next(length_at(size)).await.map_err(StageError::Body)? else {
                break;
            };
            let id = ChunkId { write: write.id(), offset: size };
            size += bytes.len() as u64;
            check_size(size)?;
            guest_copy = guest_copy.and_then(|copy| copy.with(&bytes, size));
            if self.rules.are_outdated(&context.rules) {
                context = Arc::new(context.with_rules(self.rules.get(&group).await?));
            }
            let (replicator, context, data) =
                (self.replicator.clone(), context.clone(), bytes.clone());
            let wanted = selector.select(bytes.len());
            // It is detached, so that a slow client does not let the calls to holders time out.
            sending.push_back(detached(async move {
                replicator.replicate(&context, &HashedChunk::new(id, data).await, &wanted).await
            }));
            let md5 = hashing.await;
            hashing = computing(bytes.len(), move || md5.chain_update(bytes)).right_future();
            while sending.len() >= chunks_ahead(length_at(size))
                && let Some(oldest) = sending.pop_front()
            {
                chunks.push(oldest.await?);
            }
        }
        for rest in sending {
            chunks.push(rest.await?);
        }
        let md5 = u128::from_be_bytes(hashing.await.finalize().into());
        let committer = self.committer.clone();
        Ok(Staged { committer, write, path, group, context, chunks, guest_copy, size, md5, began })
    }

    pub(crate) async fn begin_upload(
        &self,
        path: FilePath,
        headers: Headers,
        scheme: Option<ChecksumScheme>,
    ) -> Result<UploadId, CallError> {
        let write = self.session.begin_write()?;
        let id = UploadId { began_unix_ms: unix_ms(), write: write.id() };
        let upload = Upload { path, id, headers, scheme };
        self.catalog.commit(&write, &Change::BeginUpload(upload)).await.map(|()| id)
    }

    /// Commits a change that brings no bytes, such as a deletion.
    pub(crate) async fn commit(&self, change: Change) -> Result<(), CallError> {
        self.catalog.commit(&self.session.begin_write()?, &change).await
    }
}

fn check_size(size: u64) -> Result<(), WriteError> {
    if size <= MAX_FILE_BYTES { Ok(()) } else { Err(WriteError::TooLarge) }
}

#[cfg(test)]
mod tests {
    use futures::stream;
    use isobar_types::Condition;

    use super::*;
    use crate::{
        error::{Classified, ErrorKind},
        testing::{Behaviour, TestNode},
        wiring,
    };

    type Body = [Result<Bytes, &'static str>; 2];

    const BODY: Body = [Ok(Bytes::from_static(b"by")), Ok(Bytes::from_static(b"tes"))];

    /// The target is on nodes 1 and 2, and two copies are required.
    async fn stage(node: &TestNode, body: Body) -> Result<Staged, StageError<&'static str>> {
        wiring::writer(node).stage("b/k".parse().unwrap(), None, 5, stream::iter(body)).await
    }

    async fn committed_holders(node: &TestNode, staged: Staged) -> Vec<u32> {
        staged.commit(None, Headers::new(), &Condition::Anything).await.unwrap();
        let Some(Change::Put { stored, .. }) = node.fake_catalog.state().changes.pop() else {
            panic!("no put")
        };
        stored.chunks[0].holders.iter().map(|holder| holder.0).collect()
    }

    #[tokio::test]
    async fn a_write_goes_round_a_holder_that_fails_and_is_refused_with_too_few() {
        let node = TestNode::with_peers(&["b", "c"]);
        assert_eq!(committed_holders(&node, stage(&node, BODY).await.unwrap()).await, [1, 2]);
        node.fake_peers.set_behaviour(2, Behaviour::Fails(ErrorKind::Internal));
        assert_eq!(committed_holders(&node, stage(&node, BODY).await.unwrap()).await, [1, 3]);
        node.fake_peers.set_behaviour(3, Behaviour::Fails(ErrorKind::Internal));
        let Err(StageError::Write(error)) = stage(&node, BODY).await else {
            panic!("it was staged")
        };
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert!(error.to_string().starts_with("the bucket needs 2 copies and 1 could be written"));
    }

    #[tokio::test]
    async fn a_site_that_is_forbidden_before_the_commit_is_replaced() {
        let node = TestNode::with_peers(&["b", "c"]);
        let staged = stage(&node, BODY).await.unwrap();
        node.fake_catalog.state().forbidden_sites = vec!["b".into()];
        node.fake_catalog.state().refusals = vec![ErrorKind::HoldersOutdated];
        assert_eq!(committed_holders(&node, staged).await, [1, 3]);
    }

    #[tokio::test]
    async fn a_body_that_fails_leaves_no_write_pending() {
        let node = TestNode::with_peers(&["b"]);
        let staged = stage(&node, [Ok("by".into()), Err("cut off")]).await;
        assert!(matches!(staged, Err(StageError::Body("cut off"))));
        assert!(node.cluster.session.settled().unwrap().1.is_empty());
    }
}
