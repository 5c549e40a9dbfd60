//! Groups' targets: giving them to nodes as plans, and committing changes to them.

use std::{collections::VecDeque, sync::Arc};

use isobar_catalog::{Command, Group};
use isobar_placement::{Plan, Planner, Rebalancer};
use isobar_types::{
    Constraints, DecisionRecord, GroupName, NodeId, Rules, Split, Target, Tuning, unix_ms,
};
use parking_lot::Mutex;

use super::{catalog::LeaderCatalog, nodes::NodeTracker, queue::PlacementQueue};
use crate::raft::ConsensusError;

const KEPT_DECISIONS: usize = 20;

/// Makes every change to a group's target, whether the planner or a cell's rounds ask for it.
#[derive(Clone)]
pub(crate) struct TargetManager {
    catalog: LeaderCatalog,
    nodes: Arc<Mutex<NodeTracker>>,
    queue: Arc<Mutex<PlacementQueue>>,
    tuning: Tuning,
    decisions: Arc<Mutex<VecDeque<(GroupName, DecisionRecord)>>>,
}

impl TargetManager {
    pub(super) fn new(
        catalog: LeaderCatalog,
        nodes: Arc<Mutex<NodeTracker>>,
        queue: Arc<Mutex<PlacementQueue>>,
        tuning: Tuning,
    ) -> Self {
        Self { catalog, nodes, queue, tuning, decisions: Arc::default() }
    }

    /// Returns a group's target in the form that nodes run their rounds on.
    pub(crate) fn plan(&self, group: &Group, rules: &Rules) -> Plan {
        let (topology, constraints) = {
            let mut nodes = self.nodes.lock();
            (nodes.topology(), nodes.constraints(rules))
        };
        let cells = topology.cells(&group.target, &constraints);
        Plan {
            revision: group.revision,
            catalog_position: self.catalog.applied_index(),
            bytes: group.bytes,
            cells,
        }
    }

    /// Chooses the target of a group that `writer` is about to write the first file of.
    pub(crate) fn first_target(
        &self,
        group: &GroupName,
        constraints: &Constraints,
        writer: NodeId,
    ) -> Target {
        let topology = self.nodes.lock().topology();
        Planner::new(&topology, &self.tuning, constraints).first_target(group, writer)
    }

    /// Returns the last few changes of target, newest first.
    pub(crate) fn recent_decisions(&self) -> VecDeque<(GroupName, DecisionRecord)> {
        self.decisions.lock().clone()
    }

    /// Adopts the shares that a cell's rounds have found, unless something that they rest on has changed.
    pub(crate) async fn resplit(
        &self,
        name: &GroupName,
        revision: u64,
        split: Split,
        gain_dollars: f64,
    ) -> Result<bool, ConsensusError> {
        let (wanted, nodes, tuning) = (name.clone(), self.nodes.clone(), self.tuning);
        let reviewed = self.catalog.refresh_and_read(move |view| {
            let Some(group) = view.group(&wanted)?.filter(|group| group.revision == revision)
            else {
                return Ok(None);
            };
            let constraints = view.constraints(&wanted, &view.nodes()?)?;
            let mut nodes = nodes.lock();
            let (topology, restrictions) = (nodes.topology(), nodes.restrictions());
            Ok(Rebalancer::new(&topology, &tuning, &constraints, &restrictions).review_split(
                &group.target,
                group.bytes,
                split,
            ))
        });
        let Some(target) = reviewed.await? else { return Ok(false) };
        let reason = format!("rounds found shares that save ${gain_dollars:.4} within the horizon");
        self.retarget(name, revision, target, reason).await
    }

    /// Commits a new target and withdraws the moves towards the old. It returns false if the group
    /// is no longer at `revision`.
    pub(super) async fn retarget(
        &self,
        group: &GroupName,
        revision: u64,
        target: Target,
        reason: String,
    ) -> Result<bool, ConsensusError> {
        let note = DecisionRecord {
            unix_ms: unix_ms(),
            placement: describe(&target, &self.nodes.lock()),
            reason,
        };
        let command =
            Command::Retarget { group: group.clone(), revision, target, note: note.clone() };
        let accepted = self.catalog.commit(command).await?.is_ok();
        if accepted {
            self.queue.lock().moves.cancel(group);
            let mut decisions = self.decisions.lock();
            decisions.push_front((group.clone(), note));
            decisions.truncate(KEPT_DECISIONS);
        }
        Ok(accepted)
    }
}

/// Puts a target in words, such as `east-1 60% east-2 40%; west-1 100%`.
fn describe(target: &Target, nodes: &NodeTracker) -> String {
    let copies = target.copies.iter().map(|copy| {
        let shares = copy
            .shares
            .iter()
            .map(|(&node, share)| format!("{} {:.0}%", nodes.name(node), 100.0 * share));
        shares.collect::<Vec<_>>().join(" ")
    });
    copies.collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::leader::testing::{Fixture, target};

    #[tokio::test]
    async fn only_a_change_from_the_present_revision_is_accepted_and_remembered() {
        let fixture = Fixture::start().await;
        let targets = fixture.targets();
        let [a, b, c] = fixture.join_all(["a", "b", "c"]).await;
        let name = fixture.put(&[a, b]).await;
        let revision = fixture.group(&name).await.revision;
        assert!(targets.retarget(&name, revision, target(&[a, c]), "first".into()).await.unwrap());
        assert!(!targets.retarget(&name, revision, target(&[b, c]), "late".into()).await.unwrap());
        assert!(!targets.resplit(&name, revision, Split::weighted(a.node, []), 1.0).await.unwrap());

        assert_eq!(fixture.group(&name).await.target, target(&[a, c]));
        let notes = targets.recent_decisions().into_iter().map(|(_, note)| note.placement);
        assert_eq!(Vec::from_iter(notes), ["a 100%; c 100%"]);
    }
}
