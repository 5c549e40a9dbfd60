//! Looks after each group: the planner sets its target, and the mover's orders close the difference.

mod agenda;

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::try_join_all;
use isobar_catalog::{Command, Error, Group, View};
use isobar_placement::{Decision, Planner, Survey, Topology};
use isobar_types::{GroupName, NodeId, Target};
use tonic::Status;
use tracing::{info, warn};

pub(crate) use self::agenda::Agenda;
use self::agenda::Look;
use super::{Health, Leader};

/// Groups looked at in one view of the catalog.
const BATCH: usize = 256;

/// Every group is looked at this often, for changes that nothing announces, such as room set free.
const TOUR_PERIOD: Duration = Duration::from_mins(10);

/// The state of things for one batch of groups.
struct Steward<'a> {
    leader: &'a Leader,
    view: &'a View,
    topology: Arc<Topology>,
    silent: BTreeSet<NodeId>,
    node_count: usize,
}

enum Errand {
    Retarget(Group, Decision),
    Commit(Command),
}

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
                .filter(|&node| roster.health(node) != Health::Up)
                .collect()
        };
        let due = {
            let (mut agenda, mut dispatch) = (self.agenda.lock(), self.dispatch.lock());
            absent.into_iter().for_each(|node| dispatch.abandon(node));
            dispatch.take_finished().into_iter().for_each(|group| agenda.survey(group));
            agenda.take_due()
        };
        let attended = async {
            for batch in due.chunks(BATCH) {
                self.look_at(batch.to_vec()).await?;
            }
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
            let groups =
                self.consensus.read(move |view| view.groups(after.as_ref(), BATCH)).await?;
            let last = groups.last().map(|group| group.name.clone());
            self.look_at(groups.into_iter().map(|group| (group.name, Look::Chunks)).collect())
                .await?;
            self.agenda.lock().tour_reached(last, Instant::now());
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
        let leader = self.clone();
        let errands = self.consensus.read(move |view| {
            let (topology, silent) = {
                let mut roster = leader.roster.lock();
                (roster.topology(), roster.silent_nodes())
            };
            let steward =
                Steward { leader: &leader, view, topology, silent, node_count: view.node_count()? };
            groups
                .iter()
                .filter_map(|(name, look)| steward.look_at(name, *look).transpose())
                .collect::<Result<Vec<_>, _>>()
        });
        try_join_all(errands.await?.into_iter().map(|errand| self.run(errand))).await.map(drop)
    }

    async fn run(self: &Arc<Self>, errand: Errand) -> Result<(), Status> {
        let (group, Decision { target, reason, saving_dollars_per_day }) = match errand {
            Errand::Commit(command) => return self.propose(command).await.map(drop),
            Errand::Retarget(group, decision) => (group, decision),
        };
        let [before, homes] = [&group.target, &target].map(|target| {
            let roster = self.roster.lock();
            target.copies.iter().map(|copy| roster.site(copy.home)).collect::<Vec<_>>().join(",")
        });
        let copies = target.copies.len();
        if self.retarget(&group.name, group.revision, target).await? {
            let saving_dollars_per_day = (saving_dollars_per_day * 1e6).round() / 1e6 + 0.0;
            info!(group = %group.name, copies, %homes, %before, %reason, saving_dollars_per_day, "copies decided");
        }
        Ok(())
    }
}

impl Steward<'_> {
    fn look_at(&self, name: &GroupName, look: Look) -> Result<Option<Errand>, Error> {
        let Some((group, bucket)) = self.view.group(name)?.zip(self.view.bucket(&name.bucket())?)
        else {
            let mut agenda = self.leader.agenda.lock();
            agenda.disincline(name);
            agenda.set_unsettled(name, None);
            return Ok(None);
        };
        let minimum = bucket.rules.minimum(self.node_count);
        if let Some(decision) = self.decide(&group, minimum, bucket.rules.maximum()) {
            return Ok(Some(Errand::Retarget(group, decision)));
        }
        if look == Look::Chunks { self.survey(&group, minimum) } else { Ok(None) }
    }

    fn decide(&self, group: &Group, minimum: usize, maximum: usize) -> Option<Decision> {
        let tuning = &self.leader.policy.tuning;
        let demand = self.leader.roster.lock().demand(&group.name);
        let planner = Planner::new(&self.topology, tuning, minimum, maximum);
        let decision = planner.review(&group.name, group.bytes, &group.target, &demand);
        let mut agenda = self.leader.agenda.lock();
        if let Some(decision) = decision.as_ref().filter(|decision| !decision.reason.is_urgent()) {
            let homes = decision.target.copies.iter().map(|copy| copy.home).collect();
            if agenda.incline(&group.name, homes, Instant::now()) < tuning.patience
                || self.rests_on_silence(&decision.target)
            {
                return None;
            }
        }
        agenda.disincline(&group.name);
        decision
    }

    fn survey(&self, group: &Group, minimum: usize) -> Result<Option<Errand>, Error> {
        let mut survey = Survey::new(&self.topology, &group.target, minimum);
        self.view.visit_chunks(&group.name, |chunk| survey.count(chunk))?;
        let short_chunks = survey.short_chunks();
        let mut moves = survey.into_moves(&group.reshaped);
        self.view.visit_chunks(&group.name, |chunk| moves.consider(chunk))?;

        let is_settled = short_chunks == 0 && moves.pulls.is_empty() && moves.releases.is_empty();
        let mut agenda = self.leader.agenda.lock();
        match (
            agenda.set_unsettled(&group.name, (!is_settled).then_some(short_chunks)),
            short_chunks,
        ) {
            (None | Some(0), 1..) => {
                warn!(group = %group.name, chunks = short_chunks, minimum, "copies below minimum")
            }
            (Some(1..), 0) => info!(group = %group.name, "repair complete"),
            (Some(0), 0) if is_settled => info!(group = %group.name, "moves complete"),
            _ => {}
        }

        if is_settled && !group.reshaped.is_empty() {
            return Ok(Some(Errand::Commit(Command::MarkBalanced(
                group.name.clone(),
                group.revision,
            ))));
        }
        // A silent node's return or death brings every group up for review, so what involves one can wait.
        moves.pulls.retain(|pull| !self.silent.contains(&pull.to));
        if !moves.pulls.is_empty() && !self.leader.dispatch.lock().issue(&group.name, moves.pulls) {
            agenda.survey(group.name.clone());
        }
        let may_release = !moves.releases.is_empty() && !self.rests_on_silence(&group.target);
        Ok(may_release.then_some(Errand::Commit(Command::Release(moves.releases))))
    }

    fn rests_on_silence(&self, target: &Target) -> bool {
        target
            .copies
            .iter()
            .flat_map(|copy| copy.shares.keys())
            .any(|node| self.silent.contains(node))
    }
}
