//! Queries of the catalog, all answered as of one moment.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::Write,
};

use isobar_types::{
    AccessKey, Bucket, BucketName, Chunk, ChunkId, Constraints, DecisionRecord, File, FilePath,
    GroupName, History, Node, NodeId, Page, Part, Position, Query, ScrubResult, Session, Upload,
    UploadId, WriteId,
};
use redb::ReadTransaction;

use crate::{
    ClusterState, Error, FailureDomain, Group, SettledWrites, Usage, browse, snapshot,
    tables::{self, SINGLE_KEY, member_prefix, node_key},
    transaction::Transaction,
};

/// Reads the catalog as of one moment.
pub struct View<T = ReadTransaction>(pub(crate) T);

/// Says whether a node must keep a chunk that is on its disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChunkStatus {
    /// The catalog lists the holder, or knows too little of the write to say.
    Keep,
    /// The write that made the chunk may still commit, or the holder has yet to declare it.
    Undecided,
    /// The catalog does not list the holder, and no write can still make it.
    Garbage,
}

impl<T: Transaction> View<T> {
    pub fn cluster_state(&self) -> Result<ClusterState, Error> {
        Ok(tables::CLUSTER_STATE.get(&self.0, SINGLE_KEY)?.unwrap_or_default())
    }

    /// The log position that the caller gave with the last commands that it applied.
    pub fn log_position(&self) -> Result<Option<Vec<u8>>, Error> {
        tables::POSITION.get(&self.0, SINGLE_KEY)
    }

    /// Whether the catalog has been at `seen`. If not, it has gone back in time since someone saw it there.
    pub fn has_reached(&self, seen: Position) -> Result<bool, Error> {
        let present = self.cluster_state()?.position;
        let last_index = match seen.epoch == present.epoch {
            true => Some(present.index),
            false => tables::EPOCHS.get(&self.0, &seen.epoch.to_be_bytes())?,
        };
        Ok(last_index >= Some(seen.index))
    }

    /// Whether a rollback, or chunks that were set aside after one, are this old by the catalog's clock.
    pub fn has_set_aside_for(&self, kept_seconds: f64) -> Result<bool, Error> {
        let state = self.cluster_state()?;
        let on_nodes = self.nodes()?.into_iter().filter_map(|node| node.set_aside_since);
        let mut times = on_nodes.chain(state.rollback.map(|rollback| rollback.since));
        Ok(times.any(|since| since <= state.elapsed_seconds - kept_seconds))
    }

    pub fn node(&self, node: NodeId) -> Result<Option<Node>, Error> {
        tables::NODES.get(&self.0, &node_key(node))
    }

    pub fn nodes(&self) -> Result<Vec<Node>, Error> {
        tables::NODES.all(&self.0, b"")
    }

    pub fn usage(&self) -> Result<BTreeMap<NodeId, Usage>, Error> {
        Ok(tables::USAGE.get(&self.0, SINGLE_KEY)?.unwrap_or_default())
    }

    pub fn histories(&self) -> Result<BTreeMap<FailureDomain, History>, Error> {
        Ok(tables::HISTORIES.get(&self.0, SINGLE_KEY)?.unwrap_or_default())
    }

    pub fn notes(&self, group: &GroupName) -> Result<Vec<DecisionRecord>, Error> {
        Ok(tables::NOTES.get(&self.0, group.as_str().as_bytes())?.unwrap_or_default())
    }

    /// The rules in force for a group that exists.
    pub fn constraints(&self, group: &GroupName, nodes: &[Node]) -> Result<Constraints, Error> {
        Ok(self
            .bucket(&group.bucket())?
            .ok_or(Error::Damaged("a group has no bucket"))?
            .rules
            .constraints(nodes))
    }

    pub fn is_open(&self, session: Session) -> Result<bool, Error> {
        Ok(self.node(session.node)?.is_some_and(|node| node.up && node.session == session))
    }

    pub fn settled(&self, node: NodeId) -> Result<SettledWrites, Error> {
        Ok(tables::SETTLED.get(&self.0, &node_key(node))?.unwrap_or_default())
    }

