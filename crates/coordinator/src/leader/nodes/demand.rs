//! The demand for each group, as each node last reported it.

use std::collections::{BTreeMap, HashMap};

use isobar_placement::Demand;
use isobar_types::{GroupName, NodeId};

/// Holds the demand by group and node, with no entry where there is none.
#[derive(Default)]
pub(crate) struct DemandTable(HashMap<GroupName, BTreeMap<NodeId, Demand>>);

impl DemandTable {
    pub(crate) fn of(&self, group: &GroupName) -> BTreeMap<NodeId, Demand> {
        self.0.get(group).cloned().unwrap_or_default()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&GroupName, &BTreeMap<NodeId, Demand>)> {
        self.0.iter()
    }

    pub(super) fn set(&mut self, group: GroupName, node: NodeId, demand: Demand) {
        let by_node = self.0.entry(group.clone()).or_default();
        by_node.insert(node, demand);
        by_node.retain(|_, demand| *demand != Demand::default());
        if by_node.is_empty() {
            self.0.remove(&group);
        }
    }

    pub(super) fn forget(&mut self, node: NodeId) {
        self.0.retain(|_, by_node| {
            by_node.remove(&node);
            !by_node.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_leaves_the_table_with_the_last_demand_for_it() {
        let (mut table, group) = (DemandTable::default(), "b/".parse::<GroupName>().unwrap());
        let mut demand = Demand::default();
        demand.writes.accesses = 1.0;
        table.set(group.clone(), NodeId(1), demand);
        table.set(group.clone(), NodeId(2), demand);
        table.forget(NodeId(1));
        assert_eq!(table.of(&group), [(NodeId(2), demand)].into());
        table.set(group, NodeId(2), Demand::default());
        assert_eq!(table.iter().count(), 0);
    }
}
