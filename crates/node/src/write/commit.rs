//! The step that makes a write count.

use std::{sync::Arc, time::Instant};

use isobar_placement::Request;
use isobar_proto::v1::commit_request::{Change, Put, PutPart};
use isobar_types::{
    Checksum, Chunk, Condition, Details, File, FilePath, GroupName, Headers, Part, UploadId,
    unix_ms,
};
use tonic::Status;

use super::{briefing::Briefing, keep::Keepable};
use crate::{Node, ledger::Write};

/// Bytes that are synced on enough nodes, and that nobody can read yet. If this is dropped, they are reclaimed.
pub struct Staged {
    pub size: u64,
    pub md5: u128,
    pub(super) node: Arc<Node>,
    pub(super) write: Write,
    pub(super) path: FilePath,
    pub(super) group: GroupName,
    pub(super) briefing: Arc<Briefing>,
    pub(super) chunks: Vec<Chunk>,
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
        let put = Put {
            file: Some((&file).into()),
            chunks: self.chunks.iter().map(Into::into).collect(),
            target: self.briefing.target.copies.iter().map(Into::into).collect(),
        };
        let (node, keepable) = (self.node.clone(), self.keepable.take());
        self.finish(Change::Put(put), condition).await?;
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
        let put = PutPart {
            path: self.path.as_str().into(),
            upload: upload.to_bytes(),
            part: Some((&part).into()),
            chunks: self.chunks.iter().map(Into::into).collect(),
            target: self.briefing.target.copies.iter().map(Into::into).collect(),
        };
        self.finish(Change::PutPart(put), &Condition::Anything).await.map(|()| part)
    }

    async fn finish(self, change: Change, condition: &Condition) -> Result<(), Status> {
        let Self { node, write, group, chunks, size, began, .. } = self;
        let committed = node.commit_if(&write, &change, condition).await;
        committed.inspect_err(|_| node.briefings.lock().forget(&group))?;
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
