//! One look at one group: is its target right, and are its chunks there?

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use isobar_catalog::{Command, Error, Group, View};
use isobar_placement::{Decision, Planner, Room, Subject, Survey, Topology, Urgency};
use isobar_types::{ChunkId, GroupName, Node, NodeId, Target, Terms};
use tracing::{error, info, warn};

use super::agenda::Look;
use crate::leader::Leader;

/// The state of things for one batch of groups.
pub(super) struct Steward<'a> {
    pub(super) leader: &'a Leader,
    pub(super) view: &'a View,
    pub(super) nodes: Vec<Node>,
    /// With the batch's own decisions counted in.
    pub(super) topology: Topology,
    pub(super) is_paused: bool,
    silent: BTreeSet<NodeId>,
    shaky: BTreeSet<NodeId>,
}

pub(super) enum Errand {
    Retarget(Group, Decision),
    Release(Vec<(NodeId, ChunkId)>),
    Commit(Command),
}

impl<'a> Steward<'a> {
    pub(super) fn new(leader: &'a Leader, view: &'a View) -> Result<Self, Error> {
        let mut roster = leader.roster.lock();
        let (topology, is_paused) =
            (Arc::unwrap_or_clone(roster.topology()), roster.controls().paused);
        Ok(Self {
            leader,
            view,
            nodes: view.nodes()?,
            topology,
            is_paused,
            silent: roster.silent_nodes(),
            shaky: roster.shaky_nodes(),
        })
    }

    pub(super) fn look_at(
        &mut self,
        name: &GroupName,
        look: Look,
    ) -> Result<Option<Errand>, Error> {
        let Some(group) = self.view.group(name)? else {
            self.leader.agenda.lock().forget(name);
            return Ok(None);
        };
        let terms = self.view.terms(name, &self.nodes)?;
        if let Some(decision) = self.decide(&group, &terms) {
            return Ok(Some(self.adopt(group, decision)));
        }
        if look == Look::Chunks { self.survey(&group, &terms) } else { Ok(None) }
    }

    pub(super) fn adopt(&mut self, group: Group, decision: Decision) -> Errand {
        self.topology.reassign(group.bytes, &group.target, &decision.target);
        Errand::Retarget(group, decision)
    }

    /// Whether a change would leave a group relying on a node that may be about to fail.
    pub(super) fn is_rash(&self, target: &Target) -> bool {
        target.holders().any(|node| self.shaky.contains(&node))
    }

    fn decide(&self, group: &Group, terms: &Terms) -> Option<Decision> {
        let (name, tuning) = (&group.name, &self.leader.policy.tuning);
        let demand = self.leader.roster.lock().demand(name);
        let subject = Subject { name, bytes: group.bytes, target: &group.target, demand: &demand };
        let decision = Planner::new(&self.topology, tuning, terms).review(subject);
        let decision = decision.filter(|decision| {
            decision.reason.is_urgent() || !self.is_paused && !self.is_rash(&decision.target)
        });

        let mut agenda = self.leader.agenda.lock();
        let was_challenger = agenda.claims.is_challenger(name);
        agenda.claims.note_holding(group, terms, !demand.is_empty());
        let Some(wish) = decision.as_ref().filter(|decision| !decision.reason.is_urgent()) else {
            agenda.claims.withdraw(name);
            agenda.disincline(name);
            return decision;
        };
        let homes = wish.target.copies.iter().map(|copy| copy.home).collect();
        if !was_challenger && agenda.incline(name, homes, Instant::now()) < tuning.patience {
            return None;
        }
        agenda.disincline(name);
        let crowded =
            self.topology.short_of_room(group.bytes, &group.target, &wish.target, Room::spare);
        if crowded.is_empty() {
            agenda.claims.withdraw(name);
            return decision;
        }
        agenda.claims.challenge(name, crowded);
        None
    }

    fn survey(&self, group: &Group, terms: &Terms) -> Result<Option<Errand>, Error> {
        let mut survey = Survey::new(&self.topology, &group.target, terms);
        self.view.visit_chunks(&group.name, |chunk| survey.count(chunk))?;
        let shortage = survey.shortage();
        let short_chunks = shortage.below_minimum;
        let mut moves = survey.into_moves(&group.reshaped);
        self.view.visit_chunks(&group.name, |chunk| moves.consider(chunk))?;

        let is_settled = short_chunks == 0 && moves.pulls.is_empty() && moves.releases.is_empty();
        let mut agenda = self.leader.agenda.lock();
        agenda.set_cramped(&group.name, moves.lacks_room);
        let before = agenda.set_unsettled(&group.name, (!is_settled).then_some(shortage));
        match (before.map(|before| before.below_minimum), short_chunks) {
            _ if shortage.unreadable > before.map_or(0, |before| before.unreadable) => {
                error!(group = %group.name, chunks = shortage.unreadable, "no live copy");
            }
            (None | Some(0), 1..) => {
                warn!(group = %group.name, chunks = short_chunks, minimum = terms.minimum, "copies below minimum")
            }
            (Some(1..), 0) => info!(group = %group.name, "repair complete"),
            (Some(0), 0) if is_settled && !moves.lacks_room => {
                info!(group = %group.name, "moves complete")
            }
            _ => {}
        }
        if is_settled && !moves.lacks_room && !group.reshaped.is_empty() {
            return Ok(Some(Errand::Commit(Command::MarkBalanced(
                group.name.clone(),
                group.revision,
            ))));
        }

        // What is held back here comes up again, with every group, when the pause or the doubt ends.
        moves.pulls.retain(|pull| {
            !(self.silent.contains(&pull.to) || self.is_paused && pull.urgency == Urgency::Optional)
        });
        if self.is_rash(&group.target) {
            // The copies that stood in for a node are kept until it has proved itself.
            let must_go = |holder: &NodeId| {
                !self.topology.admits(*holder, terms)
                    && !group.target.holders().any(|node| self.silent.contains(&node))
            };
            moves.pulls.iter_mut().for_each(|pull| {
                pull.replaces = pull
                    .replaces
                    .filter(|holder| group.target.share(*holder) > 0.0 || must_go(holder))
            });
            moves.releases.retain(|(holder, _)| must_go(holder));
        }
        if let Some(urgency) = moves.pulls.iter().map(|pull| pull.urgency).min() {
            let mut dispatch = self.leader.dispatch.lock();
            match dispatch.room(urgency) {
                0 => agenda.hold_back(group.name.clone(), urgency, moves.pulls.len()),
                _ => dispatch.issue(&group.name, moves.pulls),
            }
        }
        Ok((!moves.releases.is_empty()).then_some(Errand::Release(moves.releases)))
    }
}
