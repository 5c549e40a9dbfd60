//! A catalog that answers from a table, and records the changes that it is asked for.

use std::collections::BTreeMap;

use async_trait::async_trait;
use isobar_placement::{Cell, Plan};
use isobar_types::{Chunk, ChunkId, File, FilePath, GroupName, NodeId, Split};
use parking_lot::{Mutex, MutexGuard};

use super::samples::ME;
use crate::{
    catalog::{
        BatchStats, Catalog, Change, ChunkDescriptions, ChunkFilter, GarbageReport, Lookup,
        PreparedWrite, PullOrder, SharesProposal,
    },
    cluster::{LeaseState, PendingWrite, SessionInfo},
    error::{CallError, ErrorKind},
};

pub(crate) struct FakeCatalog(Mutex<State>);

/// What the fake answers, and what it has been told.
#[derive(Default)]
pub(crate) struct State {
    pub(crate) files: BTreeMap<FilePath, (File, Vec<Chunk>)>,
    pub(crate) is_away: bool,
    pub(crate) min_copies: usize,
    pub(crate) rules_revision: u64,
    pub(crate) forbidden_sites: Vec<String>,
    pub(crate) orders: Vec<PullOrder>,
    /// The next commits are refused with these.
    pub(crate) refusals: Vec<ErrorKind>,
    pub(crate) changes: Vec<Change>,
}

impl FakeCatalog {
    pub(super) fn new() -> Self {
        Self(Mutex::new(State { min_copies: 2, ..State::default() }))
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    fn reach(&self) -> Result<MutexGuard<'_, State>, CallError> {
        let state = Some(self.state()).filter(|state| !state.is_away);
        state.ok_or_else(|| CallError::new(ErrorKind::Unavailable, "no leader"))
    }
}

impl State {
    fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.files.values().flat_map(|(_, chunks)| chunks)
    }

    fn chunk(&self, id: ChunkId) -> Option<&Chunk> {
        self.chunks().find(|chunk| chunk.id == id)
    }
}

/// One copy at each of `homes`. The node under test is in the first one's cell.
fn plan(homes: &[NodeId]) -> Plan {
    let cell = |&home: &NodeId| Cell {
        members: vec![home],
        barred: Vec::new(),
        split: Split::weighted(home, [(home, 1.0)]),
    };
    let mut cells: Vec<_> = homes.iter().map(cell).collect();
    if !homes.contains(&ME.node) {
        cells[0].members.insert(0, ME.node);
    }
    Plan { revision: 1, catalog_position: 1, bytes: 1 << 20, cells }
}

#[async_trait]
impl Catalog for FakeCatalog {
    async fn look_up(&self, path: &FilePath, lease: LeaseState) -> Result<Lookup, CallError> {
        let found = self.reach()?.files.get(path).cloned();
        let (file, chunks) =
            found.ok_or_else(|| CallError::new(ErrorKind::NoFile, "no such file"))?;
        let plan = plan(&chunks[0].holders);
        Ok(Lookup {
            file,
            parts: Vec::new(),
            chunks,
            plan,
            is_leased: lease.is_held,
            guest_limit: 8,
        })
    }

    async fn prepare_write(&self, _: &GroupName) -> Result<PreparedWrite, CallError> {
        let State { min_copies, rules_revision, ref forbidden_sites, .. } = *self.reach()?;
        let (plan, forbidden_sites) = (plan(&[NodeId(1), NodeId(2)]), forbidden_sites.clone());
        Ok(PreparedWrite { plan, min_copies, forbidden_sites, rules_revision })
    }

    async fn commit(&self, _: &PendingWrite, change: &Change) -> Result<(), CallError> {
        let mut state = self.reach()?;
        if let Some(kind) = state.refusals.pop() {
            return Err(CallError::new(kind, "refused"));
        }
        if let Change::AddGuests(ids) = change {
            let chunks = state.files.values_mut().flat_map(|(_, chunks)| chunks);
            for chunk in chunks.filter(|chunk| ids.contains(&chunk.id)) {
                chunk.holders.push(ME.node);
                chunk.guests.push(ME.node);
            }
        }
        state.changes.push(change.clone());
        Ok(())
    }

    async fn propose_shares(
        &self,
        _: SessionInfo,
        _: &SharesProposal,
    ) -> Result<(bool, Option<Plan>), CallError> {
        self.reach().map(|_| (false, None))
    }

    async fn take_orders(&self, _: BatchStats) -> Result<Vec<PullOrder>, CallError> {
        Ok(std::mem::take(&mut self.reach()?.orders))
    }

    async fn list_held(
        &self,
        after: Option<ChunkId>,
    ) -> Result<(Vec<Chunk>, Option<ChunkId>), CallError> {
        let is_next = |chunk: &&Chunk| chunk.holders.contains(&ME.node) && Some(chunk.id) > after;
        let chunks: Vec<_> = self.reach()?.chunks().filter(is_next).cloned().collect();
        let last = chunks.iter().map(|chunk| chunk.id).max();
        Ok((chunks, last))
    }

    async fn find_garbage(&self, chunks: &[ChunkId]) -> Result<GarbageReport, CallError> {
        let state = self.reach()?;
        let is_garbage =
            |id: &ChunkId| state.chunk(*id).is_none_or(|chunk| !chunk.holders.contains(&ME.node));
        Ok(GarbageReport {
            garbage: chunks.iter().copied().filter(is_garbage).collect(),
            ..Default::default()
        })
    }

    async fn describe(
        &self,
        chunks: &[ChunkId],
        filter: ChunkFilter,
    ) -> Result<ChunkDescriptions, CallError> {
        let state = self.reach()?;
        let is_wanted =
            |chunk: &&Chunk| filter == ChunkFilter::All || !chunk.holders.contains(&ME.node);
        Ok(ChunkDescriptions {
            records: chunks
                .iter()
                .filter_map(|&id| state.chunk(id))
                .filter(is_wanted)
                .cloned()
                .collect(),
            unknown: chunks.iter().copied().filter(|&id| state.chunk(id).is_none()).collect(),
        })
    }
}
