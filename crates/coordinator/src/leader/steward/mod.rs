//! Looks after each group: the planner sets its target, and the mover's orders close the difference.

mod agenda;
mod review;
mod room;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::try_join_all;
use isobar_catalog::Command;
use isobar_placement::Decision;
use isobar_types::{GroupName, NodeId};
use tonic::Status;
use tracing::info;

pub(crate) use self::agenda::Agenda;
use self::{
    agenda::Look,
    review::{Errand, Steward},
};
use super::{Health, Leader};

/// Groups looked at in one view of the catalog.
const BATCH: usize = 256;

/// In one command, which holds up all others.
const RELEASES: usize = 4096;

/// Every group is looked at this often, for changes that nothing announces, such as room set free.
const TOUR_PERIOD: Duration = Duration::from_mins(10);

impl Leader {
    pub(super) async fn attend_to_groups(self: &Arc<Self>) -> Result<(), Status> {
        let absent: Vec<NodeId> = {
            let roster = self.roster.lock();
            if !roster.is_complete() {
                return Ok(());
            }
            roster
                .nodes()
                .map(|node| node.id())
                .filter(|&node| roster.health(node) != Health::Up || roster.is_sick(node))
                .collect()
        };
        let due = {
            let (mut agenda, mut dispatch) = (self.agenda.lock(), self.dispatch.lock());
            absent.into_iter().for_each(|node| dispatch.abandon(node));
            dispatch.take_finished().into_iter().for_each(|group| agenda.survey(group));
            agenda.let_through(|urgency| dispatch.room(urgency));
            agenda.take_due(self.policy.timing.dead_after / 2, Instant::now())
        };
        let attended = async {
            for batch in due.chunks(BATCH) {
                self.look_at(batch.to_vec()).await?;
            }
            self.run_all(
                self.survey(|leader, view| Steward::new(leader, view)?.share_out_room()).await?,
            )
            .await?;
            self.go_on_tour().await
        }
        .await;
        let mut agenda = self.agenda.lock();
        agenda.in_hand = 0;
        attended.inspect_err(|_| agenda.review_all())
    }

    /// Goes on through all groups for about half a tick, which leaves the other half to requests.
    async fn go_on_tour(self: &Arc<Self>) -> Result<(), Status> {
        let began = Instant::now();
        while began.elapsed() < self.policy.timing.heartbeat / 4 {
            let Some(after) = self.agenda.lock().tour(TOUR_PERIOD, began) else { break };
            let batch_began = Instant::now();
            let groups =
                self.consensus.read(move |view| view.groups(after.as_ref(), BATCH)).await?;
            let last = groups.last().map(|group| group.name.clone());
            self.look_at(groups.into_iter().map(|group| (group.name, Look::Chunks)).collect())
                .await?;
            self.agenda.lock().tour_reached(last, batch_began.elapsed(), Instant::now());
        }
        Ok(())
    }

    async fn look_at(self: &Arc<Self>, mut groups: Vec<(GroupName, Look)>) -> Result<(), Status> {
        // A group with orders out is surveyed when they end. This is settled before the catalog is
        // read, so that a survey never misses the arrivals from an order that it takes as ended.
        for (name, look) in &mut groups {
            if self.dispatch.lock().is_busy_with(name) {
                *look = Look::Target;
            }
        }
        let errands = self.survey(move |leader, view| {
            let mut steward = Steward::new(leader, view)?;
            groups
                .iter()
                .filter_map(|(name, look)| steward.look_at(name, *look).transpose())
                .collect()
        });
        self.run_all(errands.await?).await
    }

    async fn run_all(self: &Arc<Self>, errands: Vec<Errand>) -> Result<(), Status> {
        try_join_all(errands.into_iter().map(|errand| self.run(errand))).await.map(drop)
    }

    async fn run(self: &Arc<Self>, errand: Errand) -> Result<(), Status> {
        let (group, Decision { target, reason, saving_dollars_per_day }) = match errand {
            Errand::Commit(command) => return self.propose(command).await.map(drop),
            Errand::Release(holdings) => {
                for lot in holdings.chunks(RELEASES) {
                    self.propose(Command::Release(lot.to_vec())).await.map(drop)?;
                }
                return Ok(());
            }
            Errand::Retarget(group, decision) => (group, decision),
        };
        let [before, homes] = [&group.target, &target].map(|target| {
            let roster = self.roster.lock();
            target.copies.iter().map(|copy| roster.site(copy.home)).collect::<Vec<_>>().join(",")
        });
        let copies = target.copies.len();
        if self.retarget(&group.name, group.revision, target, reason.to_string()).await? {
            let saving_dollars_per_day =
                (!reason.is_urgent()).then(|| (saving_dollars_per_day * 1e6).round() / 1e6 + 0.0);
            info!(group = %group.name, copies, %homes, %before, %reason, saving_dollars_per_day, "copies decided");
        }
        Ok(())
    }
}
