//! The stored form of the catalog: its tables and their keys.

use std::{
    collections::{BTreeMap, BTreeSet},
    marker::PhantomData,
    ops::Bound,
};

use isobar_types::{
    AccessKey, Bucket, Chunk, DecisionRecord, File, FilePath, GroupName, History, Node, NodeId,
    Part, ScrubResult, Upload, UploadId, WriteId,
};
use redb::{ReadableTable, TableDefinition};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    ClusterState, Error, FailureDomain, Group, Outcome, SettledWrites, Usage,
    codec::{decode, encode},
    transaction::{OpenTables, RawTable, Transaction},
};

pub(crate) const CLUSTER_STATE: Table<ClusterState> = Table::new("totals");
/// The caller's own note of how far into its log the catalog is.
pub(crate) const POSITION: Table<Vec<u8>> = Table::new("position");
/// The nodes, by id.
pub(crate) const NODES: Table<Node> = Table::new("nodes");
/// The settled writes of each node's present session, by node id.
pub(crate) const SETTLED: Table<SettledWrites> = Table::new("settled");
/// The outcome of each write until it is settled, by write id.
pub(crate) const OUTCOMES: Table<Outcome> = Table::new("outcomes");
/// The buckets, by name.
pub(crate) const BUCKETS: Table<Bucket> = Table::new("buckets");
/// The files, by path.
pub(crate) const FILES: Table<File> = Table::new("files");
/// The path of each version that is a file's present one, by write id.
pub(crate) const VERSIONS: Table<FilePath> = Table::new("versions");
/// The chunks, by id, which begins with the write id.
pub(crate) const CHUNKS: Table<Chunk> = Table::new("chunks");
/// The groups, by name.
pub(crate) const GROUPS: Table<Group> = Table::new("groups");
/// The writes in each group, which are whole files or parts, by [`member_key`].
pub(crate) const MEMBERS: Table<WriteId> = Table::new("members");

/// Each group's last few decisions, oldest first, by group name.
pub(crate) const NOTES: Table<Vec<DecisionRecord>> = Table::new("notes");
pub(crate) const USAGE: Table<BTreeMap<NodeId, Usage>> = Table::new("usage");
pub(crate) const HISTORIES: Table<BTreeMap<FailureDomain, History>> = Table::new("histories");

/// Each node's last requested scrub, by node id.
pub(crate) const SCRUBS: Table<ScrubResult> = Table::new("scrubs");
pub(crate) const COORDINATORS: Table<BTreeSet<u64>> = Table::new("coordinators");

/// The access keys, by id. A revoked key stays, so that it cannot be added again.
pub(crate) const KEYS: Table<AccessKey> = Table::new("keys");

/// The uploads, each with the catalog's clock at its last activity, by [`upload_key`].
pub(crate) const UPLOADS: Table<(Upload, f64)> = Table::new("uploads");
/// The parts of uploads, and of the files that they became, by [`part_key`].
pub(crate) const PARTS: Table<Part> = Table::new("parts");
/// The path that each of those parts belongs to, by write id.
pub(crate) const PART_PATHS: Table<FilePath> = Table::new("part_paths");

/// The index at which each earlier epoch ended, by epoch.
pub(crate) const EPOCHS: Table<u64> = Table::new("epochs");

/// Every table, in the order in which snapshots hold them.
pub(crate) const ALL: [RawTable; 21] = [
    CLUSTER_STATE.raw,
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
pub(crate) const SINGLE_KEY: &[u8] = b"";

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

/// Stores records of type `R` under keys of bytes.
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

    /// Returns up to `limit` entries whose keys begin with `prefix` and sort after `after`.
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

    pub(crate) fn insert(&self, writer: &OpenTables, key: &[u8], record: &R) -> Result<(), Error> {
        writer.table(self.raw)?.insert(key, encode(record)?.as_slice())?;
        Ok(())
    }

    pub(crate) fn clear(&self, writer: &OpenTables) -> Result<(), Error> {
        Ok(writer.table(self.raw)?.retain(|_, _| false)?)
    }

    pub(crate) fn remove(&self, writer: &OpenTables, key: &[u8]) -> Result<(), Error> {
        writer.table(self.raw)?.remove(key)?;
        Ok(())
    }
}
