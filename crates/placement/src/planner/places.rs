//! The places where a copy can have its home: live sites, or live nodes where sites are too few.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use isobar_types::{Constraints, Digest, GroupName, Label, NodeId, Split, Target};

use crate::{Demand, Hazard, Room, Topology, cost::distance_tolerance};

/// Lists the places that a bucket may use, each with its nodes. A place is an index into the list.
pub(super) struct Places<'a> {
    topology: &'a Topology,
    constraints: &'a Constraints,
    nodes: Vec<Vec<NodeId>>,
    are_sites: bool,
}

impl<'a> Places<'a> {
    pub(super) fn new(topology: &'a Topology, constraints: &'a Constraints) -> Self {
        let sites: Vec<_> =
            topology.sites(|node| topology.may_hold(node, constraints)).into_values().collect();
        let are_sites = sites.len() >= constraints.minimum;
        let nodes = if are_sites {
            sites
        } else {
            sites.concat().into_iter().map(|node| vec![node]).collect()
        };
        Self { topology, constraints, nodes, are_sites }
    }

    pub(super) fn all(&self) -> Range<usize> {
        0..self.nodes.len()
    }

    /// Whether a reader at `node` is at the place, even if it may hold nothing itself.
    pub(super) fn includes(&self, place: usize, node: NodeId) -> bool {
        if self.are_sites {
            self.topology.site(node) == self.site(place)
        } else {
            self.representative(place) == node
        }
    }

    /// A site's copy is lost with the site, and part by part with its nodes.
    pub(super) fn hazard(&self, place: usize) -> Hazard {
        let members = || self.nodes[place].iter().map(|node| &self.topology.members[node]);
        let first = &self.topology.members[&self.representative(place)];
        let mean = members().map(|member| member.hazard.failures_per_second).sum::<f64>()
            / members().count() as f64;
        match first.site_hazard {
            site if site.failures_per_second > mean => site,
            _ => Hazard { failures_per_second: mean, ..first.hazard },
        }
    }

    pub(super) fn count_pinned(&self, places: impl Iterator<Item = usize> + Clone) -> usize {
        self.constraints
            .pinned
            .iter()
            .filter(|&site| places.clone().any(|place| self.site(place) == Some(site)))
            .count()
    }

    pub(super) fn nodes(&self, place: usize) -> &[NodeId] {
        &self.nodes[place]
    }

    /// The node that stands for a place in measurements of links.
    pub(super) fn representative(&self, place: usize) -> NodeId {
        self.nodes[place][0]
    }

    fn of(&self, node: NodeId) -> Option<usize> {
        self.nodes.iter().position(|nodes| nodes.contains(&node))
    }

    pub(super) fn share(&self, split: &Split, place: usize) -> f64 {
        self.nodes[place].iter().map(|&node| split.share(node)).sum()
    }

    pub(super) fn count_sites(&self, places: impl Iterator<Item = usize>) -> usize {
        if self.are_sites {
            places.count()
        } else {
            places.map(|place| self.site(place)).collect::<BTreeSet<_>>().len()
        }
    }

