//! What a member has been told by its relay about one group.

use super::{ListBudget, fingerprint};
use crate::{NodeDemand, Plan, PlanSummary, RelayUpdate, RoundResult};

/// Remembers the demand that the relay last sent for one group, and whether the relay has its cells.
#[derive(Default)]
pub(in crate::rounds) struct RelayView {
    demand: Vec<NodeDemand>,
    demand_fingerprint: Option<u64>,
    relay_has_cells: bool,
}

impl RelayView {
    pub(in crate::rounds) fn newer_plan(update: &RelayUpdate, known: &Plan) -> Option<Plan> {
        update.summary.successor_to(known, fingerprint::of_cells(known))
    }

    /// Returns the result, unless it was reached on other cells than those of `plan`.
    pub(in crate::rounds) fn handle_update(
        &mut self,
        update: Option<&RelayUpdate>,
        plan: &Plan,
    ) -> Option<RoundResult> {
        self.relay_has_cells =
            update.is_some_and(|it| it.summary.fingerprint == fingerprint::of_cells(plan));
        let RelayUpdate { demand, result, .. } = update?;
        if !demand.is_empty() {
            self.demand.clone_from(demand);
            self.demand_fingerprint = Some(fingerprint::of_demand(demand));
        }
        result.clone().filter(|_| self.relay_has_cells)
    }

    pub(in crate::rounds) fn demand(&self) -> &[NodeDemand] {
        &self.demand
    }

    pub(in crate::rounds) fn demand_fingerprint(&self) -> Option<u64> {
        self.demand_fingerprint
    }

    pub(in crate::rounds) fn plan_summary(
        &self,
        plan: &Plan,
        budget: &mut ListBudget,
    ) -> PlanSummary {
        let with_cells = !self.relay_has_cells && budget.spend(plan.size());
        PlanSummary::new(plan, fingerprint::of_cells(plan), with_cells)
    }
}
