//! The catalog as one Raft group. openraft's types stay inside this module.

mod convert;
mod guards;
mod heartbeats;
mod log;
mod machine;
mod members;
mod network;
mod proposer;
mod snapshots;
mod start;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use isobar_catalog::{Applied, Catalog, Command, View};
use isobar_proto::{LEADER_HINT, blocking, v1::Proposal};
use isobar_types::{Digest, Label};
use openraft::{Raft, ServerState};
use tonic::Status;

pub(crate) use self::start::restore;
use self::{log::Log, network::Network, proposer::Proposer};

pub(crate) type Fault = Box<dyn std::error::Error + Send + Sync>;
type MemberId = u64;
type StorageError = openraft::StorageError<MemberId>;

/// Commands and entries are gathered up to this size, so that sending them is quick.
const APPEND_BYTES: usize = 512 << 10;

openraft::declare_raft_types!(
    Types: D = Proposal, R = Vec<Applied>, Node = Seat, SnapshotData = tokio::fs::File
);

#[derive(Clone)]
pub(crate) struct Consensus {
    raft: Raft<Types>,
    log: Log,
    catalog: Arc<Catalog>,
    proposer: Proposer,
    network: Network,
    /// This coordinator's own.
    seat: Seat,
}

/// A coordinator, as the log records it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Seat {
    name: String,
    address: String,
}

impl Consensus {
    /// Confirms with a majority that this member leads, and returns its term. The catalog then holds
    /// everything committed before the call, provided a proposal of this process has succeeded in the term.
    pub(crate) async fn confirm(&self) -> Result<u64, Status> {
        match self.raft.ensure_linearizable().await {
            Ok(Some(read)) => Ok(read.leader_id.term),
            _ => Err(self.not_leading()),
        }
    }

    /// Commits and applies a command, unless this member's term is no longer `term`.
    pub(crate) async fn propose(&self, term: u64, command: &Command) -> Result<Applied, Status> {
        let command = command.encode().map_err(|error| Status::internal(error.to_string()))?;
        self.proposer.propose(term, command).await.ok_or_else(|| self.not_leading())
    }

    /// Asks this member's own catalog.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&View) -> Result<T, isobar_catalog::Error> + Send + 'static,
    ) -> Result<T, Status> {
        self.read_with(|catalog| query(&catalog.view()?)).await
    }

    /// For a query that must choose the moment of its own view.
    pub(crate) async fn read_with<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Catalog) -> Result<T, isobar_catalog::Error> + Send + 'static,
    ) -> Result<T, Status> {
        let catalog = self.catalog.clone();
        blocking(move || query(&catalog)).await.map_err(|error| {
            tracing::error!(%error, "the catalog could not be read");
            Status::internal(error.to_string())
        })
    }

    /// The term that this member believes it leads, without asking the others.
    pub(crate) fn presumed_term(&self) -> Option<u64> {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow();
        (metrics.state == ServerState::Leader).then_some(metrics.current_term)
    }

    pub(crate) fn knows_a_leader(&self) -> bool {
        self.raft.metrics().borrow().current_leader.is_some()
    }

    pub(crate) fn seems_to_lead(&self) -> bool {
        self.presumed_term().is_some()
    }

    /// How many entries have been applied. It only grows.
    pub(crate) fn position(&self) -> u64 {
        self.raft.metrics().borrow().last_applied.map_or(0, |applied| applied.index)
    }

    /// Waits until Raft has stopped for good, as it does when the disk fails or a guard refuses it.
    pub(crate) async fn failure(&self) -> Fault {
        let (mut metrics, mut refusal) = (self.raft.metrics(), self.network.refusal.subscribe());
        tokio::select! {
            _ = metrics.wait_for(|metrics| metrics.running_state.is_err()) => {}
            Ok(()) = refusal.changed() => return refusal.borrow().as_str().into(),
        }
        let state = metrics.borrow().running_state.clone();
        state.err().unwrap_or(openraft::error::Fatal::Stopped).into()
    }

    fn not_leading(&self) -> Status {
        let mut status = Status::unavailable("no coordinator leads a majority");
        let leader = self.raft.metrics().borrow().current_leader;
        let address = self
            .seats()
            .into_iter()
            .find(|seat| Some(seat.id) == leader)
            .and_then(|seat| seat.address);
        if let Some(hint) = address.and_then(|address| address.to_string().parse().ok()) {
            status.metadata_mut().insert(LEADER_HINT, hint);
        }
        status
    }
}

fn member_id(name: &Label) -> MemberId {
    Digest::of(name.as_str().as_bytes()).0 as MemberId
}

/// Runs disk work for openraft, which stops at the first error.
async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
) -> Result<T, StorageError> {
    blocking(work).await.map_err(storage_error)
}

fn storage_error(fault: Fault) -> StorageError {
    openraft::StorageIOError::write(openraft::AnyError::error(fault)).into()
}
