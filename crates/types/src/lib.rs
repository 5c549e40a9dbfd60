//! The names, ids and records that Isobar's crates share.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod access;
mod history;
mod ids;
pub mod limits;
mod listing;
mod metadata;
mod mount;
mod names;
mod node;
mod policy;
mod records;
mod rules;
mod target;
mod uploads;

pub use access::{AccessKey, BadCredential, Credential, Grants, Right};
pub use history::History;
pub use ids::{ChunkId, ClusterId, Digest, DiskId, NodeId, Position, Session, WriteId, random_id};
pub use listing::{Page, Query};
pub use metadata::{Algorithm, Checksum, ChecksumScheme, Condition, FileMetadata, Headers};
pub use mount::Mount;
pub use names::{BucketName, FilePath, GroupName, Label, NameError};
pub use node::{Node, ScrubResult};
pub use policy::{BadSetting, Method, Policy, Prices, Timing, Tuning};
pub use records::{
    Bucket, BucketCreation, Chunk, Controls, DecisionRecord, File, PulledChunk, unix_ms,
};
pub use rules::{Constraints, Rules, RulesChange};
pub use target::{Split, Target};
pub use uploads::{Part, Upload, UploadId};

pub const YEAR_SECONDS: f64 = 365.25 * 86_400.0;
