//! Rounds in a large cluster, where one node sums for all the rest.
//!
//! Each member sends the relay one message, with a report on every busy group, and gets one back,
//! with its verdicts. Any node that is sent reports relays them, and invites every other member to
//! report too. Members follow the lowest relay that answers, so rivals soon have nothing to relay.
//! A relay knows nothing that the next reports would not tell another.

mod briefing;
mod desk;
mod fingerprint;
mod liaison;
mod message;

use std::collections::{BTreeMap, BTreeSet};

use isobar_types::{GroupName, NodeId, Policy};

use self::desk::Desk;
pub use self::message::{Notice, Outline, Report};
pub(super) use self::{briefing::Briefing, liaison::Liaison, message::Allowance};
use super::{Content, inbox::Inbox};

#[derive(Default)]
pub(super) struct Relay {
    pub(super) reports: Inbox<Vec<Report>>,
    desks: BTreeMap<GroupName, Desk>,
    round: usize,
}

impl Relay {
    /// Runs one round, and returns what to tell whom. Without demand, that is nothing.
    pub(super) fn tick(&mut self, policy: &Policy) -> Vec<(BTreeSet<NodeId>, Content)> {
        self.review(policy);
        if self.desks.is_empty() {
            return Vec::new();
        }
        self.round = self.round.wrapping_add(1);
        let mut absent: BTreeSet<NodeId> = self.desks.values().flat_map(Desk::members).collect();
        let mut messages = Vec::new();
        for (member, reports) in self.reports.iter() {
            absent.remove(&member);
            messages.push(([member].into(), Content::Notices(self.notices(member, reports))));
        }
        messages.push((absent, Content::Invitation));
        messages
    }

    /// Keeps a desk for each group that anyone has demand for.
    fn review(&mut self, policy: &Policy) {
        let mut by_group: BTreeMap<&GroupName, Vec<(NodeId, &Report)>> = BTreeMap::new();
        for (member, reports) in self.reports.iter() {
            for report in reports {
                by_group.entry(&report.group).or_default().push((member, report));
            }
        }
        by_group.retain(|_, reports| {
            reports.iter().any(|(_, report)| report.reads.accesses + report.writes.accesses > 0.0)
        });

        self.desks.retain(|group, _| by_group.contains_key(group));
        for (group, reports) in by_group {
            if !self.desks.contains_key(group)
                && let Some(plan) = reports.iter().find_map(|(_, report)| report.outline.whole())
            {
                self.desks.insert(group.clone(), Desk::new(plan.clone()));
            }
            if let Some(desk) = self.desks.get_mut(group) {
                desk.review(&reports, policy);
            }
        }
    }

    fn notices(&self, member: NodeId, reports: &[Report]) -> Vec<Notice> {
        let reports: BTreeMap<_, _> =
            reports.iter().map(|report| (&report.group, report)).collect();
        let mut allowance = Allowance::default();
        // Groups take turns to be first at the allowance.
        let count = self.desks.len();
        (self.desks.iter().cycle().skip(self.round % count).take(count))
            .map(|(group, desk)| {
                desk.notice(group, member, reports.get(group).copied(), &mut allowance)
            })
            .collect()
    }
}