    pub fn bucket(&self, name: &BucketName) -> Result<Option<Bucket>, Error> {
        tables::BUCKETS.get(&self.0, name.as_str().as_bytes())
    }

    pub fn buckets(&self) -> Result<Vec<Bucket>, Error> {
        tables::BUCKETS.all(&self.0, b"")
    }

    pub fn file(&self, path: &FilePath) -> Result<Option<File>, Error> {
        tables::FILES.get(&self.0, path.as_str().as_bytes())
    }

    /// Returns files in key order, beginning after the key `after`.
    pub fn files(
        &self,
        bucket: &BucketName,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<Vec<File>, Error> {
        let (prefix, after) = (format!("{bucket}/{prefix}"), format!("{bucket}/{after}"));
        tables::FILES.page(&self.0, prefix.as_bytes(), Some(after.as_bytes()), limit)
    }

    /// The path and group of a write that is a file's present version, or a part.
    pub fn owner(&self, write: WriteId) -> Result<Option<(FilePath, GroupName)>, Error> {
        if let Some(path) = tables::VERSIONS.get(&self.0, &write.to_bytes())? {
            return Ok(self.file(&path)?.map(|file| (path, file.group())));
        }
        let path = tables::PART_PATHS.get(&self.0, &write.to_bytes())?;
        Ok(path.map(|path| (path.clone(), path.own_group())))
    }

    pub fn upload(&self, path: &FilePath, id: UploadId) -> Result<Option<Upload>, Error> {
        Ok(tables::UPLOADS.get(&self.0, &tables::upload_key(path, id))?.map(|(upload, _)| upload))
    }

    /// Returns up to `limit` of the uploads that have had no part for `idle_seconds` of the catalog's clock.
    pub fn idle_uploads(&self, idle_seconds: f64, limit: usize) -> Result<Vec<Upload>, Error> {
        let latest = self.cluster_state()?.elapsed_seconds - idle_seconds;
        let (mut idle, mut after) = (Vec::new(), None);
        while idle.len() < limit {
            let page = tables::UPLOADS.entries(&self.0, b"", after.as_deref(), 256)?;
            let Some((last, _)) = page.last() else { break };
            after = Some(last.clone());
            let uploads = page.into_iter().map(|(_, stored)| stored);
            idle.extend(uploads.filter(|(_, active)| *active <= latest).map(|(upload, _)| upload));
        }
        idle.truncate(limit);
        Ok(idle)
    }

    /// Returns the parts of an upload, or of the version of a file that it became, by number.
    pub fn parts(&self, upload: WriteId) -> Result<Vec<Part>, Error> {
        tables::PARTS.all(&self.0, &upload.to_bytes())
    }

    /// A file's parts, if it has any, and all its chunks in order.
    pub fn contents(&self, file: &File) -> Result<(Vec<Part>, Vec<Chunk>), Error> {
        if file.metadata.parts == 0 {
            return Ok((Vec::new(), self.chunks(file.version)?));
        }
        let (parts, mut chunks) = (self.parts(file.version)?, Vec::new());
        for part in &parts {
            chunks.extend(self.chunks(part.write)?);
        }
        Ok((parts, chunks))
    }

    /// Returns a page of the chunks of all files, in order of id.
    pub fn all_chunks(&self, after: Option<ChunkId>, limit: usize) -> Result<Vec<Chunk>, Error> {
        tables::CHUNKS.page(
            &self.0,
            b"",
            after.map(ChunkId::to_bytes).as_ref().map(|key| &key[..]),
            limit,
        )
    }

    /// Returns the access keys that have not been revoked.
    pub fn keys(&self) -> Result<Vec<AccessKey>, Error> {
        Ok(tables::KEYS
            .all(&self.0, b"")?
            .into_iter()
            .filter(|key| !key.grants.is_empty())
            .collect())
    }

    pub fn scrub(&self, node: NodeId) -> Result<ScrubResult, Error> {
        Ok(tables::SCRUBS.get(&self.0, &node_key(node))?.unwrap_or_default())
    }

    /// The coordinators that have stored some of the log, by their Raft ids.
    pub fn coordinators(&self) -> Result<BTreeSet<u64>, Error> {
        Ok(tables::COORDINATORS.get(&self.0, SINGLE_KEY)?.unwrap_or_default())
    }

    pub fn chunk(&self, id: ChunkId) -> Result<Option<Chunk>, Error> {
        tables::CHUNKS.get(&self.0, &id.to_bytes())
    }

    /// Returns a write's chunks in order of offset.
    pub fn chunks(&self, write: WriteId) -> Result<Vec<Chunk>, Error> {
        tables::CHUNKS.all(&self.0, &write.to_bytes())
    }

    pub fn group(&self, name: &GroupName) -> Result<Option<Group>, Error> {
        tables::GROUPS.get(&self.0, name.as_str().as_bytes())
    }

    pub fn groups(&self, after: Option<&GroupName>, limit: usize) -> Result<Vec<Group>, Error> {
        tables::GROUPS.page(&self.0, b"", after.map(|name| name.as_str().as_bytes()), limit)
    }

    /// Shows `visit` every chunk of a group, without holding them all in memory.
    pub fn visit_chunks(
        &self,
        group: &GroupName,
        mut visit: impl FnMut(&Chunk),
    ) -> Result<(), Error> {
        let prefix = member_prefix(group);
        let mut after = None;
        loop {
            let versions = tables::MEMBERS.page(&self.0, &prefix, after.as_deref(), 1024)?;
            let Some(&last) = versions.last() else { return Ok(()) };
            for version in versions {
                self.chunks(version)?.iter().for_each(&mut visit);
            }
            after = Some(tables::member_key(group, last));
        }
    }

    /// Whether `holder` may delete a chunk. It must have no `AddPulled` of its own under way.
    pub fn chunk_status(&self, holder: NodeId, id: ChunkId) -> Result<ChunkStatus, Error> {
        if self
            .node(holder)?
            .is_some_and(|node| node.awaits_rollback_report || node.is_unreconciled)
        {
            return Ok(ChunkStatus::Undecided);
        }
        if let Some(chunk) = self.chunk(id)? {
            return Ok(if chunk.holders.contains(&holder) {
                ChunkStatus::Keep
            } else {
                ChunkStatus::Garbage
            });
        }
        // A session that this catalog has not heard of may belong to a newer one.
        let session = id.write.session;
        let is_unknown_session = match self.node(session.node)? {
            Some(writer) => writer.session < session,
            None => self.cluster_state()?.last_node < session.node.0,
        };
        if is_unknown_session {
            return Ok(ChunkStatus::Keep);
        }
        Ok(if self.can_apply(id.write)? { ChunkStatus::Undecided } else { ChunkStatus::Garbage })
    }

    /// Whether a write is still under way, and so may yet be committed.
    pub fn can_apply(&self, write: WriteId) -> Result<bool, Error> {
        Ok(self.is_open(write.session)?
            && !self.settled(write.session.node)?.contains(write.sequence)
            && tables::OUTCOMES.get(&self.0, &write.to_bytes())?.is_none())
    }

    pub fn browse_files(&self, bucket: &BucketName, query: &Query) -> Result<Page<File>, Error> {
        let after = format!("{bucket}/{}", query.after).into_bytes();
        browse::page(&self.0, &tables::FILES, bucket, query, after, |file| file.path.key())
    }

    /// With `after_id`, the page begins with the later uploads of the key `query.after` itself.
    pub fn browse_uploads(
        &self,
        bucket: &BucketName,
        query: &Query,
        after_id: Option<UploadId>,
    ) -> Result<Page<Upload>, Error> {
        let id = after_id.map_or(vec![0xff], UploadId::to_bytes);
        let after = [format!("{bucket}/{}\0", query.after).into_bytes(), id].concat();
        let Page { items, folders, has_more } =
            browse::page(&self.0, &tables::UPLOADS, bucket, query, after, |(upload, _)| {
                upload.path.key()
            })?;
        Ok(Page { items: items.into_iter().map(|(upload, _)| upload).collect(), folders, has_more })
    }
}

impl View {
    /// Writes every record as one stream, which is a backup and the body of a snapshot.
    pub fn export(&self, output: &mut impl Write) -> Result<(), Error> {
        snapshot::write_tables(&self.0, output)
    }
}
