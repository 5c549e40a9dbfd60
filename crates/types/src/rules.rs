//! What an operator has asked of a bucket, and what that comes to in a given cluster.

use std::{collections::BTreeSet, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Label, Node, limits::MAX_COPIES};

/// A bucket's rules, as the operator set them. `None` leaves the choice to the cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Rules {
    pub min_copies: Option<u32>,
    pub max_copies: Option<u32>,
    pub lifetime_years: Option<f64>,
    /// The copies that `lifetime_years` needs, as the leader last worked out.
    pub lifetime_copies: u32,
    pub max_wait_us: Option<u64>,
    pub pinned: BTreeSet<Label>,
    pub forbidden: BTreeSet<Label>,
    /// A node that is cut off may answer from the last record that it saw.
    pub stale_reads: bool,
}

/// A change to a bucket's rules. Those not mentioned stay as they are, and a lifetime or a wait of
/// zero lifts that rule.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RulesChange {
    pub min_copies: Option<u32>,
    pub max_copies: Option<u32>,
    pub lifetime_years: Option<f64>,
    pub max_wait_us: Option<u64>,
    pub pin: BTreeSet<Label>,
    pub unpin: BTreeSet<Label>,
    pub forbid: BTreeSet<Label>,
    pub allow: BTreeSet<Label>,
    pub stale_reads: Option<bool>,
}

/// The rules as placement must follow them.
#[derive(Clone, Debug, PartialEq)]
pub struct Constraints {
    pub minimum: usize,
    pub maximum: usize,
    pub max_wait: Option<Duration>,
    pub pinned: BTreeSet<Label>,
    pub forbidden: BTreeSet<Label>,
}

impl Rules {
    pub fn changed(&self, change: &RulesChange) -> Self {
        let lifetime_years =
            change.lifetime_years.or(self.lifetime_years).filter(|&years| years > 0.0);
        Self {
            min_copies: change.min_copies.or(self.min_copies),
            max_copies: change.max_copies.or(self.max_copies),
            lifetime_years,
            lifetime_copies: if lifetime_years.is_some() { self.lifetime_copies } else { 0 },
            max_wait_us: change.max_wait_us.or(self.max_wait_us).filter(|&wait| wait > 0),
            pinned: &(&self.pinned - &change.unpin) | &change.pin,
            forbidden: &(&self.forbidden - &change.allow) | &change.forbid,
            stale_reads: change.stale_reads.unwrap_or(self.stale_reads),
        }
    }

    /// The fewest copies, leaving the lifetime aside. The dead count towards the default, or a
    /// failure would weaken the promise.
    pub fn stated_minimum(&self, nodes: &[Node]) -> usize {
        let default = || count_names(nodes, |_| true).clamp(1, 2).min(self.maximum());
        self.min_copies.map_or_else(default, |copies| copies as usize)
    }

    /// The nodes, dead or alive, that may hold the bucket's files.
    pub fn eligible_nodes(&self, nodes: &[Node]) -> usize {
        count_names(nodes, |node| !node.draining && !self.forbidden.contains(&node.site))
    }

    pub fn constraints(&self, nodes: &[Node]) -> Constraints {
        let for_lifetime =
            (self.lifetime_copies as usize).min(self.maximum()).min(self.eligible_nodes(nodes));
        Constraints {
            minimum: self.stated_minimum(nodes).max(for_lifetime),
            maximum: self.maximum(),
            max_wait: self.max_wait_us.map(Duration::from_micros),
            pinned: self.pinned.clone(),
            forbidden: self.forbidden.clone(),
        }
    }

    pub fn maximum(&self) -> usize {
        self.max_copies.map_or(MAX_COPIES, |copies| copies as usize)
    }
}

impl Constraints {
    /// Makes constraints on nothing but the number of copies.
    pub fn copies(minimum: usize, maximum: usize) -> Self {
        Self {
            minimum,
            maximum,
            max_wait: None,
            pinned: BTreeSet::new(),
            forbidden: BTreeSet::new(),
        }
    }

    /// Whether a node may be given the bucket's chunks, and may keep those that it has.
    pub fn allows(&self, site: &Label, is_draining: bool) -> bool {
        !is_draining && !self.forbidden.contains(site)
    }

    /// Whether a copy with its home at `site` must lie wholly there.
    pub fn confines(&self, site: &Label) -> bool {
        self.max_wait.is_some() || self.pinned.contains(site)
    }
}

/// A node whose disk was replaced has two records, and counts once.
fn count_names(nodes: &[Node], include: impl Fn(&Node) -> bool) -> usize {
    nodes
        .iter()
        .filter(|node| !node.removed && include(node))
        .map(|node| &node.name)
        .collect::<BTreeSet<_>>()
        .len()
}
