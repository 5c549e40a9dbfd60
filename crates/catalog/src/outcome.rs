//! How the catalog answers a command.
//!
//! Outcomes are stored in the catalog: variants by name, fields in order.

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{
    BucketName, ChunkId, ClusterId, FilePath, GroupName, Label, NodeId, Position, Session,
    limits::MAX_COPIES,
};
use serde::{Deserialize, Serialize};

/// Whether a command took effect. Every Raft member reaches the same outcome.
pub type Outcome = Result<Done, Refusal>;

/// A command that took effect returns this.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Done {
    Changed,
    Joined(ClusterId, Session),
}

/// Says why a request was turned down. Its text is shown to the user.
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
    /// After this refusal alone, the same write may be committed again with other holders.
    #[error("the bucket's rules or its nodes kept changing during the write: write the file again")]
    HoldersOutdated,
    #[error("the rollback has been noticed already")]
    RollbackKnown,
    #[error("the request is malformed")]
    Malformed,
}

/// Holds all that the leader learns from applying one command.
#[derive(Clone, Debug, PartialEq)]
pub struct Applied {
    pub outcome: Outcome,
    pub effects: Effects,
    /// The catalog's position once the command's whole batch had been applied.
    pub position: Position,
}

/// Lists what the leader should follow up. These are hints: a full scan finds the same.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Effects {
    /// Chunks that a node no longer needs to keep.
    pub released: Vec<(NodeId, ChunkId)>,
    /// Bytes that a node no longer needs because files of a bucket were deleted or replaced.
    pub deleted: BTreeMap<(NodeId, BucketName), u64>,
    /// Groups that may differ from their targets.
    pub changed_groups: BTreeSet<GroupName>,
    /// Nodes or rules have changed, so any group may differ from its target.
    pub review_all: bool,
}
