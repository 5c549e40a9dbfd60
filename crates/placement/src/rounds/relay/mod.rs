//! Rounds in a large cluster, where one node sums for all the rest.
//!
//! Each member sends the relay one message, with a report on every busy group, and gets one back,
//! with its results. Any node that is sent reports relays them, and invites every other member to
//! report too. Members follow the lowest relay that answers, so others soon have nothing to relay.
//! A relay knows nothing that the next reports would not tell another.
//!
//! A relay is the central node of section 5.1. How it is chosen and replaced is ours.

mod fingerprint;
mod group;
mod list_budget;
mod selector;
mod view;

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{GroupName, NodeId, Policy};

use self::group::RelayedGroup;
pub(super) use self::{list_budget::ListBudget, selector::RelaySelector, view::RelayView};
use super::{AnnouncementBody, MemberReport, RelayUpdate, inbox::Inbox};

/// Works out the results for the members that report to this node.
#[derive(Default)]
pub(super) struct Relay {
    pub(super) reports: Inbox<Vec<MemberReport>>,
    groups: BTreeMap<GroupName, RelayedGroup>,
    round: usize,
}

impl Relay {
    /// Runs one round, and returns what to tell whom. Without demand, that is nothing.
    pub(super) fn tick(&mut self, policy: &Policy) -> Vec<(BTreeSet<NodeId>, AnnouncementBody)> {
        self.review(policy);
        if self.groups.is_empty() {
            return Vec::new();
        }
        self.round = self.round.wrapping_add(1);
        let mut absent: BTreeSet<NodeId> =
            self.groups.values().flat_map(RelayedGroup::members).collect();
        let mut messages = Vec::new();
        for (member, reports) in self.reports.iter() {
            absent.remove(&member);
            messages
                .push(([member].into(), AnnouncementBody::Updates(self.updates(member, reports))));
        }
        messages.push((absent, AnnouncementBody::Invitation));
        messages
    }

    /// Works out the results of each group that anyone has demand for.
    fn review(&mut self, policy: &Policy) {
        let mut by_group: BTreeMap<&GroupName, Vec<(NodeId, &MemberReport)>> = BTreeMap::new();
        for (member, reports) in self.reports.iter() {
            for report in reports {
                by_group.entry(&report.group).or_default().push((member, report));
            }
        }
        by_group.retain(|_, reports| {
            reports.iter().any(|(_, report)| report.reads.accesses + report.writes.accesses > 0.0)
        });

        self.groups.retain(|group, _| by_group.contains_key(group));
        for (group, reports) in by_group {
            if !self.groups.contains_key(group)
                && let Some(plan) = reports.iter().find_map(|(_, report)| report.summary.whole())
            {
                self.groups.insert(group.clone(), RelayedGroup::new(plan.clone()));
            }
            if let Some(relayed) = self.groups.get_mut(group) {
                relayed.review(&reports, policy);
            }
        }
    }

    fn updates(&self, member: NodeId, reports: &[MemberReport]) -> Vec<RelayUpdate> {
        let reports: BTreeMap<_, _> =
            reports.iter().map(|report| (&report.group, report)).collect();
        let mut budget = ListBudget::default();
        // Groups take turns to go first, since the budget may run out.
        let count = self.groups.len();
        (self.groups.iter().cycle().skip(self.round % count).take(count))
            .map(|(group, relayed)| {
                relayed.update(group, member, reports.get(group).copied(), &mut budget)
            })
            .collect()
    }
}
