//! The stored form of the catalog: its tables, their keys, and how a record becomes bytes.

use std::{
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
    ops::Bound,
};

use isobar_types::{
    AccessKey, Bucket, Chunk, ClusterId, Controls, File, FilePath, GroupName, History, Label, Node,
    NodeId, Note, Part, Position, Target, Upload, UploadId, WriteId,
};
use redb::{ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    Error, Outcome, Settled,
    transaction::{RawTable, Transaction, Writer},
};

/// The first byte of every record and command.
pub(crate) const FORMAT: u8 = 1;

pub(crate) const TOTALS: Table<Totals> = Table::new("totals");
/// The caller's own note of how far into its log the catalog is.
pub(crate) const POSITION: Table<Vec<u8>> = Table::new("position");
/// By node id.
pub(crate) const NODES: Table<Node> = Table::new("nodes");
/// By node id, for the node's present session.
pub(crate) const SETTLED: Table<Settled> = Table::new("settled");
/// By write id, until the write is settled.
pub(crate) const OUTCOMES: Table<Outcome> = Table::new("outcomes");
/// By name.
pub(crate) const BUCKETS: Table<Bucket> = Table::new("buckets");
/// By path.
pub(crate) const FILES: Table<File> = Table::new("files");
/// By write id: the path of each version that is a file's present one.
pub(crate) const VERSIONS: Table<FilePath> = Table::new("versions");
/// By chunk id, which begins with the write id.
pub(crate) const CHUNKS: Table<Chunk> = Table::new("chunks");
/// By name.
pub(crate) const GROUPS: Table<Group> = Table::new("groups");
/// By [`member_key`]: the writes in each group, which are whole files or parts.
pub(crate) const MEMBERS: Table<WriteId> = Table::new("members");

/// By group name: its last few decisions, oldest first.
pub(crate) const NOTES: Table<Vec<Note>> = Table::new("notes");
pub(crate) const USAGE: Table<BTreeMap<NodeId, Usage>> = Table::new("usage");
pub(crate) const HISTORIES: Table<BTreeMap<Subject, History>> = Table::new("histories");

/// By node id: its last requested scrub.
pub(crate) const SCRUBS: Table<Scrub> = Table::new("scrubs");
pub(crate) const COORDINATORS: Table<BTreeSet<u64>> = Table::new("coordinators");

/// By id. A revoked key stays, so that it cannot be added again.
pub(crate) const KEYS: Table<AccessKey> = Table::new("keys");

/// By [`upload_key`], each with the catalog's clock at its last activity.
pub(crate) const UPLOADS: Table<(Upload, f64)> = Table::new("uploads");
/// By [`part_key`]: the parts of uploads, and of the files that they became.
pub(crate) const PARTS: Table<Part> = Table::new("parts");
/// By write id: the path that each of those parts belongs to.
pub(crate) const PART_PATHS: Table<FilePath> = Table::new("part_paths");

/// By epoch: the index at which each earlier one ended.
pub(crate) const EPOCHS: Table<u64> = Table::new("epochs");

/// In the order in which snapshots hold them.
pub(crate) const ALL: [RawTable; 21] = [
    TOTALS.raw,
    POSITION.raw,
    NODES.raw,
    SETTLED.raw,
    OUTCOMES.raw,
    BUCKETS.raw,
    FILES.raw,
    VERSIONS.raw,
    CHUNKS.raw,
    GROUPS.raw,
    MEMBERS.raw,
    NOTES.raw,
    USAGE.raw,
    HISTORIES.raw,
    SCRUBS.raw,
    COORDINATORS.raw,
    KEYS.raw,
    UPLOADS.raw,
    PARTS.raw,
    PART_PATHS.raw,
    EPOCHS.raw,
];

/// The key in a table of one record.
pub(crate) const ONLY: &[u8] = b"";

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub cluster: Option<ClusterId>,
    pub moved_bytes: u64,
    pub controls: Controls,
    /// How many scrubs have been requested.
    pub scrubs: u64,
    /// Changes with what nodes keep a copy of: the access keys, and the buckets' rules.
    pub rules_revision: u64,
    /// Recent transfers between nodes, older ones fading, from which the speed of repair is known.
    pub pulled_bytes: f64,
    pub pulling_seconds: f64,
    /// The last revision given to any target. One count for all keeps a group that is emptied and
    /// filled again from repeating a revision.
    pub(crate) revision: u64,
    pub(crate) last_node: u32,
    /// The catalog's clock: the seconds for which it has had a leader.
    #[serde(default)]
    pub(crate) elapsed_seconds: f64,
    /// It stands still until the first epoch begins.
    #[serde(default)]
    pub position: Position,
    /// The last time that the catalog went back, until what was set aside for it is given up.
    #[serde(default)]
    pub rollback: Option<Rollback>,
}

