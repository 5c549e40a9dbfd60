//! Dividing the cluster into one cell for each copy of a group.
//!
//! Cells are ours. Each holds one copy, so the single-copy algorithm of `rounds` applies within it.

use isobar_types::{Constraints, NodeId, Split, Target};

use crate::{Topology, cost::distance_tolerance};

/// A plan is a group's target, with what nodes need in order to hold rounds on it without the
/// coordinator.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// The revision of the target.
    pub revision: u64,
    /// Orders the plans of one revision, whose cells change as nodes come and go.
    pub catalog_position: u64,
    pub bytes: u64,
    pub cells: Vec<Cell>,
}

/// A cell is the set of nodes over which one copy may spread.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    /// The members are sorted, and include every node with a share.
    pub members: Vec<NodeId>,
    /// The members that read the copy, and that the rules keep from holding any of it.
    pub barred: Vec<NodeId>,
    pub split: Split,
}

impl Plan {
    pub(crate) fn members(&self) -> impl Iterator<Item = NodeId> {
        self.cells.iter().flat_map(|cell| cell.members.iter().copied())
    }

    /// The nodes in all the cells.
    pub(crate) fn size(&self) -> usize {
        self.cells.iter().map(|cell| cell.members.len()).sum()
    }

    pub(crate) fn cell_of(&self, node: NodeId) -> Option<&Cell> {
        self.cells.iter().find(|cell| cell.members.contains(&node))
    }

    /// A total order on what can differ, so that gossip leaves every node with the same plan.
    pub(crate) fn supersedes(&self, other: &Self) -> bool {
        let members = |plan: &Self| {
            plan.cells
                .iter()
                .map(|cell| (cell.members.clone(), cell.barred.clone()))
                .collect::<Vec<_>>()
        };
        let age =
            (self.revision, self.catalog_position).cmp(&(other.revision, other.catalog_position));
        age.then_with(|| members(self).cmp(&members(other))).is_gt()
    }
}

impl Topology {
    /// A site joins the copy that it has a share in, or else the one with the nearest home. Sites
    /// join whole, so that rounds cannot bring two copies of a chunk into one.
    pub fn cells(&self, target: &Target, constraints: &Constraints) -> Vec<Cell> {
        let mut cells: Vec<_> = (target.copies.iter().cloned())
            .map(|split| Cell {
                members: split.shares.keys().copied().collect(),
                barred: Vec::new(),
                split,
            })
            .collect();
        for (index, copy) in target.copies.iter().enumerate() {
            let has_share_at = |copy: &Split, node: NodeId| {
                copy.shares.keys().any(|&holder| self.site(holder) == self.site(node))
            };
            let is_free = |&&node: &&NodeId| {
                let is_site_taken = !has_share_at(copy, node)
                    && target.copies.iter().any(|other| has_share_at(other, node));
                self.is_up(node) && target.share(node) == 0.0 && !is_site_taken
            };
            cells[index].members.extend(copy.cell.iter().filter(is_free));
        }
        for (site, mut nodes) in self.sites(|node| self.is_up(node)) {
            nodes.retain(|node| !cells.iter().any(|cell| cell.members.contains(node)));
            let Some(&first) = nodes.first() else { continue };
            let present: Vec<usize> = (0..cells.len())
                .filter(|&index| {
                    cells[index].members.iter().any(|&holder| self.site(holder) == Some(site))
                })
                .collect();
            if present.is_empty() {
                join_smallest(&self.nearest_cells(&cells, first), &mut cells, &nodes);
            } else {
                nodes.iter().for_each(|&node| join_smallest(&present, &mut cells, &[node]));
            }
        }
        for cell in &mut cells {
            let confinement = self.site(cell.split.home).filter(|site| constraints.confines(site));
            let is_barred = |&node: &NodeId| {
                !self.allows(node, constraints)
                    || confinement.is_some_and(|site| self.site(node) != Some(site))
            };
            cell.members.sort();
            cell.barred = cell.members.iter().copied().filter(is_barred).collect();
        }
        cells
    }

