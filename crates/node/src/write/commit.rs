//! The step that makes a write count.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use futures::{StreamExt, TryStreamExt, stream};
use isobar_placement::Request;
use isobar_proto::{
    Reason,
    v1::{
        self,
        commit_request::{Change, Put, PutPart},
    },
};
use isobar_types::{
    Checksum, Condition, Details, File, FilePath, GroupName, Headers, Part, UploadId,
    limits::MAX_CHUNK_BYTES, unix_ms,
};
use tonic::Status;

use super::{
    keep::Keepable,
    place::{Placed, Placing},
};
use crate::{Node, WINDOW_BYTES, ledger::Write};

/// How often a write's chunks are placed again before it is given up.
const MAX_MENDINGS: usize = 3;

/// Where a write's bytes are, as its commit says it.
struct Placement {
    chunks: Vec<v1::Chunk>,
    target: Vec<v1::Split>,
    receipts: Vec<v1::Session>,
}

/// Bytes that are synced on enough nodes, and that nobody can read yet. If this is dropped, they are reclaimed.
pub struct Staged {
    pub size: u64,
    pub md5: u128,
    pub(super) node: Arc<Node>,
    pub(super) write: Write,
    pub(super) path: FilePath,
    pub(super) group: GroupName,
    pub(super) placing: Arc<Placing>,
    pub(super) chunks: Vec<Placed>,
    pub(super) keepable: Option<Keepable>,
    pub(super) began: Instant,
}

impl Staged {
    pub async fn commit(
        mut self,
        checksum: Option<Checksum>,
        headers: Headers,
        condition: &Condition,
    ) -> Result<File, Status> {
        let file = File {
            path: self.path.clone(),
            version: self.write.id(),
            size: self.size,
            modified_unix_ms: unix_ms(),
            details: Details { md5: Some(self.md5), parts: 0, checksum, headers },
        };
        let put = |Placement { chunks, target, receipts }| {
            Change::Put(Put { file: Some((&file).into()), chunks, target, receipts })
        };
        let (node, keepable) = (self.node.clone(), self.keepable.take());
        self.finish(put, condition).await?;
        if let Some(keepable) = keepable {
            tokio::spawn(keepable.offer(node, file.clone()));
        }
        Ok(file)
    }

    pub async fn commit_part(
        self,
        upload: UploadId,
        number: u32,
        checksums: Vec<Checksum>,
    ) -> Result<Part, Status> {
        let Self { size, md5, .. } = self;
        let part = Part {
            number,
            write: self.write.id(),
            size,
            modified_unix_ms: unix_ms(),
            md5,
            checksums,
        };
        let path = self.path.clone();
        let put = |Placement { chunks, target, receipts }| {
            let (path, upload) = (path.as_str().into(), upload.to_bytes());
            Change::PutPart(PutPart {
                path,
                upload,
                part: Some((&part).into()),
                chunks,
                target,
                receipts,
            })
        };
        self.finish(put, &Condition::Anything).await.map(|()| part)
    }

    fn placement(&self) -> Placement {
        let receipts: BTreeSet<_> =
            self.chunks.iter().flat_map(|placed| &placed.receipts).collect();
        Placement {
            chunks: self.chunks.iter().map(|placed| (&placed.chunk).into()).collect(),
            target: self.placing.briefing.target.copies.iter().map(Into::into).collect(),
            receipts: receipts.into_iter().map(|&session| session.into()).collect(),
        }
    }

    async fn mend(&mut self) -> Result<(), Status> {
        self.node.pulse.refresh().await;
        let briefing = self.node.ask_for_briefing(&self.group).await?;
        self.placing = Arc::new(self.placing.rebriefed(briefing));
        let _window = self.node.reserve_window(self.size).await?;
        let chunks = stream::iter(std::mem::take(&mut self.chunks));
        let mended = chunks.map(|placed| self.placing.mend(placed));
        self.chunks = mended.buffered(WINDOW_BYTES / MAX_CHUNK_BYTES).try_collect().await?;
        Ok(())
    }

    async fn finish(
        mut self,
        change: impl Fn(Placement) -> Change,
        condition: &Condition,
    ) -> Result<(), Status> {
        let mut mendings = 0;
        while let Err(status) =
            self.node.commit_if(&self.write, &change(self.placement()), condition).await
        {
            self.node.briefings.lock().forget(&self.group);
            mendings += 1;
            if Reason::of(&status) != Some(Reason::HoldersOutdated) || mendings > MAX_MENDINGS {
                return Err(status);
            }
            self.mend().await?;
        }
        let Self { node, group, chunks, size, began, .. } = self;
        node.meter.lock().record_write(
            group,
            Request { chunks: chunks.len(), bytes: size },
            Instant::now(),
        );
        node.metrics.write_seconds.observe(began.elapsed().as_secs_f64());
        Ok(())
    }
}

impl Node {
    pub(crate) async fn delete(
        &self,
        path: &FilePath,
        condition: &Condition,
    ) -> Result<(), Status> {
        self.commit_if(
            &self.ledger.begin_write()?,
            &Change::Delete(path.as_str().into()),
            condition,
        )
        .await
    }
}
