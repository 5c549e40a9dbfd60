//! What each set of homes would cost one group. Sets are bit masks over the candidate places.

use std::time::Duration;

use isobar_model::copies::members;
use isobar_types::NodeId;

use super::{GroupInput, Planner};
use crate::{Demand, Flow, Link, cost, demand::ENOUGH_REQUESTS};

/// Dollars a second for each reader that waits longer than its bucket allows. It outweighs any real
/// cost, and unlike a hard limit leaves a best placement when none can meet the rule.
const LATENESS_PENALTY: f64 = 1.0;

/// Bounds from above what a group could be charged.
pub(super) struct CostBounds {
    pub(super) dollars_per_second: f64,
    pub(super) fill_dollars: f64,
}

/// Prices any set of homes for one group.
pub(super) struct Costs {
    /// Dollars to fill each candidate.
    pub(super) copying: Vec<f64>,
    storage: f64,
    candidates: Vec<CopyCost>,
    readers: Vec<ReaderCosts>,
}

/// Holds the cost of having a copy at one candidate, in dollars a second.
struct CopyCost {
    writes: Estimate,
    /// Nobody has watched long enough to call the copy idle, so its storage is no reason to drop it.
    is_demand_unknown: bool,
}

/// Holds what one node's reads would cost at each candidate.
struct ReaderCosts {
    /// The reader's own place, as a set.
    place: u32,
    /// Dollars a second to be served by each candidate.
    served_by: Vec<Estimate>,
    /// The candidates that would serve it within the bucket's longest wait, if that applies to it.
    near_enough: Option<u32>,
}

/// Holds a cost as measured, and at the end of its margin of error that favours the present placement.
/// Deciding by the second is what keeps noise from moving copies to and fro.
#[derive(Clone, Copy, Default)]
struct Estimate {
    measured: f64,
    cautious: f64,
}

impl Estimate {
    fn with_margin(measured: f64, flow: Flow, upward: bool) -> Self {
        let margin = 0.05 + 2.0 * flow.relative_error();
        let least = if flow.requests < ENOUGH_REQUESTS { 0.0 } else { 1.0 - margin };
        Self { measured, cautious: measured * if upward { 1.0 + margin } else { least } }
    }
}

impl Costs {
    /// The first `held` of the candidates have copies now.
    pub(super) fn new(
        planner: &Planner,
        input: GroupInput,
        candidates: &[usize],
        held: usize,
    ) -> Self {
        let Planner { topology, places, constraints, tuning } = planner;
        let (prices, held) = (&topology.prices, &candidates[..held]);
        let link = |place, from, to| link(planner, place, from, to);
        let members = |place: usize| places.nodes(place).iter().map(|node| &topology.members[node]);

        let copying = (candidates.iter().enumerate())
            .map(|(rank, &place)| copy_creation_cost(planner, input, place) * tie_break(rank));
        let copy_cost = |&place: &usize| CopyCost {
            writes: input.demand.iter().fold(Estimate::default(), |sum, (&writer, demand)| {
                let cost = link(place, writer, places.representative(place))
                    .access_cost_per_second(demand.writes, prices);
                let cost = Estimate::with_margin(cost, demand.writes, !held.contains(&place));
                Estimate {
                    measured: sum.measured + cost.measured,
                    cautious: sum.cautious + cost.cautious,
                }
            }),
            is_demand_unknown: held.contains(&place)
                && members(place).any(|member| !member.demand_known),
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
            // The disk counts too, as if idle. Its queue is the rounds' business.
            let way = |server: usize| {
                let service_rate =
                    members(server).map(|member| member.service_rate).fold(0.1, f64::max);
                let link = link(server, places.representative(server), node);
                Link {
                    round_trip: link.round_trip + Duration::from_secs_f64(service_rate.recip()),
                    ..link
                }
            };
            // Guests pull each byte once in any case, so a copy here saves only those beyond that.
            let pulled_once = Flow {
                bytes: demand
                    .first_reads
                    .bytes
                    .min(input.bytes as f64 / tuning.horizon.as_secs_f64()),
                ..Flow::default()
            };
            let unsaved =
                (held.iter().map(|&home| way(home).access_cost_per_second(pulled_once, prices)))
                    .reduce(f64::min)
                    .unwrap_or(0.0);
            let serving = |server: usize| {
                let unsaved = if places.includes(server, node) { unsaved } else { 0.0 };
                way(server).access_cost_per_second(reads, prices) + unsaved
            };
            let max_wait = constraints.max_wait.filter(|_| {
                reads.requests >= ENOUGH_REQUESTS || is_at_home && reads.accesses > 0.0
            });
            ReaderCosts {
                place: set_of(&|place| places.includes(place, node)),
                served_by: candidates
                    .iter()
                    .map(|&server| Estimate::with_margin(serving(server), reads, is_at_home))
                    .collect(),
                near_enough: max_wait
                    .map(|max_wait| set_of(&|server| way(server).round_trip <= max_wait)),
            }
        };
        Self {
            copying: copying.collect(),
            storage: cost::storage_cost_per_second(charged_bytes(input), prices),
            candidates: candidates.iter().map(copy_cost).collect(),
            readers: input.demand.iter().map(reader).collect(),
        }
    }