/// The catalog was found to be older than the nodes' disks.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rollback {
    pub unix_ms: u64,
    /// It was restored from a backup, and not just put back on an old folder.
    pub is_restore: bool,
    /// By the catalog's clock.
    pub(crate) since: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub name: GroupName,
    pub files: u64,
    pub bytes: u64,
    pub revision: u64,
    pub target: Target,
    /// The homes of the copies whose shares have changed, until their chunks have followed. In the
    /// others, imbalance is only the luck of the writes, and not worth moving bytes for.
    pub reshaped: Vec<NodeId>,
    /// Of unfinished uploads. Their bytes count in `bytes`.
    #[serde(default)]
    pub parts: u64,
}

/// What the catalog has on one node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// Of the chunks that list it.
    pub held_bytes: u64,
    /// Of its shares in all targets.
    pub assigned_bytes: u64,
    /// Of the chunks that list it as a guest.
    #[serde(default)]
    pub guest_bytes: u64,
}

/// One node's check of all its chunks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scrub {
    /// Of the request that it answers.
    pub number: u64,
    pub chunks: u64,
    pub bytes: u64,
    pub damaged: u64,
}

/// Something that can fail. A node keeps its history when its disk is replaced.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Subject {
    Node(Label),
    Site(Label),
}

impl Group {
    pub fn empty(name: GroupName, revision: u64, target: Target) -> Self {
        Self { name, files: 0, bytes: 0, revision, target, reshaped: Vec::new(), parts: 0 }
    }
}

pub(crate) fn node_key(node: NodeId) -> [u8; 4] {
    node.0.to_be_bytes()
}

pub(crate) fn member_prefix(group: &GroupName) -> Vec<u8> {
    // 0xff occurs in no UTF-8 text, so one group's prefix never begins another's.
    [group.as_str().as_bytes(), &[0xff]].concat()
}

pub(crate) fn member_key(group: &GroupName, version: WriteId) -> Vec<u8> {
    [&member_prefix(group)[..], &version.to_bytes()].concat()
}

pub(crate) fn upload_key(path: &FilePath, id: UploadId) -> Vec<u8> {
    [path.as_str().as_bytes(), &[0], &id.to_bytes()].concat()
}

pub(crate) fn part_key(upload: WriteId, number: u32) -> Vec<u8> {
    [&upload.to_bytes()[..], &number.to_be_bytes()].concat()
}

pub(crate) fn encode(record: &impl Serialize) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![FORMAT];
    rmp_serde::encode::write(&mut bytes, record)?;
    Ok(bytes)
}

pub(crate) fn decode<R: DeserializeOwned>(bytes: &[u8]) -> Result<R, Error> {
    match bytes {
        [FORMAT, record @ ..] => Ok(rmp_serde::from_slice(record)?),
        [format, ..] => Err(Error::Format(*format)),
        [] => Err(Error::Damaged("a record is empty")),
    }
}

/// A table of records of type `R`.
pub(crate) struct Table<R> {
    pub(crate) raw: RawTable,
    record: PhantomData<R>,
}

impl<R: Serialize + DeserializeOwned> Table<R> {
    const fn new(name: &'static str) -> Self {
        Self { raw: TableDefinition::new(name), record: PhantomData }
    }

    pub(crate) fn get(
        &self,
        transaction: &impl Transaction,
        key: &[u8],
    ) -> Result<Option<R>, Error> {
        transaction.open(self.raw)?.get(key)?.map(|record| decode(record.value())).transpose()
    }

    /// Up to `limit` entries whose keys begin with `prefix` and sort after `after`.
    pub(crate) fn entries(
        &self,
        transaction: &impl Transaction,
        prefix: &[u8],
        after: Option<&[u8]>,
        limit: usize,
    ) -> Result<Vec<(Vec<u8>, R)>, Error> {
        let start =
            after.filter(|after| *after >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let table = transaction.open(self.raw)?;
        let mut entries = Vec::new();
        for entry in table.range::<&[u8]>((start, Bound::Unbounded))?.take(limit) {
            let (key, record) = entry?;
            if !key.value().starts_with(prefix) {
                break;
            }
            entries.push((key.value().to_vec(), decode(record.value())?));
        }
        Ok(entries)
    }

    pub(crate) fn page(
        &self,
        transaction: &impl Transaction,
        prefix: &[u8],
        after: Option<&[u8]>,
        limit: usize,
    ) -> Result<Vec<R>, Error> {
        Ok(self
            .entries(transaction, prefix, after, limit)?
            .into_iter()
            .map(|(_, record)| record)
            .collect())
    }

    pub(crate) fn all(
        &self,
        transaction: &impl Transaction,
        prefix: &[u8],
    ) -> Result<Vec<R>, Error> {
        self.page(transaction, prefix, None, usize::MAX)
    }

    pub(crate) fn insert(&self, writer: &Writer, key: &[u8], record: &R) -> Result<(), Error> {
        writer.table(self.raw)?.insert(key, encode(record)?.as_slice())?;
        Ok(())
    }

    pub(crate) fn clear(&self, writer: &Writer) -> Result<(), Error> {
        Ok(writer.table(self.raw)?.retain(|_, _| false)?)
    }

    pub(crate) fn remove(&self, writer: &Writer, key: &[u8]) -> Result<(), Error> {
        writer.table(self.raw)?.remove(key)?;
        Ok(())
    }
}
