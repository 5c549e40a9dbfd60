//! The catalog as one Raft group. openraft's types stay inside this module.

mod convert;
mod log;
mod machine;
mod network;
mod proposer;
mod snapshots;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
    sync::Arc,
};

use isobar_catalog::{Applied, Catalog, Command, View};
use isobar_proto::{Address, Dialer, LEADER_HINT, blocking, v1::Proposal};
use isobar_types::{Digest, Label};
use openraft::{EmptyNode, Raft, ServerState, SnapshotPolicy};
use tonic::Status;

use self::{log::Log, machine::Machine, network::Network, proposer::Proposer};
use crate::{Error, Settings};

pub(crate) type Fault = Box<dyn std::error::Error + Send + Sync>;
type MemberId = u64;
type StorageError = openraft::StorageError<MemberId>;

/// Commands and entries are gathered up to this size, so that sending them is quick.
const APPEND_BYTES: usize = 512 << 10;

openraft::declare_raft_types!(
    Types: D = Proposal, R = Vec<Applied>, Node = EmptyNode, SnapshotData = tokio::fs::File
);

#[derive(Clone)]
pub(crate) struct Consensus {
    raft: Raft<Types>,
    catalog: Arc<Catalog>,
    proposer: Proposer,
    addresses: Arc<BTreeMap<MemberId, Address>>,
}

impl Consensus {
    pub(crate) async fn start(settings: &Settings, dialer: Arc<Dialer>) -> Result<Self, Error> {
        let folder = &settings.data_dir;
        let (log, machine) = open(folder).map_err(|fault| Error::Folder(folder.clone(), fault))?;
        let catalog = machine.catalog();
        let addresses: BTreeMap<_, _> = settings
            .members
            .iter()
            .map(|member| (member_id(&member.name), member.address.clone()))
            .collect();
        let addresses = Arc::new(addresses);
        let me = member_id(&settings.name);
        let members: BTreeSet<_> = addresses.keys().copied().chain([me]).collect();

        let config = openraft::Config {
            // openraft also gives each append this long, so it must cover a round trip between continents.
            heartbeat_interval: 500,
            election_timeout_min: 1500,
            election_timeout_max: 3000,
            install_snapshot_timeout: 120_000,
            snapshot_policy: SnapshotPolicy::LogsSinceLast(10_000),
            ..openraft::Config::default()
        };
        let fatal = |fault: openraft::error::Fatal<MemberId>| Error::Raft(fault.into());
        let network = Network { addresses: addresses.clone(), dialer };
        let raft = Raft::new(me, Arc::new(config), network, log, machine).await.map_err(fatal)?;
        // Every member offers the same first membership. It is turned down where there is a history.
        if let Err(openraft::error::RaftError::Fatal(fault)) =
            raft.initialize(members.clone()).await
        {
            return Err(fatal(fault));
        }
        let voters = raft.with_raft_state(|state| {
            state.membership_state.effective().voter_ids().collect::<BTreeSet<_>>()
        });
        let voters = voters.await.map_err(fatal)?;
        if !voters.is_empty() && voters != members {
            return Err(Error::Membership);
        }
        Ok(Self { proposer: Proposer::start(raft.clone()), raft, catalog, addresses })
    }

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

    pub(crate) fn seems_to_lead(&self) -> bool {
        self.raft.metrics().borrow().state == ServerState::Leader
    }

    /// How many entries have been applied. It only grows.
    pub(crate) fn position(&self) -> u64 {
        self.raft.metrics().borrow().last_applied.map_or(0, |applied| applied.index)
    }

    /// Waits until Raft has stopped for good, as it does when the disk fails.
    pub(crate) async fn failure(&self) -> Fault {
        let mut metrics = self.raft.metrics();
        let _ = metrics.wait_for(|metrics| metrics.running_state.is_err()).await;
        let state = metrics.borrow().running_state.clone();
        state.err().unwrap_or(openraft::error::Fatal::Stopped).into()
    }

    fn not_leading(&self) -> Status {
        let mut status = Status::unavailable("no coordinator leads a majority");
        let leader = self.raft.metrics().borrow().current_leader;
        if let Some(hint) =
            leader.and_then(|leader| self.addresses.get(&leader)?.to_string().parse().ok())
        {
            status.metadata_mut().insert(LEADER_HINT, hint);
        }
        status
    }
}

fn open(folder: &Path) -> Result<(Log, Machine), Fault> {
    std::fs::create_dir_all(folder)?;
    let (log_path, catalog_path) = (folder.join("log.redb"), folder.join("catalog.redb"));
    // The catalog lags the log. Going on from it alone would silently forget acknowledged writes.
    if catalog_path.try_exists()? && !log_path.try_exists()? {
        return Err("it has lost `log.redb`: restore that file".into());
    }
    let opened = (Log::open(&log_path)?, Machine::open(Catalog::open(&catalog_path)?, folder)?);
    for made in [folder, &folder.join("..")] {
        std::fs::File::open(made)?.sync_all()?;
    }
    Ok(opened)
}

fn member_id(name: &Label) -> MemberId {
    Digest::of(name.as_str().as_bytes()).0 as MemberId
}

/// Runs disk work for openraft, which stops at the first error.
async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
) -> Result<T, StorageError> {
    blocking(work)
        .await
        .map_err(|fault| openraft::StorageIOError::write(openraft::AnyError::error(fault)).into())
}
