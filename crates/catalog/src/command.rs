//! The commands that change the catalog.
//!
//! Commands are stored in the Raft log: variants by name, fields in order.

use std::collections::BTreeSet;

use isobar_types::{
    AccessKey, BucketCreation, BucketName, Chunk, ChunkId, ClusterId, Condition, DecisionRecord,
    DiskId, File, FilePath, GroupName, Label, Mount, NodeId, Part, PulledChunk, RulesChange,
    ScrubResult, Session, Target, Upload, UploadId, WriteId,
};
use serde::{Deserialize, Serialize};

use crate::{Error, SettledWrites, codec};

/// A command is one atomic change to the catalog.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Command {
    /// Opens a new session for a node. The first to join gives the cluster the id `founding`.
    Join {
        founding: ClusterId,
        has_been_member: bool,
        disk: DiskId,
        name: Label,
        site: Label,
        address: String,
        /// Joins that earlier releases logged have none.
        #[serde(default)]
        folder: Option<DataFolder>,
    },
    /// Opens a new leader's epoch. The number is random, and not zero.
    BeginEpoch(u64),
    /// The node with this disk has seen the catalog further on than it is. Every node must join again,
    /// and tell what it holds. It is refused if that node was going to anyway.
    NoteRollback(DiskId, Recovery),
    /// Lets nodes delete the unknown chunks that they have kept for this long.
    FreeSetAside {
        kept_seconds: f64,
    },
    /// Ends the session of a node that has been silent for too long.
    DeclareDead {
        session: Session,
        silent_seconds: f64,
    },
    /// Time has passed, in which nodes spent `pulling_seconds` on fetching `pulled_bytes`.
    Elapse {
        seconds: f64,
        pulled_bytes: u64,
        pulling_seconds: f64,
    },
    /// Begins or cancels the drain of every disk that a node has had.
    SetDraining(Label, bool),
    /// Ends a drain. It is refused while any chunk lists the node.
    Remove(Label),
    /// Adds a key, unless its id is known, even as revoked.
    AddKey(AccessKey),
    RevokeKey(String),
    Pause(bool),
    /// Asks every node to check all its chunks now.
    RequestScrub,
    /// Records the coordinators that have stored some of the log, by their Raft ids.
    NoteMembers(BTreeSet<u64>),
    /// Sets or lifts the limit on moves, in bytes a second.
    LimitMoves(Option<u64>),
    /// Records the writes that a node has finished with, so that none of them can commit later.
    Settle(Session, SettledWrites),
    CreateBucket(BucketName, RulesChange, #[serde(default)] BucketCreation),
    SetBucket(BucketName, RulesChange),
    /// Records how many copies the bucket's lifetime needs.
    RequireCopies(BucketName, u32),
    RemoveBucket(BucketName),
    /// Has every node fetch the keys and rules again.
    ReviseRules,
    /// Applies a node's change at most once, however often it is sent.
    Write(WriteId, Change),
    /// Sets a group's target. It is refused unless the group is still at `revision`.
    Retarget {
        group: GroupName,
        revision: u64,
        target: Target,
        note: DecisionRecord,
    },
    /// The chunks of a group now meet the shares of this revision.
    MarkBalanced(GroupName, u64),
    /// Takes holders off their chunks, except where a chunk would fall below its minimum.
    Release(Vec<(NodeId, ChunkId)>),
    /// Aborts some of the uploads that have had no part for this long.
    ExpireUploads {
        idle_seconds: f64,
    },
}

impl Command {
    pub fn encode(&self) -> Result<Vec<u8>, Error> {
        codec::encode(self)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        codec::decode(bytes)
    }
}

/// Holds what a joining node says of its data folder.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DataFolder {
    /// The node's last session, which an older catalog may not know of.
    pub last_session: Option<Session>,
    pub mount: Option<Mount>,
}

/// Carries the time and the random number that a rollback needs, since the catalog has neither.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recovery {
    pub unix_ms: u64,
    /// Any number will do, but a random one keeps two recoveries from giving out the same ids.
    pub random: u16,
}

/// A change is what a node commits within its session, under a write id.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    /// `target` is used only if the file is the first of its group.
    Put {
        file: File,
        chunks: Vec<Chunk>,
        target: Target,
        #[serde(default)]
        condition: Condition,
        /// The sessions in which the holders took the chunks. Earlier releases logged none.
        #[serde(default)]
        receipts: Vec<Session>,
    },
    Delete(FilePath),
    DeleteIf(FilePath, Condition),
    BeginUpload(Upload),
    /// Stores a part, in place of any earlier one with its number.
    PutPart {
        path: FilePath,
        upload: UploadId,
        part: Part,
        chunks: Vec<Chunk>,
        target: Target,
        #[serde(default)]
        receipts: Vec<Session>,
    },
    /// Makes a file of the parts with these numbers and writes, and drops the others.
    CompleteUpload {
        file: File,
        upload: UploadId,
        parts: Vec<(u32, WriteId)>,
        condition: Condition,
    },
    AbortUpload(FilePath, UploadId),
    /// The node has these chunks as a guest, where the rules allow.
    #[serde(rename = "Host")]
    AddGuests(Vec<ChunkId>),
    /// The node no longer wants these as a guest. It stays a holder of those that are needed there.
    #[serde(rename = "Evict")]
    EvictGuests(Vec<ChunkId>),
    /// The node now holds these chunks.
    #[serde(rename = "Hold")]
    AddPulled(Vec<PulledChunk>),
    /// The node has found these chunks missing or corrupt on its disk.
    #[serde(rename = "Lose")]
    ReportLost(Vec<ChunkId>),
    /// The node has these chunks, whatever the catalog thought: on joining, or after someone mended them.
    #[serde(rename = "Declare")]
    ReportFound(Vec<ChunkId>),
    /// The logs of earlier releases have this in place of [`Self::Reconciled`], and under its name.
    #[serde(rename = "Reconciled")]
    LegacyReconciled,
    /// The catalog now lists the node on just the chunks that it has.
    #[serde(rename = "Verified")]
    Reconciled {
        has_set_aside: bool,
    },
    /// The node has finished a scrub that was requested.
    Scrubbed(ScrubResult),
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_keep_the_names_under_which_released_logs_store_them() {
        for (change, name) in [
            (Change::AddGuests(Vec::new()), "Host"),
            (Change::EvictGuests(Vec::new()), "Evict"),
            (Change::AddPulled(Vec::new()), "Hold"),
            (Change::ReportLost(Vec::new()), "Lose"),
            (Change::ReportFound(Vec::new()), "Declare"),
            (Change::LegacyReconciled, "Reconciled"),
            (Change::Reconciled { has_set_aside: false }, "Verified"),
        ] {
            // MessagePack puts a short string's length in the byte before it.
            let stored = [&[0xa0 + name.len() as u8], name.as_bytes()].concat();
            let bytes = codec::encode(&change).unwrap();
            assert!(bytes.windows(stored.len()).any(|window| window == stored), "{change:?}");
        }
    }
}