    /// The target with the shares that the rounds of one cell have found, unless they do not fit any.
    ///
    /// It remembers the cells. If they followed the shares, each change could call for another.
    pub fn resplit(
        &self,
        target: &Target,
        constraints: &Constraints,
        split: Split,
    ) -> Option<Target> {
        let cells = self.cells(target, constraints);
        let fits = |cell: &Cell| {
            let may_hold =
                |node: &NodeId| cell.members.contains(node) && !cell.barred.contains(node);
            cell.split.home == split.home && split.shares.keys().all(may_hold)
        };
        let index = cells.iter().position(fits)?;
        let mut copies: Vec<Split> =
            cells.into_iter().map(|cell| Split { cell: cell.members, ..cell.split }).collect();

        // A home with no share gives way to the largest holder: in the same site, if there is one.
        let rank = |(&node, &share): (&NodeId, &f64)| {
            (node == split.home, self.site(node) == self.site(split.home), (share * 1e9) as u64)
        };
        let (&home, _) = split.shares.iter().max_by_key(|&holder| rank(holder))?;
        let copy = &mut copies[index];
        if home != split.home {
            (copy.home, copy.former_home) = (home, Some(split.home));
        }
        copy.shares = split.shares;
        Some(Target { copies })
    }

    fn nearest_cells(&self, cells: &[Cell], node: NodeId) -> Vec<usize> {
        let distances: Vec<f64> =
            cells.iter().map(|cell| self.distance(cell.split.home, node)).collect();
        let near = distance_tolerance(
            distances.iter().copied().fold(f64::INFINITY, f64::min),
            &self.prices,
        );
        (0..cells.len()).filter(|&index| distances[index] <= near).collect()
    }
}

fn join_smallest(eligible: &[usize], cells: &mut [Cell], nodes: &[NodeId]) {
    if let Some(&index) = eligible.iter().min_by_key(|&&index| cells[index].members.len()) {
        cells[index].members.extend(nodes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Link,
        testing::{topology, whole_copies_at},
    };

    fn members(topology: &Topology, homes: &[u32]) -> Vec<Vec<u32>> {
        topology
            .cells(&whole_copies_at(homes), &Constraints::copies(1, 7))
            .iter()
            .map(|cell| cell.members.iter().map(|node| node.0).collect())
            .collect()
    }

    #[test]
    fn one_copy_has_the_whole_cluster() {
        assert_eq!(members(&topology(&["a", "b", "b"]), &[1]), [[0, 1, 2]]);
    }

    #[test]
    fn equally_near_sites_are_dealt_out_whole() {
        assert_eq!(
            members(&topology(&["a", "b", "c", "c", "d"]), &[0, 1]),
            [vec![0, 2, 3], vec![1, 4]]
        );
    }

    #[test]
    fn new_shares_leave_the_cells_as_they_were() {
        let (topology, constraints) =
            (topology(&["a", "b", "c", "d", "e"]), Constraints::copies(2, 2));
        let before = whole_copies_at(&[0, 1]);
        let after = topology
            .resplit(
                &before,
                &constraints,
                Split::weighted(NodeId(0), [(NodeId(2), 1.0), (NodeId(4), 1.0)]),
            )
            .unwrap();
        let members = |target| {
            topology
                .cells(target, &constraints)
                .into_iter()
                .map(|cell| cell.members)
                .collect::<Vec<_>>()
        };
        assert_eq!(members(&after), members(&before));
    }

    #[test]
    fn a_site_joins_its_nearest_home() {
        let mut topology = topology(&["a", "b", "c"]);
        topology.member(1).links.insert(NodeId(2), Link::default());
        assert_eq!(members(&topology, &[0, 1]), [vec![0], vec![1, 2]]);
    }

    #[test]
    fn a_site_with_two_copies_deals_its_nodes_between_them() {
        assert_eq!(members(&topology(&["a"; 4]), &[0, 1]), [[0, 2], [1, 3]]);
    }
}
