//! What only the leading coordinator does. None of its state is stored: a new leader learns it again.

mod dispatch;
mod drain;
mod durability;
mod leases;
mod office;
mod presence;
mod pulse;
mod rollback;
mod roster;
mod steward;

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use isobar_catalog::{Catalog, Command, Error, Group, Outcome, View};
use isobar_placement::{Plan, Room};
use isobar_proto::{Dialer, lease_slot, v1, within};
use isobar_types::{
    ClusterId, FilePath, GroupName, Node, NodeId, Note, Policy, Rules, Split, Target, unix_ms,
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tonic::Status;
use tracing::debug;

pub(crate) use self::{
    dispatch::{Dispatch, Throttle},
    durability::Outlook,
    office::Office,
    presence::{Health, Report},
    rollback::{Epoch, recovery},
    roster::Roster,
};
use self::{leases::Leases, steward::Agenda};
use crate::raft::Consensus;

const KEPT_DECISIONS: usize = 20;
const CONCURRENT_LOOKUPS: usize = 8;
const RECALL_TIMEOUT: Duration = Duration::from_secs(2);

/// One term of leadership. Where several locks are held, they are taken in the order of the fields.
pub(crate) struct Leader {
    term: u64,
    pub(crate) policy: Policy,
    upload_expiry: Duration,
    set_aside_for: Duration,
    pub(crate) epoch: Epoch,
    pub(crate) consensus: Consensus,
    pub(crate) dialer: Arc<Dialer>,
    /// An earlier leader's leases may hold until then.
    inherited_leases_end: Instant,
    /// Held from the check of a drain until its start, so that two cannot both pass the check.
    starting_drain: tokio::sync::Mutex<()>,
    /// A backlog of lookups waits here, where it holds no threads and those given up on drop out.
    pub(crate) lookups: Semaphore,
    pub(crate) leases: Mutex<Leases>,
    pub(crate) roster: Mutex<Roster>,
    pub(crate) agenda: Mutex<Agenda>,
    pub(crate) dispatch: Mutex<Dispatch>,
    /// The last few changes of target, newest first.
    pub(crate) decisions: Mutex<VecDeque<(GroupName, Note)>>,
}

impl Leader {
    /// Asks a majority whether the term still runs, which makes earlier reads of the catalog linearizable.
    pub(crate) async fn confirm(&self) -> Result<(), Status> {
        if self.consensus.confirm().await? == self.term {
            return Ok(());
        }
        Err(Status::unavailable("the leadership changed during the call"))
    }

    /// Commits a command and follows up its effects.
    pub(crate) async fn propose(self: &Arc<Self>, command: Command) -> Result<Outcome, Status> {
        let leader = self.clone();
        isobar_proto::detached(async move {
            let applied = leader.consensus.propose(leader.term, &command).await?;
            leader.epoch.tell(applied.position);
            if applied.effects.review_all {
                leader.survey(|_, _| Ok(())).await?;
                leader.dispatch.lock().cancel_all();
                leader.agenda.lock().review_all();
            }
            leader.roster.lock().release(applied.effects.released, applied.effects.deleted);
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
            // After a failure the next leader may yet apply the change, so grants stay stopped.
            let outcome = leader.propose(command).await?;
            leader.leases.lock().end_write(slot);
            Ok(outcome)
        })
        .await
    }

    /// Adopts the shares that a cell's rounds have found, unless something that they rest on has changed.
    pub(crate) async fn resplit(
        self: &Arc<Self>,
        name: &GroupName,
        revision: u64,
        split: Split,
        gain_dollars: f64,
    ) -> Result<bool, Status> {
        let wanted = name.clone();
        let checked = self.survey(move |leader, view| {
            let Some(group) = view.group(&wanted)?.filter(|group| group.revision == revision)
            else {
                return Ok(None);
            };
            let terms = view.terms(&wanted, &view.nodes()?)?;
            let mut roster = leader.roster.lock();
            let topology = roster.topology();
            let Some(target) = topology.resplit(&group.target, &terms, split) else {
                return Ok(None);
            };
            // Each node bid for its room alone, and other groups may have bid for the same.
            let has_room =
                topology.short_of_room(group.bytes, &group.target, &target, Room::spare).is_empty();
            let is_sound = roster
                .shaky_nodes()
                .iter()
                .all(|&node| target.share(node) <= group.target.share(node) + 1e-3);
            Ok((has_room && is_sound && !roster.controls().paused).then_some(target))
        });
        let Some(target) = checked.await? else { return Ok(false) };
        self.retarget(
            name,
            revision,
            target,
            format!("rounds found shares that save ${gain_dollars:.4} within the horizon"),
        )
        .await
    }

    async fn retarget(
        self: &Arc<Self>,
        group: &GroupName,
        revision: u64,
        target: Target,
        reason: String,
    ) -> Result<bool, Status> {
        let note =
            Note { unix_ms: unix_ms(), placement: self.roster.lock().describe(&target), reason };
        let accepted = self
            .propose(Command::Retarget {
                group: group.clone(),
                revision,
                target,
                note: note.clone(),
            })
            .await?
            .is_ok();
        if accepted {
            self.dispatch.lock().cancel(group);
            let mut decisions = self.decisions.lock();
            decisions.push_front((group.clone(), note));
            decisions.truncate(KEPT_DECISIONS);
        }
        Ok(accepted)
    }

    /// Changes the access keys or a bucket's rules, and waits until every node that is in touch knows.
    /// One that is not loses its lease in that time, and with it the means to serve.
    pub(crate) async fn change_rules(
        self: &Arc<Self>,
        command: Command,
    ) -> Result<Outcome, Status> {
        let outcome = self.propose(command).await?;
        let (revision, began) =
            (self.consensus.read(View::totals).await?.rules_revision, Instant::now());
        let is_known = || {
            let roster = self.roster.lock();
            roster.nodes().all(|node| {
                !node.up
                    || roster
                        .report(node.id())
                        .is_some_and(|report| report.rules_revision >= revision)
            })
        };
        while !is_known() && began.elapsed() < self.policy.timing.lease {
            tokio::time::sleep(self.policy.timing.heartbeat / 10).await;
        }
        Ok(outcome)
    }

    pub(crate) fn plan(&self, group: &Group, rules: &Rules) -> Plan {
        let (topology, terms) = {
            let mut roster = self.roster.lock();
            (roster.topology(), roster.terms(rules))
        };
        let cells = topology.cells(&group.target, &terms);
        Plan {
            revision: group.revision,
            catalog_position: self.consensus.position(),
            bytes: group.bytes,
            cells,
        }
    }

    /// Runs a query on a view of the catalog that the roster has just been brought up to.
    pub(crate) async fn survey<T: Send + 'static>(
        self: &Arc<Self>,
        query: impl FnOnce(&Self, &View) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Status> {
        let leader = self.clone();
        let survey = move |catalog: &Catalog| {
            // The view is taken under the lock, so that an older one cannot replace a newer.
            let mut roster = leader.roster.lock();
            let view = catalog.view()?;
            roster.absorb(&view)?;
            drop(roster);
            query(&leader, &view)
        };
        self.consensus.read_with(survey).await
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
            v1::peer_client::PeerClient::new(self.dialer.line(&address)?).recall(request),
        )
        .await
        .map(drop)
    }
}
