//! What can be asked of the catalog, and how it answers.
//!
//! Commands are stored in the Raft log and outcomes in the catalog: variants by name, fields in order.

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{
    AccessKey, Arrival, BucketName, Chunk, ChunkId, ClusterId, Condition, DiskId, File, FilePath,
    GroupName, Label, Mount, NodeId, Note, Origin, Part, Position, RulesChange, Session, Target,
    Upload, UploadId, WriteId, limits::MAX_COPIES,
};
use serde::{Deserialize, Serialize};

use crate::{Error, Scrub, tables};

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
        folder: Option<Folder>,
    },
    /// A new leader's first command. The number is random, and not zero.
    BeginEpoch(u64),
    /// The node with this disk has seen the catalog further on than it is. Every node must join again,
    /// and tell what it holds. Refused if that node was going to anyway.
    NoteRollback(DiskId, Recovery),
    /// Lets nodes delete the unknown chunks that they have kept for this long.
    FreeSetAside {
        kept_seconds: f64,
    },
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
    /// Ends a drain. Refused while any chunk lists the node.
    Remove(Label),
    /// Does nothing if the id is known, even as revoked.
    AddKey(AccessKey),
    RevokeKey(String),
    Pause(bool),
    /// Asks every node to check all its chunks now.
    RequestScrub,
    /// Records the coordinators that have stored some of the log, by their Raft ids.
    NoteMembers(BTreeSet<u64>),
    LimitMoves(Option<u64>),
    Settle(Session, Settled),
    CreateBucket(BucketName, RulesChange, #[serde(default)] Origin),
    SetBucket(BucketName, RulesChange),
    /// Records how many copies the bucket's lifetime needs.
    RequireCopies(BucketName, u32),
    RemoveBucket(BucketName),
    /// Has every node fetch the keys and rules again.
    ReviseRules,
    /// Takes effect at most once, however often it is sent.
    Write(WriteId, Change),
    /// Compare-and-set: refused unless the group is still at `revision`.
    Retarget {
        group: GroupName,
        revision: u64,
        target: Target,
        note: Note,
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
        tables::encode(self)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        tables::decode(bytes)
    }
}

/// What a joining node says of its data folder.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Folder {
    /// An older catalog may not know of it.
    pub last_session: Option<Session>,
    pub mount: Option<Mount>,
}

/// What a catalog needs from outside to go on after it has gone back in time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recovery {
    pub unix_ms: u64,
    /// Any number will do, but a random one keeps two recoveries from giving out the same ids.
    pub random: u16,
}

/// A change that a node makes within its session.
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
    /// In place of any earlier part with its number.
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
    Host(Vec<ChunkId>),
    /// The node no longer wants these as a guest. It stays a holder of those that are needed there.
    Evict(Vec<ChunkId>),
    /// The node now holds these chunks.
    Hold(Vec<Arrival>),
    /// The node has found these chunks missing or corrupt on its disk.
    Lose(Vec<ChunkId>),
    /// The node has these chunks, whatever the catalog thought: on joining, or after someone mended them.
    Declare(Vec<ChunkId>),
    /// As `Verified`, in the logs of earlier releases.
    Reconciled,
    /// The catalog now lists the node on just the chunks that it has.
    Verified {
        has_set_aside: bool,
    },
    Scrubbed(Scrub),
}

/// The writes of a session that its node has finished with: all before `below` but the `pending`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settled {
    pub below: u64,
    pub pending: BTreeSet<u64>,
}

impl Settled {
    pub(crate) fn contains(&self, sequence: u64) -> bool {
        sequence < self.below && !self.pending.contains(&sequence)
    }

    /// Everything that either report calls settled, so that a late one reopens nothing.
    pub fn merged(&self, other: &Self) -> Self {
        let open = |sequence: &u64| !self.contains(*sequence) && !other.contains(*sequence);
        let pending = self.pending.union(&other.pending).copied().filter(open).collect();
        Self { below: self.below.max(other.below), pending }
    }
}

pub type Outcome = Result<Done, Refusal>;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Done {
    Changed,
    Joined(ClusterId, Session),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("there is no bucket {0}: create it with `isobar bucket create {0}`")]
    NoBucket(BucketName),
    #[error("there is no file {0}: `isobar ls {bucket}` shows what there is", bucket = .0.bucket())]
    NoFile(FilePath),
    #[error("the bucket {0} exists already: change it with `isobar bucket set`")]
    BucketExists(BucketName),
    #[error("the bucket {0} is not empty: empty it with `isobar rm -r {0}`")]
    BucketNotEmpty(BucketName),
    #[error("a number of copies must be from 1 to {MAX_COPIES}")]
    CopiesOutOfRange,
    #[error(
        "the minimum of {minimum} copies is above the maximum of {maximum}: change one of them"
    )]
    MinimumAboveMaximum { minimum: usize, maximum: usize },
    #[error(
        "{copies} copies need {copies} nodes, and the bucket may use {nodes}: add nodes or ask for fewer copies"
    )]
    TooFewNodes { copies: usize, nodes: usize },
    #[error("the bucket now needs {0} copies, more than were written: write the file again")]
    TooFewCopies(usize),
    #[error(
        "the node lost touch with the cluster during the request, which may or may not have taken effect: try again"
    )]
    WriteClosed,
    #[error("there is no site {site}: choose among {known}")]
    NoSite { site: Label, known: String },
    #[error("the site {0} would be both pinned and forbidden: --unpin it or --allow it")]
    PinnedAndForbidden(Label),
    #[error(
        "{pins} pinned sites need {pins} copies, and the maximum is {maximum}: raise it or pin fewer"
    )]
    TooManyPins { pins: usize, maximum: usize },
    #[error("there is no node {0}: `isobar status` shows those that there are")]
    NoNode(Label),
    #[error("the node {0} still holds chunks")]
    NodeNotEmpty(Label),
    #[error(
        "it was drained and removed. To use this host again, start it with an empty data folder"
    )]
    Removed,
    #[error("there is no key {0:?}: `isobar key ls` shows those that there are")]
    NoKey(String),
    #[error(
        "that is the last key that administers the cluster: first create another, with --admin '*'"
    )]
    LastAdminKey,
    #[error("the group's target has changed")]
    StaleTarget,
    #[error("{0} is not as the request's condition requires")]
    ConditionUnmet(FilePath),
    #[error("there is no such upload: it was completed or aborted, or has expired")]
    NoUpload,
    #[error("part {0} was replaced while the upload was being completed")]
    PartChanged(u32),
    /// The only refusal after which the same write may be committed again, with other holders.
    #[error("the bucket's rules or its nodes kept changing during the write: write the file again")]
    HoldersOutdated,
    #[error("the rollback has been noticed already")]
    RollbackKnown,
    #[error("the request is malformed")]
    Malformed,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Applied {
    pub outcome: Outcome,
    pub effects: Effects,
    /// The catalog's, once the command's whole batch had been applied.
    pub position: Position,
}

/// What the leader should follow up. These are hints: a full scan finds the same.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Effects {
    /// Chunks that a node no longer needs to keep.
    pub released: Vec<(NodeId, ChunkId)>,
    /// Bytes that a node no longer needs because files of a bucket were deleted or replaced.
    pub deleted: BTreeMap<(NodeId, BucketName), u64>,
    /// Groups that may differ from their targets.
    pub unsettled: BTreeSet<GroupName>,
    /// Nodes or rules have changed, so any group may.
    pub review_all: bool,
}
