//! Settling competing claims on room: between groups, and between optional copies and new writes.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use isobar_catalog::{Error, Group};
use isobar_placement::{Planner, Subject, contest};
use isobar_types::{GroupName, NodeId, Terms};

use super::review::{Errand, Steward};

/// Groups of each kind in one contest, which keeps it within the solver's reach.
const MAX_CONTENDERS: usize = 100;

#[derive(Default)]
pub(super) struct Claims {
    /// Groups that would do better on nodes that have no room for them, and those nodes.
    challengers: BTreeMap<GroupName, Vec<NodeId>>,
    /// Challengers that have not been in a contest yet.
    unheard: BTreeSet<GroupName>,
    /// Groups that could give way: those with an optional copy, or placed by their demand.
    holdings: HashMap<GroupName, Holding>,
    last_contest: Option<Instant>,
    last_shedding: Option<Instant>,
}

struct Holding {
    bytes: u64,
    holders: Vec<NodeId>,
    has_optional_copy: bool,
}

impl Claims {
    pub(super) fn note_holding(&mut self, group: &Group, terms: &Terms, is_in_demand: bool) {
        let has_optional_copy = group.target.copies.len() > terms.minimum.max(terms.pinned.len());
        if has_optional_copy || is_in_demand {
            self.holdings.insert(
                group.name.clone(),
                Holding {
                    bytes: group.bytes,
                    holders: group.target.holders().collect(),
                    has_optional_copy,
                },
            );
        } else {
            self.holdings.remove(&group.name);
        }
    }

    pub(super) fn challenge(&mut self, group: &GroupName, crowded: Vec<NodeId>) {
        if self.challengers.insert(group.clone(), crowded).is_none() {
            self.unheard.insert(group.clone());
        }
    }

    pub(super) fn withdraw(&mut self, group: &GroupName) {
        self.challengers.remove(group);
        self.unheard.remove(group);
    }

    pub(super) fn forget(&mut self, group: &GroupName) {
        self.withdraw(group);
        self.holdings.remove(group);
    }

    pub(super) fn is_challenger(&self, group: &GroupName) -> bool {
        self.challengers.contains_key(group)
    }

    pub(super) fn challengers(&self) -> impl Iterator<Item = &GroupName> {
        self.challengers.keys()
    }

    pub(super) fn are_heard(&self) -> bool {
        self.unheard.is_empty()
    }

    /// The challengers for a contest, if one is due: the unheard first, and others by lot.
    fn call_challengers(
        &mut self,
        period: Duration,
        now: Instant,
    ) -> Vec<(GroupName, Vec<NodeId>)> {
        if self.challengers.is_empty() || !is_due(&mut self.last_contest, period, now) {
            return Vec::new();
        }
        let mut called: Vec<_> = self.challengers.clone().into_iter().collect();
        called.sort_by_cached_key(|(group, _)| (!self.unheard.contains(group), fastrand::u32(..)));
        called.truncate(MAX_CONTENDERS);
        for (group, _) in &called {
            self.unheard.remove(group);
        }
        called
    }

    /// The largest holdings on `nodes`, those with optional copies first.
    fn incumbents(&self, nodes: &BTreeSet<NodeId>, only_optional: bool) -> Vec<GroupName> {
        let is_there = |holding: &Holding| {
            (holding.has_optional_copy || !only_optional)
                && holding.holders.iter().any(|node| nodes.contains(node))
        };
        let mut there: Vec<_> =
            self.holdings.iter().filter(|(_, holding)| is_there(holding)).collect();
        there.sort_by_key(|(_, holding)| {
            std::cmp::Reverse((holding.has_optional_copy, holding.bytes))
        });
        there.into_iter().take(MAX_CONTENDERS).map(|(group, _)| group.clone()).collect()
    }
}

fn is_due(last: &mut Option<Instant>, period: Duration, now: Instant) -> bool {
    let is_due = last.is_none_or(|last| now - last >= period);
    if is_due {
        *last = Some(now);
    }
    is_due
}

impl Steward<'_> {
    /// Sheds optional copies from nodes that need the room, and lets challengers contest the rest.
    pub(super) fn share_out_room(&mut self) -> Result<Vec<Errand>, Error> {
        let (policy, now) = (self.leader.policy, Instant::now());
        let overdrawn = self
            .topology
            .members
            .iter()
            .filter(|(_, member)| member.up && member.room.spare() < 0.0);
        let mut crowded: BTreeSet<NodeId> = overdrawn.map(|(&node, _)| node).collect();
        let (challengers, incumbents) = {
            let claims = &mut self.leader.agenda.lock().claims;
            let challengers = if self.is_paused {
                Vec::new()
            } else {
                claims.call_challengers(policy.tuning.patience, now)
            };
            crowded.extend(challengers.iter().flat_map(|(_, nodes)| nodes));
            if challengers.is_empty()
                && (crowded.is_empty()
                    || !is_due(&mut claims.last_shedding, policy.timing.heartbeat, now))
            {
                return Ok(Vec::new());
            }
            let incumbents = claims.incumbents(&crowded, challengers.is_empty());
            (challengers.into_iter().map(|(group, _)| group).collect::<BTreeSet<_>>(), incumbents)
        };

        let (mut groups, mut contenders) = (Vec::new(), Vec::new());
        for name in
            challengers.iter().chain(incumbents.iter().filter(|name| !challengers.contains(name)))
        {
            let Some(group) = self.view.group(name)? else { continue };
            let (terms, demand) =
                (self.view.terms(name, &self.nodes)?, self.leader.roster.lock().demand(name));
            let subject =
                Subject { name, bytes: group.bytes, target: &group.target, demand: &demand };
            contenders.push(Planner::new(&self.topology, &policy.tuning, &terms).contender(
                subject,
                &crowded,
                challengers.contains(name),
            ));
            groups.push(group);
        }
        let outcomes = contest(
            &self.topology,
            &contenders,
            (!challengers.is_empty()).then_some(policy.timing.heartbeat),
        );
        let decided = groups
            .into_iter()
            .zip(outcomes)
            .filter_map(|(group, decision)| Some((group, decision?)));
        Ok(decided.map(|(group, decision)| self.adopt(group, decision)).collect())
    }
}
