//! What the node's parts ask of the catalog, in the domain's types. `rpc` carries it over gRPC.

use std::collections::BTreeSet;

use async_trait::async_trait;
use isobar_placement::Plan;
use isobar_types::{
    Chunk, ChunkId, Condition, File, FilePath, GroupName, NodeId, Part, PulledChunk, ScrubResult,
    Session, Split, Target, Upload, UploadId, WriteId,
};

use crate::{
    cluster::{LeaseState, PendingWrite, SessionInfo},
    error::CallError,
};

/// The catalog, at whichever coordinator leads. Only `Unavailable` leaves a call's outcome unknown.
#[async_trait]
pub(crate) trait Catalog: Send + Sync {
    async fn look_up(&self, path: &FilePath, lease: LeaseState) -> Result<Lookup, CallError>;

    /// Where the chunks of a new file should go. It changes nothing.
    async fn prepare_write(&self, group: &GroupName) -> Result<PreparedWrite, CallError>;

    /// May be called again for the same write, which still takes effect only once.
    async fn commit(&self, write: &PendingWrite, change: &Change) -> Result<(), CallError>;

    /// Returns whether it was accepted, and the group's plan as it is now.
    async fn propose_shares(
        &self,
        session: SessionInfo,
        proposal: &SharesProposal,
    ) -> Result<(bool, Option<Plan>), CallError>;

    /// Asking again also tells the coordinator that the last batch is over.
    async fn take_orders(&self, last_batch: BatchStats) -> Result<Vec<PullOrder>, CallError>;

    /// The next chunks that are listed on this node, and where to go on from, unless that was the end.
    async fn list_held(
        &self,
        after: Option<ChunkId>,
    ) -> Result<(Vec<Chunk>, Option<ChunkId>), CallError>;

    /// Which of these chunks this node may delete.
    async fn find_garbage(&self, chunks: &[ChunkId]) -> Result<GarbageReport, CallError>;

    async fn describe(
        &self,
        chunks: &[ChunkId],
        filter: ChunkFilter,
    ) -> Result<ChunkDescriptions, CallError>;
}

/// A file's present version, and where its chunks are.
#[derive(Clone)]
pub(crate) struct Lookup {
    pub(crate) file: File,
    pub(crate) parts: Vec<Part>,
    pub(crate) chunks: Vec<Chunk>,
    pub(crate) plan: Plan,
    /// This node will be told before the file changes.
    pub(crate) is_leased: bool,
    /// This node may be a guest of chunks that have fewer holders than this.
    pub(crate) guest_limit: usize,
}

/// A group's plan and its bucket's rules, as a write must follow them.
#[derive(Clone)]
pub(crate) struct PreparedWrite {
    pub(crate) plan: Plan,
    pub(crate) min_copies: usize,
    pub(crate) forbidden_sites: Vec<String>,
    pub(crate) rules_revision: u64,
}

/// One change to the catalog.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Change {
    Put {
        file: File,
        stored: StoredChunks,
        condition: Condition,
    },
    Delete {
        path: FilePath,
        condition: Condition,
    },
    BeginUpload(Upload),
    PutPart {
        path: FilePath,
        upload: UploadId,
        part: Part,
        stored: StoredChunks,
    },
    CompleteUpload {
        file: File,
        upload: UploadId,
        parts: Vec<(u32, WriteId)>,
        condition: Condition,
    },
    AbortUpload {
        path: FilePath,
        upload: UploadId,
    },
    /// This node has pulled, verified and synced these chunks.
    AddPulled(Vec<PulledChunk>),
    /// These chunks are missing or corrupt on this node's disk.
    ReportLost(Vec<ChunkId>),
    /// This node has these chunks, whatever the catalog thought.
    ReportFound(Vec<ChunkId>),
    /// This node has verified and synced these chunks, as a guest.
    AddGuests(Vec<ChunkId>),
    EvictGuests(Vec<ChunkId>),
    /// The catalog now lists this node on just the chunks that it has.
    Reconciled {
        has_set_aside: bool,
    },
    Scrubbed(ScrubResult),
}

/// Where a write's bytes are.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredChunks {
    pub(crate) chunks: Vec<Chunk>,
    /// It is used only if the group is new.
    pub(crate) target: Target,
    /// The sessions in which the holders took the chunks.
    pub(crate) receipts: BTreeSet<Session>,
}

/// New shares for one copy, which count only if the group is still at `revision`.
pub(crate) struct SharesProposal {
    pub(crate) group: GroupName,
    pub(crate) revision: u64,
    pub(crate) split: Split,
    pub(crate) gain_dollars: f64,
}

/// The coordinator's order to pull one chunk here.
pub(crate) struct PullOrder {
    pub(crate) chunk: Chunk,
    pub(crate) replaces: Option<NodeId>,
    pub(crate) is_repair: bool,
}

/// What a batch of orders came to, by which the coordinator knows the speed of repair.
#[derive(Clone, Copy, Default)]
pub(crate) struct BatchStats {
    pub(crate) bytes: u64,
    pub(crate) seconds: f64,
}

/// The chunks that are not needed here. Any that it leaves out must be kept.
#[derive(Default)]
pub(crate) struct GarbageReport {
    pub(crate) garbage: BTreeSet<ChunkId>,
    /// Their writes may still commit, so they must be asked about again.
    pub(crate) undecided: BTreeSet<ChunkId>,
}

/// Which records to describe.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ChunkFilter {
    All,
    NotListedHere,
}

/// What the catalog knows of some chunks.
pub(crate) struct ChunkDescriptions {
    pub(crate) records: Vec<Chunk>,
    /// These have no record, and no write that is under way can give them one.
    pub(crate) unknown: Vec<ChunkId>,
}
