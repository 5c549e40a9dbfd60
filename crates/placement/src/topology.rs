//! The nodes and the links between them, as the coordinator last heard of them.

use std::collections::BTreeMap;

use isobar_types::{Label, NodeId, Prices, Split};

use crate::Link;

#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub members: BTreeMap<NodeId, Member>,
    pub prices: Prices,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub site: Label,
    pub up: bool,
    pub free_bytes: u64,
    /// Reads a second.
    pub service_rate: f64,
    pub links: BTreeMap<NodeId, Link>,
    /// Whether the node has watched for long enough that no report of demand means no demand.
    pub demand_known: bool,
}

impl Topology {
    pub(crate) fn is_up(&self, node: NodeId) -> bool {
        self.members.get(&node).is_some_and(|member| member.up)
    }

    pub(crate) fn site(&self, node: NodeId) -> Option<&Label> {
        self.members.get(&node).map(|member| &member.site)
    }

    pub(crate) fn free_bytes(&self, node: NodeId) -> u64 {
        self.members.get(&node).map_or(0, |member| member.free_bytes)
    }

    pub(crate) fn live_sites(&self) -> BTreeMap<&Label, Vec<NodeId>> {
        let mut sites: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (&node, member) in self.members.iter().filter(|(_, member)| member.up) {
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

    /// Moves the home of a copy that has wholly left its home site to its largest holder.
    pub fn recentre(&self, mut split: Split) -> Split {
        if !split.shares.keys().any(|&holder| self.site(holder) == self.site(split.home))
            && let Some((&largest, _)) = split.shares.iter().max_by(|a, b| a.1.total_cmp(b.1))
        {
            split.home = largest;
        }
        split
    }
}

/// Node `n` is in the `n`th of `sites`, counting from 0. Sites are 50 ms apart.
#[cfg(test)]
pub(crate) fn example(sites: &[&str]) -> Topology {
    let far = Link { round_trip: std::time::Duration::from_millis(50), transfer_per_gb: 0.02 };
    let member = |site: &&str| Member {
        site: site.parse().unwrap(),
        up: true,
        free_bytes: 1 << 40,
        service_rate: 10_000.0,
        links: (0..)
            .zip(sites)
            .filter(|(_, other)| *other != site)
            .map(|(peer, _)| (NodeId(peer), far))
            .collect(),
        demand_known: true,
    };
    Topology {
        members: (0..).map(NodeId).zip(sites.iter().map(member)).collect(),
        prices: Prices::default(),
    }
}
