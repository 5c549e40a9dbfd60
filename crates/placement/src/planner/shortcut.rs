//! Proofs, far cheaper than the decision process, that it would leave a group where it is.
//!
//! Both are for a group at its minimum of copies, where every other choice starts with a fill.
//! While nothing fails, such a choice loses at least its *margin*: the fill, less all that it could
//! save within the horizon. Failures can change the comparison by no more than their expected number
//! times the most that one can cost. Where the margin is greater than that, staying is best.
//!
//! These bounds are ours.

use super::{
    GroupInput, Planner,
    costs::{self, CostBounds},
};
use crate::cost;

impl Planner<'_> {
    /// Whether nobody uses the group, no rule calls for a change, and no risk could repay one.
    pub(super) fn is_at_rest(&self, input: GroupInput) -> bool {
        let Self { places, constraints, topology, .. } = self;
        if !input.demand.is_empty() || input.target.copies.len() != constraints.minimum {
            return false;
        }
        let held = places.held_by(input.target);
        let homes = || held.iter().map(|&(place, _)| place);
        let is_allowed = held.len() == constraints.minimum
            && constraints.minimum <= constraints.maximum
            && places.count_sites(homes())
                >= places.count_sites(places.all()).min(constraints.minimum)
            && places.count_pinned(homes()) == places.count_pinned(places.all());
        let kept = held.iter().map(|&(place, split)| (place, Some(split))).collect();
        if !is_allowed || places.target(kept, input.bytes, input.demand) != *input.target {
            return false;
        }

        // With no demand there is nothing to save, so the margin is the cheapest fill.
        let (mut margin, mut dearest_fill) = (f64::INFINITY, 0.0);
        for place in places.all() {
            let fill = costs::copy_creation_cost(self, input, place);
            dearest_fill = fill.max(dearest_fill);
            if homes().all(|home| home != place) {
                margin = margin.min(fill);
            }
        }
        let storage = cost::storage_cost_per_second(costs::charged_bytes(input), &topology.prices);
        let bounds = CostBounds {
            dollars_per_second: storage * places.all().len() as f64,
            fill_dollars: dearest_fill * costs::tie_break(places.all().len()),
        };
        margin > self.failure_bound(input, places.all(), bounds)
    }

    /// The most, in dollars, by which failures of `places` could favour one choice over another.
    pub(super) fn failure_bound(
        &self,
        input: GroupInput,
        places: impl Iterator<Item = usize>,
        bounds: CostBounds,
    ) -> f64 {
        let horizon = self.tuning.horizon.as_secs_f64();
        let rate: f64 = places.map(|place| self.places.hazard(place).failures_per_second).sum();
        // Each failure may be followed by a recovery, and either may call for all new copies.
        let events = 2.0 * rate * horizon;
        let repair = self.constraints.minimum as f64 * bounds.fill_dollars
            + cost::restore_cost(input.bytes as f64, &self.topology.prices);
        // An event may raise the running cost of staying, and cancel that of the other choice.
        events * (repair + 2.0 * horizon * bounds.dollars_per_second)
    }
}