    /// The copies that still have a live holder, each with the place that it counts for: its home
    /// if any of it is there, or else where most of it is. No place counts twice.
    pub(super) fn held_by<'t>(&self, target: &'t Target) -> Vec<(usize, &'t Split)> {
        let mut held: Vec<(usize, &Split)> = Vec::new();
        for split in &target.copies {
            let weight = |&place: &usize| {
                if self.nodes[place].contains(&split.home) {
                    f64::INFINITY
                } else {
                    self.share(split, place)
                }
            };
            let place = (split.shares.keys().filter_map(|&node| self.of(node)))
                .filter(|place| held.iter().all(|(taken, _)| taken != place))
                .max_by(|a, b| weight(a).total_cmp(&weight(b)));
            held.extend(place.map(|place| (place, split)));
        }
        held
    }

    /// All places, nearest to `sources` first. Among the equally near, each group draws its own
    /// order, weighted by free space. Full places come last.
    pub(super) fn by_nearness(&self, sources: &[NodeId], group: &GroupName) -> Vec<usize> {
        let mut random = fastrand::Rng::with_seed(Digest::of(group.as_str().as_bytes()).0 as u64);
        let mut ranked: Vec<(f64, f64, usize)> = (0..self.nodes.len())
            .map(|place| {
                let free_bytes: f64 =
                    self.nodes[place].iter().map(|&node| self.topology.room(node).free).sum();
                let distance = |&source: &NodeId| {
                    if self.topology.site(source) == self.site(place) {
                        0.0
                    } else {
                        self.topology.distance(source, self.representative(place))
                    }
                };
                let nearest = sources.iter().map(distance).min_by(f64::total_cmp).unwrap_or(0.0);
                (
                    if free_bytes > 0.0 { nearest } else { f64::INFINITY },
                    -random.f64().ln() / free_bytes,
                    place,
                )
            })
            .collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut rest = &mut ranked[..];
        while let Some(&(nearest, ..)) = rest.first() {
            let near = if nearest == 0.0 {
                0.0
            } else {
                distance_tolerance(nearest, &self.topology.prices)
            };
            let (tier, farther) = rest.split_at_mut(rest.partition_point(|place| place.0 <= near));
            tier.sort_by(|a, b| a.1.total_cmp(&b.1));
            rest = farther;
        }
        ranked.into_iter().map(|(.., place)| place).collect()
    }

    /// Brings forward one place from each site that none of `held` is in, the pinned sites first.
    pub(super) fn put_needed_first(&self, places: &mut Vec<usize>, held: &[usize]) {
        let mut seen: BTreeSet<_> = held.iter().map(|&place| self.site(place)).collect();
        let (mut new, repeated): (Vec<_>, Vec<_>) =
            places.iter().partition(|&&place| seen.insert(self.site(place)));
        new.sort_by_key(|&place| self.count_pinned(std::iter::once(place)) == 0);
        *places = [new, repeated].concat();
    }

    /// One copy for each home. A copy that is kept loses its shares on nodes that it may not use and
    /// in other copies' places. A new one, of `bytes`, is spread over its site.
    pub(super) fn target(
        &self,
        homes: Vec<(usize, Option<&Split>)>,
        bytes: u64,
        demand: &BTreeMap<NodeId, Demand>,
    ) -> Target {
        let mut owners: Vec<Option<usize>> = vec![None; self.nodes.len()];
        for (copy, &(home, _)) in homes.iter().enumerate() {
            owners[home] = Some(copy);
        }
        for (copy, &(home, kept)) in homes.iter().enumerate() {
            for place in kept
                .into_iter()
                .flat_map(|split| split.shares.keys())
                .filter_map(|&node| self.of(node))
            {
                let may_spill = self.are_sites
                    && !self.site(home).is_some_and(|site| self.constraints.confines(site));
                if may_spill || self.site(place) == self.site(home) {
                    owners[place].get_or_insert(copy);
                }
            }
        }
        for place in 0..owners.len() {
            let is_new_here = |&copy: &usize| {
                homes[copy].1.is_none() && self.site(homes[copy].0) == self.site(place)
            };
            let size = |&copy: &usize| owners.iter().filter(|&&owner| owner == Some(copy)).count();
            owners[place] =
                owners[place].or_else(|| (0..homes.len()).filter(is_new_here).min_by_key(size));
        }

        let has_new_home = homes
            .iter()
            .any(|&(home, kept)| kept.is_none_or(|kept| !self.nodes[home].contains(&kept.home)));
        let split = |(copy, &(home, kept)): (usize, &(usize, Option<&Split>))| {
            let nodes: Vec<NodeId> = (0..owners.len())
                .filter(|&place| owners[place] == Some(copy))
                .flat_map(|place| self.nodes[place].clone())
                .collect();
            let Some(kept) = kept else {
                return Split::weighted(
                    self.representative(home),
                    self.first_shares(home, &nodes, bytes, demand),
                );
            };
            let (home, former_home) = match self.nodes[home].contains(&kept.home) {
                true => (kept.home, kept.former_home),
                false => (self.representative(home), Some(kept.home)),
            };
            let cell = if has_new_home { Vec::new() } else { kept.cell.clone() };
            if kept.shares.keys().all(|node| nodes.contains(node)) {
                Split { home, shares: kept.shares.clone(), former_home, cell }
            } else {
                Split {
                    former_home,
                    cell,
                    ..Split::weighted(home, nodes.iter().map(|&node| (node, kept.share(node))))
                }
            }
        };
        Target { copies: homes.iter().enumerate().map(split).collect() }
    }

    /// A copy in which no node has more than it can hold, as far as others in its site have room to spare.
    pub(super) fn within_capacity(&self, copy: &Split, target: &Target, bytes: u64) -> Split {
        let (room, bytes) = (|node| self.topology.room(node), bytes as f64);
        let Some((&full, &share)) =
            copy.shares.iter().find(|(node, _)| room(**node).unassigned() < 0.0)
        else {
            return copy.clone();
        };
        let is_helper =
            |&node: &NodeId| room(node).spare() > 0.0 && target.share(node) == copy.share(node);
        let helpers: Vec<NodeId> = self
            .nodes
            .iter()
            .flatten()
            .copied()
            .filter(|&node| self.topology.site(node) == self.topology.site(full))
            .filter(is_helper)
            .collect();
        let spare: f64 = helpers.iter().map(|&node| room(node).spare()).sum();
        // A tenth more than is needed, or every further write would call for another change.
        let shifted = (0.1 * share - room(full).unassigned() / bytes).min(share);
        if spare <= shifted * bytes {
            return copy.clone();
        }
        let mut shares = copy.shares.clone();
        shares.insert(full, share - shifted);
        helpers.into_iter().for_each(|node| {
            *shares.entry(node).or_default() += shifted * room(node).spare() / spare
        });
        Split::weighted(copy.home, shares)
    }

    /// Weights by reads if the home's readers have the room, since that is where rounds would take the copy.
    /// Otherwise by the room that is spare, or if that is too little, by what could be made free.
    fn first_shares(
        &self,
        home: usize,
        nodes: &[NodeId],
        bytes: u64,
        demand: &BTreeMap<NodeId, Demand>,
    ) -> Vec<(NodeId, f64)> {
        let reads: Vec<(NodeId, f64)> = self.nodes[home]
            .iter()
            .filter_map(|node| Some((*node, demand.get(node)?)))
            .map(|(node, demand)| (node, demand.reads.accesses + demand.first_reads.accesses))
            .collect();
        let total: f64 = reads.iter().map(|(_, rate)| rate).sum();
        if total > 0.0
            && reads
                .iter()
                .all(|&(node, rate)| self.topology.room(node).spare() > bytes as f64 * rate / total)
        {
            return reads;
        }
        let weights = |room: fn(Room) -> f64| -> Vec<(NodeId, f64)> {
            nodes.iter().map(|&node| (node, room(self.topology.room(node)).max(0.0))).collect()
        };
        let is_enough = |weights: &Vec<(NodeId, f64)>| {
            weights.iter().map(|(_, weight)| weight).sum::<f64>() > bytes as f64
        };
        [Room::spare, Room::unassigned]
            .into_iter()
            .map(weights)
            .find(is_enough)
            .unwrap_or_else(|| weights(Room::capacity))
    }

    fn site(&self, place: usize) -> Option<&Label> {
        self.topology.site(self.representative(place))
    }
}
