//! Questions to the catalog, all answered as of one moment.

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{
    Bucket, BucketName, Chunk, ChunkId, File, FilePath, GroupName, History, Node, NodeId, Note,
    Session, Terms, WriteId,
};
use redb::ReadTransaction;

use crate::{
    Error, Group, Scrub, Settled, Subject, Totals, Usage,
    tables::{self, ONLY, Transaction, member_prefix, node_key},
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

    /// The file of which `version` is the present one.
    pub fn file_of(&self, version: WriteId) -> Result<Option<File>, Error> {
        tables::VERSIONS
            .get(&self.0, &version.to_bytes())?
            .map_or(Ok(None), |path| self.file(&path))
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

    pub fn scrub(&self, node: NodeId) -> Result<Scrub, Error> {
        Ok(tables::SCRUBS.get(&self.0, &node_key(node))?.unwrap_or_default())
    }

    /// The coordinators that have stored some of the log, by their Raft ids.
    pub fn coordinators(&self) -> Result<BTreeSet<u64>, Error> {
        Ok(tables::COORDINATORS.get(&self.0, ONLY)?.unwrap_or_default())
    }

    /// In the order of the file.
    pub fn chunks(&self, version: WriteId) -> Result<Vec<Chunk>, Error> {
        tables::CHUNKS.all(&self.0, &version.to_bytes())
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
        if self.node(holder)?.is_some_and(|node| node.reconciling) {
            return Ok(Verdict::Undecided);
        }
        if let Some(chunk) = tables::CHUNKS.get(&self.0, &id.to_bytes())? {
            return Ok(if chunk.holders.contains(&holder) {
                Verdict::Keep
            } else {
                Verdict::Garbage
            });
        }
        // A session that this catalog has not heard of is not its to judge.
        if self.node(id.write.session.node)?.is_none_or(|writer| writer.session < id.write.session)
        {
            return Ok(Verdict::Keep);
        }
        Ok(if self.can_apply(id.write)? { Verdict::Undecided } else { Verdict::Garbage })
    }

    pub(crate) fn can_apply(&self, write: WriteId) -> Result<bool, Error> {
        Ok(self.is_open(write.session)?
            && !self.settled(write.session.node)?.contains(write.sequence)
            && tables::OUTCOMES.get(&self.0, &write.to_bytes())?.is_none())
    }
}
