//! Where a group should be, as opposed to where its chunks are.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::NodeId;

/// The copies that a group should have, and how each is divided among nodes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Target {
    pub copies: Vec<Split>,
}

/// How one copy is divided among nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Split {
    /// The copy is centred on this node's site, or on the node itself where sites are too few.
    pub home: NodeId,
    /// The shares are positive, and sum to one.
    pub shares: BTreeMap<NodeId, f64>,
    /// Its home before this one, if it came here without being made anew.
    pub former_home: Option<NodeId>,
    /// Its cell when rounds last changed the target. It is empty if they have not since the homes
    /// were chosen.
    #[serde(default)]
    pub cell: Vec<NodeId>,
}

impl Split {
    /// Divides a copy in proportion to `weights`, or puts it all at `home` if none is positive.
    pub fn weighted(home: NodeId, weights: impl IntoIterator<Item = (NodeId, f64)>) -> Self {
        let mut shares: BTreeMap<_, _> =
            weights.into_iter().filter(|&(_, weight)| weight > 0.0).collect();
        if shares.is_empty() {
            shares.insert(home, 1.0);
        }
        let total: f64 = shares.values().sum();
        shares.values_mut().for_each(|share| *share /= total);
        Self { home, shares, former_home: None, cell: Vec::new() }
    }

    pub fn share(&self, node: NodeId) -> f64 {
        self.shares.get(&node).copied().unwrap_or(0.0)
    }
}

impl Target {
    pub fn holders(&self) -> impl Iterator<Item = NodeId> {
        self.copies.iter().flat_map(|copy| copy.shares.keys().copied())
    }

    /// Returns the node's share of whichever copy it has a part in.
    pub fn share(&self, node: NodeId) -> f64 {
        self.copies.iter().map(|copy| copy.share(node)).fold(0.0, f64::max)
    }

    /// Whether there is a copy, every copy is whole, and no node has a part in two.
    pub fn is_valid(&self) -> bool {
        let mut seen = BTreeSet::new();
        !self.copies.is_empty()
            && self.copies.iter().all(|copy| {
                (copy.shares.values().sum::<f64>() - 1.0).abs() < 1e-6
                    && copy.shares.iter().all(|(node, &share)| share > 0.0 && seen.insert(node))
            })
    }

    /// Whether a chunk with these holders is in every copy once, and nowhere else.
    pub fn is_met_by(&self, holders: &[NodeId]) -> bool {
        holders.len() == self.copies.len()
            && self
                .copies
                .iter()
                .all(|copy| holders.iter().any(|holder| copy.shares.contains_key(holder)))
    }
}
