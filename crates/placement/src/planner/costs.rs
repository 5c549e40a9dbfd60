//! What each set of homes would cost one group. Sets are bit masks over the candidate places.

use std::time::Duration;

use isobar_model::shares::Queue;
use isobar_types::NodeId;

use super::{Planner, Subject, members};
use crate::{Demand, Flow, Link, Member, cost, demand::ENOUGH_REQUESTS};

/// Dollars a second for each reader that waits longer than its bucket allows. It outweighs any real
/// cost, and unlike a hard limit leaves a best placement when none can meet the rule.
const LATENESS: f64 = 1.0;

pub(super) struct Costs {
    /// Dollars to fill each candidate.
    pub(super) copying: Vec<f64>,
    storage: f64,
    candidates: Vec<Keeping>,
    readers: Vec<Reader>,
}

/// The costs of having a copy at one candidate, in dollars a second.
struct Keeping {
    writes: Estimate,
    /// Nobody has watched long enough to call the copy idle, so its storage is no reason to drop it.
    on_trial: bool,
}

struct Reader {
    /// The reader's own place, as a set.
    place: u32,
    /// Dollars a second to be served by each candidate.
    served_by: Vec<Estimate>,
    /// The candidates that would serve it within the bucket's longest wait, if that applies to it.
    near_enough: Option<u32>,
}

/// A cost as measured, and at the end of its margin of error that favours the present placement.
/// Deciding by the second is what keeps noise from moving copies to and fro.
#[derive(Clone, Copy, Default)]
struct Estimate {
    measured: f64,
    cautious: f64,
}

impl Estimate {
    fn leaning(measured: f64, flow: Flow, upward: bool) -> Self {
        let margin = 0.05 + 2.0 * flow.relative_error();
        let least = if flow.requests < ENOUGH_REQUESTS { 0.0 } else { 1.0 - margin };
        Self { measured, cautious: measured * if upward { 1.0 + margin } else { least } }
    }
}

impl Costs {
    /// The first `held` of the candidates have copies now.
    pub(super) fn new(
        planner: &Planner,
        subject: Subject,
        candidates: &[usize],
        held: usize,
    ) -> Self {
        let Planner { topology, places, terms, .. } = planner;
        let (prices, held) = (&topology.prices, &candidates[..held]);
        // Even an empty group takes some room.
        let bytes = subject.bytes.max(4096) as f64;
        let link = |place: usize, from: NodeId, to: NodeId| {
            if places.includes(place, from) && places.includes(place, to) {
                Link::default()
            } else {
                topology.link(from, to)
            }
        };
        let members = |place: usize| places.nodes(place).iter().map(|node| &topology.members[node]);

        let copying = candidates.iter().enumerate().map(|(rank, &place)| {
            let from =
                |source: NodeId| link(place, source, places.anchor(place)).moving(bytes, prices);
            let cheapest = subject
                .target
                .copies
                .iter()
                .map(|copy| from(copy.home))
                .fold(f64::INFINITY, f64::min);
            // Equal candidates are taken in the order given.
            cheapest * (1.0 + 1e-3 * rank as f64)
        });
        let keeping = |&place: &usize| Keeping {
            writes: subject.demand.iter().fold(Estimate::default(), |sum, (&writer, demand)| {
                let cost =
                    link(place, writer, places.anchor(place)).carrying(demand.writes, prices);
                let cost = Estimate::leaning(cost, demand.writes, !held.contains(&place));
                Estimate {
                    measured: sum.measured + cost.measured,
                    cautious: sum.cautious + cost.cautious,
                }
            }),
            on_trial: held.contains(&place) && members(place).any(|member| !member.demand_known),
        };
        let set_of = |belongs: &dyn Fn(usize) -> bool| {
            (0..candidates.len())
                .filter(|&index| belongs(candidates[index]))
                .map(|index| 1 << index)
                .sum::<u32>()
        };
        let reader = |(&node, demand): (&NodeId, &Demand)| {
            let reads = demand.expected_reads();
            let is_at_home = held.iter().any(|&place| places.includes(place, node));
            let way = |server: usize, service_seconds: fn(&Member) -> f64| {
                let link = link(server, places.anchor(server), node);
                let service = Duration::from_secs_f64(
                    members(server).map(service_seconds).fold(3600.0, f64::min),
                );
                Link { round_trip: link.round_trip + service, ..link }
            };
            // A new home is priced as rounds would price it, or they could at once leave it and the
            // two would take turns. A present one that is busy is for the rounds to relieve.
            let cost = |server: usize| {
                way(server, if held.contains(&server) { when_idle } else { at_the_margin })
                    .carrying(reads, prices)
            };
            let max_wait = terms.max_wait.filter(|_| {
                reads.requests >= ENOUGH_REQUESTS || is_at_home && reads.accesses > 0.0
            });
            Reader {
                place: set_of(&|place| places.includes(place, node)),
                served_by: candidates
                    .iter()
                    .map(|&server| Estimate::leaning(cost(server), reads, is_at_home))
                    .collect(),
                near_enough: max_wait.map(|max_wait| {
                    set_of(&|server| way(server, when_idle).round_trip <= max_wait)
                }),
            }
        };
        Self {
            copying: copying.collect(),
            storage: cost::storing(bytes, prices),
            candidates: candidates.iter().map(keeping).collect(),
            readers: subject.demand.iter().map(reader).collect(),
        }
    }

    pub(super) fn late_readers(&self, holders: u32) -> usize {
        self.readers
            .iter()
            .filter(|reader| reader.near_enough.is_some_and(|near| near & holders == 0))
            .count()
    }

    /// Dollars a second, as measured, with everything working.
    pub(super) fn measured(&self, holders: u32) -> f64 {
        self.storage * f64::from(holders.count_ones())
            + self.traffic(holders, 0, |estimate| estimate.measured)
    }

    /// Dollars a second, with every doubt settled in favour of the present placement.
    pub(super) fn cautious(&self, holders: u32, down: u32) -> f64 {
        let charged = members(holders).filter(|&index| !self.candidates[index].on_trial).count();
        // Only lateness that some working place could cure, or it would drown out the costs that can change.
        let is_late = |reader: &&Reader| {
            reader.near_enough.is_some_and(|near| near & holders == 0 && near & !down != 0)
        };
        let lateness = LATENESS * self.readers.iter().filter(is_late).count() as f64;
        self.storage * charged as f64
            + lateness
            + self.traffic(holders, down, |estimate| estimate.cautious)
    }

    /// Whether updating these copies costs more than storing them.
    pub(super) fn is_written_to(&self, holders: u32) -> bool {
        members(holders).any(|index| self.candidates[index].writes.measured > self.storage)
    }

    fn traffic(&self, holders: u32, down: u32, value: impl Fn(Estimate) -> f64) -> f64 {
        let writes: f64 = members(holders).map(|index| value(self.candidates[index].writes)).sum();
        let nearest = |reader: &Reader| {
            members(holders).map(|index| value(reader.served_by[index])).min_by(f64::total_cmp)
        };
        writes
            + self
                .readers
                .iter()
                .filter(|reader| reader.place & down == 0)
                .filter_map(nearest)
                .sum::<f64>()
    }
}

/// The seconds that one read takes.
fn when_idle(member: &Member) -> f64 {
    member.service_rate.recip()
}

/// The seconds that one more read adds to everyone's waiting.
fn at_the_margin(member: &Member) -> f64 {
    if member.load > 0.0 {
        Queue::new(member.service_rate).marginal(member.load)
    } else {
        when_idle(member)
    }
}
