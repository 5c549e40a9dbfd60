//! The names, ids and records that Isobar's crates share.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod access;
mod history;
mod ids;
pub mod limits;
mod names;
mod policy;
mod records;
mod rules;
mod target;

pub use access::{AccessKey, BadCredential, Credential, Grants, Right};
pub use history::History;
pub use ids::{ChunkId, ClusterId, Digest, DiskId, NodeId, Session, WriteId};
pub use names::{BucketName, FilePath, GroupName, Label, NameError};
pub use policy::{BadSetting, Method, Policy, Prices, Timing, Tuning};
pub use records::{Arrival, Bucket, Chunk, Controls, File, Node, Note};
pub use rules::{Rules, RulesChange, Terms};
pub use target::{Split, Target};
