//! The names, ids and records that Isobar's crates share.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod access;
mod details;
mod history;
mod ids;
pub mod limits;
mod listing;
mod mount;
mod names;
mod policy;
mod records;
mod rules;
mod target;
mod uploads;

pub use access::{AccessKey, BadCredential, Credential, Grants, Right};
pub use details::{Algorithm, Checksum, Condition, Details, Headers, Recipe};
pub use history::History;
pub use ids::{ChunkId, ClusterId, Digest, DiskId, NodeId, Position, Session, WriteId, random_id};
pub use listing::{Page, Query};
pub use mount::Mount;
pub use names::{BucketName, FilePath, GroupName, Label, NameError};
pub use policy::{BadSetting, Method, Policy, Prices, Timing, Tuning};
pub use records::{Arrival, Bucket, Chunk, Controls, File, Node, Note, Origin, unix_ms};
pub use rules::{Rules, RulesChange, Terms};
pub use target::{Split, Target};
pub use uploads::{Part, Upload, UploadId};

pub const YEAR_SECONDS: f64 = 365.25 * 86_400.0;