    pub(super) fn late_readers(&self, holders: u32) -> usize {
        self.readers
            .iter()
            .filter(|reader| reader.near_enough.is_some_and(|near| near & holders == 0))
            .count()
    }

    /// Dollars a second, as measured, with everything working (equation 3.2 and section IV.1).
    ///
    /// The thesis takes updates to be a fraction of reads. We measure them, and add waiting.
    pub(super) fn measured(&self, holders: u32) -> f64 {
        self.storage * f64::from(holders.count_ones())
            + self.traffic(holders, 0, |estimate| estimate.measured)
    }

    /// Dollars a second while the places in `down` have failed (equation 4.20c, and the updates).
    ///
    /// We differ in settling every doubt in favour of the present placement, and in the penalty for
    /// lateness.
    pub(super) fn cautious(&self, holders: u32, down: u32) -> f64 {
        let charged =
            members(holders).filter(|&index| !self.candidates[index].is_demand_unknown).count();
        // Only lateness that some working place could cure, or it would drown out the costs that can change.
        let is_late = |reader: &&ReaderCosts| {
            reader.near_enough.is_some_and(|near| near & holders == 0 && near & !down != 0)
        };
        let lateness = LATENESS_PENALTY * self.readers.iter().filter(is_late).count() as f64;
        self.storage * charged as f64
            + lateness
            + self.traffic(holders, down, |estimate| estimate.cautious)
    }

    /// Bounds on `cautious` and on `copying`, whatever the homes and whatever is down.
    pub(super) fn bounds(&self) -> CostBounds {
        let copy_cost =
            self.candidates.iter().map(|copy_cost| self.storage + copy_cost.writes.cautious);
        let reading = self.readers.iter().map(|reader| {
            reader.served_by.iter().map(|estimate| estimate.cautious).fold(0.0, f64::max)
                + reader.near_enough.map_or(0.0, |_| LATENESS_PENALTY)
        });
        CostBounds {
            dollars_per_second: copy_cost.chain(reading).sum(),
            fill_dollars: self.copying.iter().copied().fold(0.0, f64::max),
        }
    }

    /// Whether updating these copies costs more than storing them.
    pub(super) fn is_written_to(&self, holders: u32) -> bool {
        members(holders).any(|index| self.candidates[index].writes.measured > self.storage)
    }

    fn traffic(&self, holders: u32, down: u32, value: impl Fn(Estimate) -> f64) -> f64 {
        let writes: f64 = members(holders).map(|index| value(self.candidates[index].writes)).sum();
        let nearest = |reader: &ReaderCosts| {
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

/// Even an empty group takes some room.
pub(super) fn charged_bytes(input: GroupInput) -> f64 {
    input.bytes.max(4096) as f64
}

/// Dollars to fill a copy at `place` from the cheapest of the present ones.
pub(super) fn copy_creation_cost(planner: &Planner, input: GroupInput, place: usize) -> f64 {
    let from = |source: NodeId| {
        link(planner, place, source, planner.places.representative(place))
            .move_cost(charged_bytes(input), &planner.topology.prices)
    };
    input.target.copies.iter().map(|copy| from(copy.home)).fold(f64::INFINITY, f64::min)
}

/// A factor on fills, by which equal candidates are taken in the order given.
pub(super) fn tie_break(rank: usize) -> f64 {
    1.0 + 1e-3 * rank as f64
}

/// Within `place` itself, links count for nothing.
fn link(planner: &Planner, place: usize, from: NodeId, to: NodeId) -> Link {
    if planner.places.includes(place, from) && planner.places.includes(place, to) {
        Link::default()
    } else {
        planner.topology.link(from, to)
    }
}
