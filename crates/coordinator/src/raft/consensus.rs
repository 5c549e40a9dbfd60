//! Reading and changing the replicated catalog, from one member of the group.

use std::sync::Arc;

use isobar_catalog::{Applied, Catalog, Command, View};
use isobar_daemon::blocking;
use isobar_proto::Address;
use openraft::{Raft, ServerState};
use tokio::sync::watch;

use super::{members::Members, proposer::Proposer, types::Types};
use crate::error::BoxError;

/// Says why the catalog could not be read or changed. A command may or may not have taken effect.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConsensusError {
    /// This member does not lead. `leader` is the one that it believes does.
    #[error("no coordinator leads a majority")]
    NotLeader { leader: Option<Address> },
    #[error("the leadership changed during the call")]
    LeaderChanged,
    #[error(transparent)]
    Catalog(#[from] isobar_catalog::Error),
}

/// Reads and changes the catalog through this coordinator's member of the Raft group.
#[derive(Clone)]
pub(crate) struct Consensus {
    raft: Raft<Types>,
    catalog: Arc<Catalog>,
    proposer: Proposer,
    members: Members,
    stop_reason: watch::Sender<String>,
}

impl Consensus {
    pub(super) fn new(
        raft: Raft<Types>,
        catalog: Arc<Catalog>,
        members: Members,
        stop_reason: watch::Sender<String>,
    ) -> Self {
        Self { proposer: Proposer::start(raft.clone()), raft, catalog, members, stop_reason }
    }

    pub(crate) fn members(&self) -> &Members {
        &self.members
    }

    /// Confirms with a majority that this member leads, and returns its term. The catalog then holds
    /// everything committed before the call, provided a proposal of this process has succeeded in the term.
    pub(crate) async fn confirm(&self) -> Result<u64, ConsensusError> {
        match self.raft.ensure_linearizable().await {
            Ok(Some(read)) => Ok(read.leader_id.term),
            _ => Err(self.not_leader()),
        }
    }

    /// Commits and applies a command, unless this member's term is no longer `term`.
    pub(crate) async fn propose(
        &self,
        term: u64,
        command: &Command,
    ) -> Result<Applied, ConsensusError> {
        self.proposer.propose(term, command.encode()?).await.ok_or_else(|| self.not_leader())
    }

    /// Runs a query on this member's own catalog.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&View) -> Result<T, isobar_catalog::Error> + Send + 'static,
    ) -> Result<T, ConsensusError> {
        self.read_with(|catalog| query(&catalog.view()?)).await
    }

    /// Runs a query that must choose the moment of its own view.
    pub(crate) async fn read_with<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Catalog) -> Result<T, isobar_catalog::Error> + Send + 'static,
    ) -> Result<T, ConsensusError> {
        let catalog = self.catalog.clone();
        let result = blocking(move || query(&catalog)).await;
        Ok(result.inspect_err(|error| tracing::error!(%error, "the catalog could not be read"))?)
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
    pub(crate) fn applied_index(&self) -> u64 {
        self.raft.metrics().borrow().last_applied.map_or(0, |applied| applied.index)
    }

    /// Waits until Raft has stopped for good, as it does when the disk fails or a guard refuses it.
    pub(crate) async fn failure(&self) -> BoxError {
        let (mut metrics, mut stop_reason) = (self.raft.metrics(), self.stop_reason.subscribe());
        tokio::select! {
            _ = metrics.wait_for(|metrics| metrics.running_state.is_err()) => {}
            Ok(()) = stop_reason.changed() => return stop_reason.borrow().as_str().into(),
        }
        let state = metrics.borrow().running_state.clone();
        state.err().unwrap_or(openraft::error::Fatal::Stopped).into()
    }

    /// Waits until this member leads, and returns its term.
    #[cfg(test)]
    pub(crate) async fn wait_to_lead(&self) -> u64 {
        let wait = self.raft.wait(Some(std::time::Duration::from_mins(1)));
        wait.state(ServerState::Leader, "the election").await.unwrap().current_term
    }

    fn not_leader(&self) -> ConsensusError {
        let id = self.raft.metrics().borrow().current_leader;
        let leader = self.members.list().into_iter().find(|member| Some(member.id) == id);
        ConsensusError::NotLeader { leader: leader.and_then(|member| member.address) }
    }
}
