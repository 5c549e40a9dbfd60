//! What a member has been told by its relay about one group.

use super::{Allowance, Notice, Outline, fingerprint};
use crate::{Plan, Source, Verdict};

#[derive(Default)]
pub(in crate::rounds) struct Briefing {
    census: Vec<Source>,
    census_fingerprint: Option<u64>,
    relay_has_cells: bool,
}

impl Briefing {
    pub(in crate::rounds) fn newer_plan(notice: &Notice, known: &Plan) -> Option<Plan> {
        notice.outline.successor_to(known, fingerprint::of_cells(known))
    }

    /// Returns the verdict, unless it was reached on other cells than those of `plan`.
    pub(in crate::rounds) fn hear(
        &mut self,
        notice: Option<&Notice>,
        plan: &Plan,
    ) -> Option<Verdict> {
        self.relay_has_cells =
            notice.is_some_and(|it| it.outline.fingerprint == fingerprint::of_cells(plan));
        let Notice { census, verdict, .. } = notice?;
        if !census.is_empty() {
            self.census.clone_from(census);
            self.census_fingerprint = Some(fingerprint::of_census(census));
        }
        verdict.clone().filter(|_| self.relay_has_cells)
    }

    pub(in crate::rounds) fn census(&self) -> &[Source] {
        &self.census
    }

    pub(in crate::rounds) fn census_fingerprint(&self) -> Option<u64> {
        self.census_fingerprint
    }

    pub(in crate::rounds) fn outline(&self, plan: &Plan, allowance: &mut Allowance) -> Outline {
        let with_cells = !self.relay_has_cells && allowance.spend(plan.size());
        Outline::new(plan, fingerprint::of_cells(plan), with_cells)
    }
}
