//! What a seed decides about a cluster: its sites, links, speeds and demand.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Duration};

use fastrand::Rng;
use isobar_placement::{Demand, Flow, Link};
use isobar_types::{GroupName, Label, NodeId, Policy, Tuning};

pub(crate) const FREE_BYTES: u64 = 1 << 40;

/// Describes the machines and the demand that a seed has drawn.
#[derive(Debug)]
pub(crate) struct Scenario {
    pub(crate) policy: Policy,
    pub(crate) machines: BTreeMap<NodeId, Machine>,
    pub(crate) demand: BTreeMap<GroupName, BTreeMap<NodeId, Demand>>,
}

#[derive(Debug)]
pub(crate) struct Machine {
    pub(crate) site: Label,
    pub(crate) service_rate: f64,
    pub(crate) links: BTreeMap<NodeId, Link>,
}

impl Scenario {
    /// Puts the nodes in up to three sites along a line.
    pub(crate) fn draw(nodes: RangeInclusive<u32>, random: &mut Rng) -> Self {
        let second = Duration::from_secs(1);
        let tuning = Tuning { round: second, patience: second, ..Tuning::default() };
        let policy = Policy { tuning, ..Policy::default() };
        let spacing = Duration::from_millis(random.u64(2..60));
        let sites: BTreeMap<NodeId, u32> =
            (1..=random.u32(nodes)).map(|number| (NodeId(number), random.u32(..3))).collect();
        let link = |distance: u32| Link {
            round_trip: spacing * distance + Duration::from_micros(200),
            transfer_per_gb: if distance == 0 { 0.0 } else { policy.prices.transfer_per_gb },
        };
        let mut machine = |node: NodeId, site: u32| Machine {
            site: format!("site-{site}").parse().unwrap(),
            service_rate: random.u32(100..400).into(),
            links: (sites.iter().filter(|&(&peer, _)| peer != node))
                .map(|(&peer, other)| (peer, link(other.abs_diff(site))))
                .collect(),
        };
        let machines = sites.iter().map(|(&node, &site)| (node, machine(node, site))).collect();
        Self { policy, machines, demand: BTreeMap::new() }
    }

    pub(crate) fn any_node(&self, random: &mut Rng) -> NodeId {
        NodeId(random.u32(1..=self.machines.len() as u32))
    }

    /// Gives a group new readers and writers in place of its old ones.
    pub(crate) fn shift_demand(&mut self, group: GroupName, random: &mut Rng) {
        let mut flow = |one_in: u8, highest_rate: f64| {
            let accesses = if random.u8(..one_in) == 0 { highest_rate * random.f64() } else { 0.0 };
            Flow { accesses, bytes: 4096.0 * accesses, requests: 1000.0 * accesses }
        };
        let demand = self.machines.keys().filter_map(|&node| {
            let (reads, writes) = (flow(2, 40.0), flow(8, 10.0));
            let demand = Demand { reads, writes, lasting_reads: reads, ..Demand::default() };
            (demand != Demand::default()).then_some((node, demand))
        });
        self.demand.insert(group, demand.collect());
    }
}
