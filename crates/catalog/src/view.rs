//! Questions to the catalog, all answered as of one moment.

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{
    AccessKey, Bucket, BucketName, Chunk, ChunkId, File, FilePath, GroupName, History, Node,
    NodeId, Note, Part, Position, Session, Terms, Upload, UploadId, WriteId,
};
use redb::ReadTransaction;

use crate::{
    Error, Group, Scrub, Settled, Subject, Totals, Usage,
    tables::{self, ONLY, member_prefix, node_key},
    transaction::Transaction,
};

pub struct View<T = ReadTransaction>(pub(crate) T);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Keep,
    /// The write that made the chunk may still commit, or the holder has yet to declare it.
    Undecided,
    /// The catalog does not list the holder, and no write can still make it.
    Garbage,
}

impl<T: Transaction> View<T> {
    pub fn totals(&self) -> Result<Totals, Error> {
        Ok(tables::TOTALS.get(&self.0, ONLY)?.unwrap_or_default())
    }

    /// What the caller gave with the last commands that it applied.
    pub fn position(&self) -> Result<Option<Vec<u8>>, Error> {
        tables::POSITION.get(&self.0, ONLY)
    }

    /// Whether the catalog has been at `seen`. If not, it has gone back in time since someone saw it there.
    pub fn has_reached(&self, seen: Position) -> Result<bool, Error> {
        let present = self.totals()?.position;
        let last_index = match seen.epoch == present.epoch {
            true => Some(present.index),
            false => tables::EPOCHS.get(&self.0, &seen.epoch.to_be_bytes())?,
        };
        Ok(last_index >= Some(seen.index))
    }

    /// Whether a rollback, or chunks that were set aside after one, are this old by the catalog's clock.
    pub fn has_set_aside_for(&self, kept_seconds: f64) -> Result<bool, Error> {
        let totals = self.totals()?;
        let of_nodes = self.nodes()?.into_iter().filter_map(|node| node.set_aside_since);
        let mut times = of_nodes.chain(totals.rollback.map(|rollback| rollback.since));
        Ok(times.any(|since| since <= totals.elapsed_seconds - kept_seconds))
    }

    pub fn node(&self, node: NodeId) -> Result<Option<Node>, Error> {
        tables::NODES.get(&self.0, &node_key(node))
    }

    pub fn nodes(&self) -> Result<Vec<Node>, Error> {
        tables::NODES.all(&self.0, b"")
    }

    pub fn usage(&self) -> Result<BTreeMap<NodeId, Usage>, Error> {
        Ok(tables::USAGE.get(&self.0, ONLY)?.unwrap_or_default())
    }

    pub fn histories(&self) -> Result<BTreeMap<Subject, History>, Error> {
        Ok(tables::HISTORIES.get(&self.0, ONLY)?.unwrap_or_default())
    }

    pub fn notes(&self, group: &GroupName) -> Result<Vec<Note>, Error> {
        Ok(tables::NOTES.get(&self.0, group.as_str().as_bytes())?.unwrap_or_default())
    }

    /// The rules in force for a group that exists.
    pub fn terms(&self, group: &GroupName, nodes: &[Node]) -> Result<Terms, Error> {
        Ok(self
            .bucket(&group.bucket())?
            .ok_or(Error::Damaged("a group has no bucket"))?
            .rules
            .terms(nodes))
    }

    pub fn is_open(&self, session: Session) -> Result<bool, Error> {
        Ok(self.node(session.node)?.is_some_and(|node| node.up && node.session == session))
    }

    pub fn settled(&self, node: NodeId) -> Result<Settled, Error> {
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

    /// In key order, beginning after the key `after`.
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

    /// Up to `limit` of the uploads that have had no part for `idle_seconds` of the catalog's clock.
    pub fn idle_uploads(&self, idle_seconds: f64, limit: usize) -> Result<Vec<Upload>, Error> {
        let latest = self.totals()?.elapsed_seconds - idle_seconds;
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

    /// In order of number: of an upload, or of the version of a file that it became.
    pub fn parts(&self, upload: WriteId) -> Result<Vec<Part>, Error> {
        tables::PARTS.all(&self.0, &upload.to_bytes())
    }

    /// A file's parts, if it has any, and all its chunks in order.
    pub fn contents(&self, file: &File) -> Result<(Vec<Part>, Vec<Chunk>), Error> {
        if file.details.parts == 0 {
            return Ok((Vec::new(), self.chunks(file.version)?));
        }
        let (parts, mut chunks) = (self.parts(file.version)?, Vec::new());
        for part in &parts {
            chunks.extend(self.chunks(part.write)?);
        }
        Ok((parts, chunks))
    }

    /// Of all files, in order of id.
    pub fn all_chunks(&self, after: Option<ChunkId>, limit: usize) -> Result<Vec<Chunk>, Error> {
        tables::CHUNKS.page(
            &self.0,
            b"",
            after.map(ChunkId::to_bytes).as_ref().map(|key| &key[..]),
            limit,
        )
    }

    /// Those that have not been revoked.
    pub fn keys(&self) -> Result<Vec<AccessKey>, Error> {
        Ok(tables::KEYS
            .all(&self.0, b"")?
            .into_iter()
            .filter(|key| !key.grants.is_empty())
            .collect())
    }

    pub fn scrub(&self, node: NodeId) -> Result<Scrub, Error> {
        Ok(tables::SCRUBS.get(&self.0, &node_key(node))?.unwrap_or_default())
    }

    /// The coordinators that have stored some of the log, by their Raft ids.
    pub fn coordinators(&self) -> Result<BTreeSet<u64>, Error> {
        Ok(tables::COORDINATORS.get(&self.0, ONLY)?.unwrap_or_default())
    }

    pub fn chunk(&self, id: ChunkId) -> Result<Option<Chunk>, Error> {
        tables::CHUNKS.get(&self.0, &id.to_bytes())
    }

    /// In order of offset.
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

    /// Whether `holder` may delete a chunk. It must have no `Hold` of its own under way.
    pub fn judge(&self, holder: NodeId, id: ChunkId) -> Result<Verdict, Error> {
        if self.node(holder)?.is_some_and(|node| node.reconciling || node.unverified) {
            return Ok(Verdict::Undecided);
        }
        if let Some(chunk) = self.chunk(id)? {
            return Ok(if chunk.holders.contains(&holder) {
                Verdict::Keep
            } else {
                Verdict::Garbage
            });
        }
        // A session that this catalog has not heard of is not its to judge.
        let session = id.write.session;
        let is_unheard_of = match self.node(session.node)? {
            Some(writer) => writer.session < session,
            None => self.totals()?.last_node < session.node.0,
        };
        if is_unheard_of {
            return Ok(Verdict::Keep);
        }
        Ok(if self.can_apply(id.write)? { Verdict::Undecided } else { Verdict::Garbage })
    }

    /// Whether a write is still under way, and so may yet be committed.
    pub fn can_apply(&self, write: WriteId) -> Result<bool, Error> {
        Ok(self.is_open(write.session)?
            && !self.settled(write.session.node)?.contains(write.sequence)
            && tables::OUTCOMES.get(&self.0, &write.to_bytes())?.is_none())
    }
}
