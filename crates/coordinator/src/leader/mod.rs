//! What only the leading coordinator does. None of its state is stored: a new leader learns it again.

mod dispatch;
mod leases;
mod office;
mod roster;
mod steward;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use isobar_catalog::{Command, Group, Outcome};
use isobar_placement::{Cell, Plan};
use isobar_proto::{Dialer, lease_slot, v1, within};
use isobar_types::{ClusterId, FilePath, GroupName, Node, NodeId, Policy, Split, Target};
use parking_lot::Mutex;
use tonic::Status;
use tracing::{debug, warn};

pub(crate) use self::{
    dispatch::Dispatch,
    office::Office,
    roster::{Health, Report, Roster},
};
use self::{leases::Leases, steward::Agenda};
use crate::raft::Consensus;

const RECALL_TIMEOUT: Duration = Duration::from_secs(2);

/// One term of leadership. Where several locks are held, they are taken in the order of the fields.
pub(crate) struct Leader {
    term: u64,
    pub(crate) policy: Policy,
    pub(crate) consensus: Consensus,
    dialer: Arc<Dialer>,
    /// An earlier leader's leases may hold until then.
    inherited_leases_end: Instant,
    pub(crate) leases: Mutex<Leases>,
    pub(crate) roster: Mutex<Roster>,
    pub(crate) agenda: Mutex<Agenda>,
    pub(crate) dispatch: Mutex<Dispatch>,
}

impl Leader {
    /// Commits a command and follows up its effects.
    pub(crate) async fn propose(self: &Arc<Self>, command: Command) -> Result<Outcome, Status> {
        let leader = self.clone();
        isobar_proto::detached(async move {
            let applied = leader.consensus.propose(leader.term, &command).await?;
            if applied.effects.review_all {
                leader.reread_nodes().await?;
                leader.dispatch.lock().cancel_all();
                leader.agenda.lock().review_all();
            }
            leader.roster.lock().release(applied.effects.released);
            applied
                .effects
                .unsettled
                .into_iter()
                .for_each(|group| leader.agenda.lock().survey(group));
            Ok(applied.outcome)
        })
        .await
    }

    /// Commits a change to a file, once no node can still answer from its old record.
    ///
    /// Leases are recalled before the change, not after, or one reader could see the new version
    /// and a later one the old.
    pub(crate) async fn change_file(
        self: &Arc<Self>,
        path: &FilePath,
        command: Command,
    ) -> Result<Outcome, Status> {
        let (leader, slot) = (self.clone(), lease_slot(path));
        isobar_proto::detached(async move {
            let holders = leader.leases.lock().begin_write(slot);
            join_all(holders.into_iter().map(|holder| leader.recall(holder, slot))).await;
            if Instant::now() < leader.inherited_leases_end {
                tokio::time::sleep_until(leader.inherited_leases_end.into()).await;
            }
            let outcome = leader.propose(command).await;
            leader.leases.lock().end_write(slot);
            outcome
        })
        .await
    }

    /// Adopts the shares that a cell's rounds have found, unless the target or the cell has changed since.
    pub(crate) async fn resplit(
        self: &Arc<Self>,
        name: &GroupName,
        revision: u64,
        split: Split,
    ) -> Result<bool, Status> {
        let wanted = name.clone();
        let Some(mut group) = self.consensus.read(move |view| view.group(&wanted)).await? else {
            return Ok(false);
        };
        let topology = self.roster.lock().topology();
        let fits = |cell: &Cell| {
            cell.split.home == split.home
                && split.shares.keys().all(|node| cell.members.contains(node))
        };
        let Some(index) = topology
            .cells(&group.target)
            .iter()
            .position(fits)
            .filter(|_| group.revision == revision)
        else {
            return Ok(false);
        };
        group.target.copies[index] = topology.recentre(split);
        self.retarget(name, revision, group.target).await
    }

    async fn retarget(
        self: &Arc<Self>,
        group: &GroupName,
        revision: u64,
        target: Target,
    ) -> Result<bool, Status> {
        let accepted = self
            .propose(Command::Retarget { group: group.clone(), revision, target })
            .await?
            .is_ok();
        if accepted {
            self.dispatch.lock().cancel(group);
        }
        Ok(accepted)
    }

    pub(crate) fn plan(&self, group: &Group) -> Plan {
        let topology = self.roster.lock().topology();
        let cells = topology.cells(&group.target);
        Plan {
            revision: group.revision,
            catalog_position: self.consensus.position(),
            bytes: group.bytes,
            cells,
        }
    }

    async fn recall(&self, holder: NodeId, slot: u32) {
        if self.leases.lock().is_running(holder, Instant::now()) {
            match self.send_recall(holder, slot).await {
                Ok(()) => return,
                Err(status) => {
                    debug!(node = holder.0, error = status.message(), "a lease must be outwaited")
                }
            }
        }
        let ends = self.leases.lock().cancel(holder);
        if let Some(ends) = ends {
            tokio::time::sleep_until(ends.into()).await;
        }
    }

    async fn send_recall(&self, holder: NodeId, slot: u32) -> Result<(), Status> {
        let known: Option<(ClusterId, Node)> = {
            let roster = self.roster.lock();
            roster.cluster().zip(roster.node(holder).cloned())
        };
        let (cluster, node) = known.ok_or_else(|| Status::not_found("the node is unknown"))?;
        let address =
            node.address.parse().map_err(|_| Status::internal("the node's address is invalid"))?;
        let request = v1::RecallRequest {
            to: Some(v1::Recipient { cluster: cluster.0, node: holder.0 }),
            slot,
        };
        within(
            RECALL_TIMEOUT,
            v1::peer_client::PeerClient::new(self.dialer.channel(&address)).recall(request),
        )
        .await
        .map(drop)
    }

    async fn reread_nodes(self: &Arc<Self>) -> Result<(), Status> {
        let leader = self.clone();
        // The catalog is read under the lock, so that an older reading cannot replace a newer.
        self.consensus
            .read_with(move |catalog| {
                let mut roster = leader.roster.lock();
                let view = catalog.view()?;
                roster.set_nodes(view.totals()?.cluster, view.nodes()?);
                Ok(())
            })
            .await
    }

    /// Counts `elapsed` against every node, and declares dead those that have been silent too long.
    async fn check_pulses(self: &Arc<Self>, elapsed: Duration) -> Result<(), Status> {
        let overdue = self.roster.lock().let_time_pass(elapsed);
        for node in overdue {
            if self.propose(Command::DeclareDead(node.session)).await?.is_ok() {
                warn!(node = %node.name, site = %node.site, silent_for = ?self.policy.timing.dead_after, "node failed");
            }
        }
        Ok(())
    }
}
