//! The names, ids and records that Isobar's crates share.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod ids;
pub mod limits;
mod names;
mod policy;
mod records;
mod target;

pub use ids::{ChunkId, ClusterId, Digest, DiskId, NodeId, Session, WriteId};
pub use names::{BucketName, FilePath, GroupName, Label, NameError};
pub use policy::{BadSetting, Method, Policy, Prices, Timing, Tuning};
pub use records::{Arrival, Bucket, Chunk, File, Node, Rules};
pub use target::{Split, Target};
