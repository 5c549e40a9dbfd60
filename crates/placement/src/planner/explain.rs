//! Why a group is where it is, in numbers.

use std::collections::BTreeSet;

use isobar_types::{Label, NodeId, Split, Target, Terms, limits::MAX_COPIES};

use super::{Decision, Planner, Subject, study::Study};
use crate::{Flow, Link, Room, cost};

const ALTERNATIVES: usize = 3;

pub struct Explanation {
    pub present: Parts,
    /// The best other placements that the rules allow, best first.
    pub alternatives: Vec<Alternative>,
    /// What keeps the group from a placement that would be better.
    pub limits: Vec<Limit>,
    /// What the planner would change now, given time and room.
    pub preferred: Option<Decision>,
}

/// Dollars a day. Waiting is on links and on an unloaded disk, without queues.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Parts {
    pub storage: f64,
    pub read_transfer: f64,
    pub write_transfer: f64,
    pub waiting: f64,
}

pub struct Alternative {
    pub target: Target,
    pub parts: Parts,
    /// Once.
    pub move_dollars: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Limit {
    Minimum,
    Maximum,
    Pin(Label),
    Ban(Label),
    MaxWait,
    /// Some readers wait longer than the bucket allows.
    MaxWaitMissed,
    Room(Vec<NodeId>),
}

impl Parts {
    pub fn total(&self) -> f64 {
        self.storage + self.read_transfer + self.write_transfer + self.waiting
    }
}

impl Planner<'_> {
    pub fn explain(&self, subject: Subject) -> Explanation {
        let study = Study::new(self, subject);
        let alternative = |homes: u32| {
            let target = study.target(homes);
            Alternative {
                parts: self.parts(Subject { target: &target, ..subject }),
                target,
                move_dollars: study.cost_to_fill(homes),
            }
        };
        let others = study.ranked().into_iter().filter(|&homes| homes != study.present);
        let preferred = self.review(subject);
        let short = preferred.as_ref().map(|decision| {
            self.topology.short_of_room(
                subject.bytes,
                subject.target,
                &decision.target,
                Room::spare,
            )
        });

        let mut limits = self.binding_rules(subject);
        limits.extend((study.late_readers() > 0).then_some(Limit::MaxWaitMissed));
        limits.extend(short.filter(|nodes| !nodes.is_empty()).map(Limit::Room));
        Explanation {
            present: self.parts(subject),
            alternatives: others.take(ALTERNATIVES).map(alternative).collect(),
            limits,
            preferred,
        }
    }

    /// Each read goes to the copy that is cheapest for it, and each write to all.
    pub(super) fn parts(&self, subject: Subject) -> Parts {
        let (topology, prices) = (self.topology, &self.topology.prices);
        let carry = |copy: &Split, node: NodeId, flow: Flow| {
            copy.shares.iter().fold((0.0, 0.0), |(transfer, waiting), (&holder, share)| {
                let link = topology.link(holder, node);
                let sending =
                    Link { round_trip: Default::default(), ..link }.carrying(flow, prices);
                let service_seconds =
                    topology.members.get(&holder).map_or(0.0, |member| member.service_rate.recip());
                let wait = flow.accesses
                    * (link.round_trip.as_secs_f64() + service_seconds)
                    * prices.waiting_per_second;
                (transfer + share * sending, waiting + share * wait)
            })
        };
        let copies = &subject.target.copies;
        let mut parts = Parts {
            storage: cost::storing(subject.bytes as f64, prices) * copies.len() as f64,
            ..Parts::default()
        };
        for (&node, demand) in subject.demand {
            let reads = copies.iter().map(|copy| carry(copy, node, demand.expected_reads()));
            let (transfer, waiting) =
                reads.min_by(|a, b| (a.0 + a.1).total_cmp(&(b.0 + b.1))).unwrap_or_default();
            (parts.read_transfer, parts.waiting) =
                (parts.read_transfer + transfer, parts.waiting + waiting);
            for (transfer, waiting) in copies.iter().map(|copy| carry(copy, node, demand.writes)) {
                (parts.write_transfer, parts.waiting) =
                    (parts.write_transfer + transfer, parts.waiting + waiting);
            }
        }
        let [storage, read_transfer, write_transfer, waiting] =
            [parts.storage, parts.read_transfer, parts.write_transfer, parts.waiting]
                .map(|per_second| per_second * 86_400.0);
        Parts { storage, read_transfer, write_transfer, waiting }
    }

    /// A rule binds if lifting it alone would let the planner choose other homes.
    fn binding_rules(&self, subject: Subject) -> Vec<Limit> {
        // A copy that is only on trial would hide the rule that really holds it.
        let mut topology = self.topology.clone();
        topology.members.values_mut().for_each(|member| member.demand_known = true);
        let favourite = |terms: &Terms| {
            let planner = Planner::new(&topology, self.tuning, terms);
            let study = Study::new(&planner, subject);
            let target =
                study.ranked().first().map(|&homes| study.target(homes)).unwrap_or_default();
            let mut sites: Vec<_> =
                target.copies.iter().filter_map(|copy| topology.site(copy.home).cloned()).collect();
            sites.sort();
            sites
        };
        let terms = || self.terms.clone();
        let without = |sites: &BTreeSet<Label>, site: &Label| {
            sites.iter().filter(|other| *other != site).cloned().collect()
        };
        let lifted = [
            (Limit::Minimum, Terms { minimum: 1, ..terms() }),
            (Limit::Maximum, Terms { maximum: MAX_COPIES, ..terms() }),
            (Limit::MaxWait, Terms { max_wait: None, ..terms() }),
        ];
        let unpinned = self.terms.pinned.iter().map(|site| {
            (
                Limit::Pin(site.clone()),
                Terms { pinned: without(&self.terms.pinned, site), ..terms() },
            )
        });
        let allowed = self.terms.forbidden.iter().map(|site| {
            (
                Limit::Ban(site.clone()),
                Terms { forbidden: without(&self.terms.forbidden, site), ..terms() },
            )
        });
        let bound = favourite(self.terms);
        let binds = |(_, terms): &(Limit, Terms)| terms != self.terms && favourite(terms) != bound;
        lifted
            .into_iter()
            .chain(unpinned)
            .chain(allowed)
            .filter(binds)
            .map(|(limit, _)| limit)
            .collect()
    }
}
