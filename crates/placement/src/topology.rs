//! The nodes, their room and the links between them, as the coordinator last heard of them.

use std::collections::BTreeMap;

use isobar_types::{Constraints, Label, NodeId, Prices, Target};

use crate::{Hazard, Link};

/// Describes the whole cluster to the planner.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub members: BTreeMap<NodeId, Member>,
    pub prices: Prices,
}

/// Describes one node: its site, its state, its room and its links.
#[derive(Clone, Debug)]
pub struct Member {
    pub site: Label,
    pub up: bool,
    pub draining: bool,
    pub room: Room,
    /// Reads a second.
    pub service_rate: f64,
    pub links: BTreeMap<NodeId, Link>,
    /// Whether the node has watched for long enough that no report of demand means no demand.
    pub demand_known: bool,
    pub hazard: Hazard,
    pub site_hazard: Hazard,
}

/// Accounts for a node's disk, in bytes. Plans count by what targets have assigned, so that moves under
/// way are counted once. Transfers count by what is really free.
#[derive(Clone, Copy, Debug, Default)]
pub struct Room {
    pub used: f64,
    pub free: f64,
    pub assigned: f64,
    /// Kept for new writes. Only required copies may take it.
    pub reserved: f64,
}

impl Room {
    pub(crate) fn capacity(self) -> f64 {
        self.used + self.free
    }

    /// What required copies may still be assigned. Negative if the node is overfull.
    pub(crate) fn unassigned(self) -> f64 {
        self.capacity() - self.assigned
    }

    /// What optional copies may still be assigned. Negative if some should go.
    pub fn spare(self) -> f64 {
        self.unassigned() - self.reserved
    }
}

impl Topology {
    pub(crate) fn is_up(&self, node: NodeId) -> bool {
        self.members.get(&node).is_some_and(|member| member.up)
    }

    pub(crate) fn is_draining(&self, node: NodeId) -> bool {
        self.members.get(&node).is_some_and(|member| member.draining)
    }

    /// Whether the rules let a node, dead or alive, hold a bucket's chunks.
    pub fn allows(&self, node: NodeId, constraints: &Constraints) -> bool {
        self.members
            .get(&node)
            .is_some_and(|member| constraints.allows(&member.site, member.draining))
    }

    pub(crate) fn may_hold(&self, node: NodeId, constraints: &Constraints) -> bool {
        self.is_up(node) && self.allows(node, constraints)
    }

    pub(crate) fn site(&self, node: NodeId) -> Option<&Label> {
        self.members.get(&node).map(|member| &member.site)
    }

    pub(crate) fn room(&self, node: NodeId) -> Room {
        self.members.get(&node).map(|member| member.room).unwrap_or_default()
    }

    pub(crate) fn sites(&self, include: impl Fn(NodeId) -> bool) -> BTreeMap<&Label, Vec<NodeId>> {
        let mut sites: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (&node, member) in self.members.iter().filter(|(node, _)| include(**node)) {
            sites.entry(&member.site).or_default().push(node);
        }
        sites
    }

    /// A link that neither end has measured yet is taken to be instant, at the list price.
    pub(crate) fn link(&self, from: NodeId, to: NodeId) -> Link {
        let measured = |from, to| self.members.get(&from)?.links.get(&to).copied();
        measured(from, to).or_else(|| measured(to, from)).unwrap_or_else(|| Link {
            transfer_per_gb: if self.site(from) == self.site(to) {
                0.0
            } else {
                self.prices.transfer_per_gb
            },
            ..Link::default()
        })
    }

    pub(crate) fn distance(&self, from: NodeId, to: NodeId) -> f64 {
        self.link(from, to).distance(&self.prices)
    }

    /// The nodes that lack the `room` for what a change of target would add to them.
    pub fn short_of_room(
        &self,
        bytes: u64,
        from: &Target,
        to: &Target,
        room: fn(Room) -> f64,
    ) -> Vec<NodeId> {
        let is_short = |&node: &NodeId| {
            (to.share(node) - from.share(node)) * bytes as f64
                > room(self.room(node)).max(0.0) + 1.0
        };
        to.holders().filter(is_short).collect()
    }

    /// Counts a change of target, so that the next decision sees the room that this one leaves.
    pub fn reassign(&mut self, bytes: u64, from: &Target, to: &Target) {
        for (&node, member) in &mut self.members {
            member.room.assigned += (to.share(node) - from.share(node)) * bytes as f64;
        }
    }
}

#[cfg(test)]
impl Topology {
    pub(crate) fn member(&mut self, node: u32) -> &mut Member {
        self.members.get_mut(&NodeId(node)).unwrap()
    }
}
