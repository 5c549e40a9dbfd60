//! What each set of homes would cost one group. Sets are bit masks over the candidate places.

use std::collections::BTreeMap;

use isobar_types::{NodeId, Split};

use super::{members, places::Places};
use crate::{Demand, Flow, Link, Topology, cost};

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
        Self {
            measured,
            cautious: measured * if upward { 1.0 + margin } else { (1.0 - margin).max(0.0) },
        }
    }
}

pub(super) fn expected_reads(demand: &Demand) -> Flow {
    if demand.reads.accesses > demand.lasting_reads.accesses {
        demand.reads
    } else {
        demand.lasting_reads
    }
}

impl Costs {
    pub(super) fn new(
        topology: &Topology,
        places: &Places,
        candidates: &[usize],
        held: &[(usize, &Split)],
        bytes: u64,
        demand: &BTreeMap<NodeId, Demand>,
    ) -> Self {
        let prices = &topology.prices;
        // Even an empty group takes some room.
        let bytes = bytes.max(4096) as f64;
        let link = |from: usize, to: usize| {
            if from == to {
                Link::default()
            } else {
                topology.link(places.anchor(from), places.anchor(to))
            }
        };
        let is_held = |place: usize| held.iter().any(|&(home, _)| home == place);
        let members = |place: usize| places.nodes(place).iter().map(|node| &topology.members[node]);
        let demand: Vec<(usize, &Demand)> =
            demand.iter().filter_map(|(&node, demand)| Some((places.of(node)?, demand))).collect();

        let copying = candidates.iter().enumerate().map(|(rank, &place)| {
            let cheapest = held
                .iter()
                .map(|&(source, _)| link(source, place).moving(bytes, prices))
                .min_by(f64::total_cmp);
            // Equal candidates are taken in the order given.
            cheapest.unwrap_or_else(|| Link::default().moving(bytes, prices))
                * (1.0 + 1e-3 * rank as f64)
        });
        let keeping = |&place: &usize| Keeping {
            writes: demand.iter().fold(Estimate::default(), |sum, &(writer, demand)| {
                let cost = Estimate::leaning(
                    link(writer, place).carrying(demand.writes, prices),
                    demand.writes,
                    !is_held(place),
                );
                Estimate {
                    measured: sum.measured + cost.measured,
                    cautious: sum.cautious + cost.cautious,
                }
            }),
            on_trial: is_held(place) && members(place).any(|member| !member.demand_known),
        };
        let reader = |&(place, demand): &(usize, &Demand)| {
            let reads = expected_reads(demand);
            let served_by = |&server: &usize| {
                let service_seconds =
                    members(server).map(|member| member.service_rate).fold(0.0, f64::max).recip();
                let cost = link(server, place).carrying(reads, prices)
                    + reads.accesses * service_seconds * prices.waiting_per_second;
                Estimate::leaning(cost, reads, is_held(place))
            };
            Reader {
                place: candidates
                    .iter()
                    .position(|&candidate| candidate == place)
                    .map_or(0, |index| 1 << index),
                served_by: candidates.iter().map(served_by).collect(),
            }
        };
        Self {
            copying: copying.collect(),
            storage: cost::storing(bytes, prices),
            candidates: candidates.iter().map(keeping).collect(),
            readers: demand.iter().map(reader).collect(),
        }
    }

    /// Dollars a second, as measured, with everything working.
    pub(super) fn measured(&self, holders: u32) -> f64 {
        self.storage * f64::from(holders.count_ones())
            + self.traffic(holders, 0, |estimate| estimate.measured)
    }

    /// Dollars a second, with every doubt settled in favour of the present placement.
    pub(super) fn cautious(&self, holders: u32, down: u32) -> f64 {
        let charged = members(holders).filter(|&index| !self.candidates[index].on_trial).count();
        self.storage * charged as f64 + self.traffic(holders, down, |estimate| estimate.cautious)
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
