//! Buckets, files, and where they are.

use std::collections::BTreeMap;

use isobar_proto::v1;
use serde::Serialize;

/// A file, without its bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FileInfo {
    /// Its key within its bucket.
    pub key: String,
    /// Its size in bytes.
    pub size: u64,
    /// When it was written, by the clock of the node that took the write.
    pub modified_unix_ms: u64,
}

impl FileInfo {
    pub(crate) fn from_wire(v1::FileInfo { key, size, modified_unix_ms }: v1::FileInfo) -> Self {
        Self { key, size, modified_unix_ms }
    }
}

/// A bucket's rules, as in force, and its contents.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bucket {
    /// Its name, which is unique in the cluster.
    pub name: String,
    /// A write is acknowledged once it is synced on this many nodes.
    pub min_copies: u32,
    /// Placement adds no copies beyond this.
    pub max_copies: u32,
    /// The number of files in it.
    pub files: u64,
    /// Their size, counting each file once.
    pub bytes: u64,
    /// Sites that have a whole copy of every file.
    pub pinned: Vec<String>,
    /// Sites that store nothing.
    pub forbidden: Vec<String>,
    /// The longest that a site which reads a file should wait for it.
    pub max_wait_ms: Option<f64>,
    /// Whether a node that is cut off may answer from an old record.
    pub stale_reads: bool,
    /// The target, which `min_copies` follows.
    pub lifetime_years: Option<f64>,
    /// Why that target is out of reach, if it is.
    pub lifetime_unmet: Option<String>,
    /// The expected lifetime of its worst-placed file, at the minimum of copies.
    pub expected_lifetime_years: f64,
    /// The chance of losing that file within a year.
    pub loss_probability_per_year: f64,
    /// The different sets of nodes that the file is taken to depend on.
    pub holder_sets: f64,
}

impl Bucket {
    pub(crate) fn from_wire(bucket: v1::BucketInfo) -> Self {
        Self {
            name: bucket.name,
            min_copies: bucket.min_copies,
            max_copies: bucket.max_copies,
            files: bucket.files,
            bytes: bucket.bytes,
            stale_reads: bucket.stale_reads,
            pinned: bucket.pinned,
            forbidden: bucket.forbidden,
            max_wait_ms: bucket.max_wait_us.map(|wait| wait as f64 / 1e3),
            lifetime_years: bucket.lifetime_years,
            lifetime_unmet: bucket.lifetime_unmet,
            expected_lifetime_years: bucket.expected_lifetime_years,
            loss_probability_per_year: bucket.loss_probability_per_year,
            holder_sets: bucket.holder_sets,
        }
    }
}

/// Where a file is.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// The file's size in bytes.
    pub size: u64,
    /// Live copies of the least-copied chunk.
    pub copies: u32,
    /// What each live node holds now, by name.
    pub bytes: BTreeMap<String, u64>,
    /// The files with which it is placed.
    pub group: String,
    /// Where that group should be.
    pub target: Vec<TargetCopy>,
}

impl Location {
    pub(crate) fn from_wire(
        v1::Location { size, copies, bytes, group, target }: v1::Location,
    ) -> Self {
        Self { size, copies, bytes, group, target: TargetCopy::from_wire(target) }
    }
}

/// One copy that a group should have.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TargetCopy {
    /// The site on which it is centred.
    pub home: String,
    /// The fraction that each node should hold, by name.
    pub shares: BTreeMap<String, f64>,
}

impl TargetCopy {
    pub(super) fn from_wire(copies: Vec<v1::location::Copy>) -> Vec<Self> {
        copies
            .into_iter()
            .map(|v1::location::Copy { home, shares }| Self { home, shares })
            .collect()
    }
}
