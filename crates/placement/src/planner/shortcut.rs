//! Proofs, far cheaper than the decision process, that it would leave a group where it is.
//!
//! Both are for a group at its minimum of copies, where every other choice starts with a fill.
//! While nothing fails, such a choice loses at least its *margin*: the fill, less all that it could
//! save within the horizon. Failures can change the comparison by no more than their expected number
//! times the worst that one can cost. Where the margin is greater than that, staying is best.

use super::{Planner, Subject, costs};
use crate::cost;

/// Upper bounds on what a group could be charged.
pub(super) struct Worst {
    pub(super) dollars_per_second: f64,
    pub(super) fill_dollars: f64,
}

impl Planner<'_> {
    /// Whether nobody uses the group, no rule calls for a change, and no risk could repay one.
    pub(super) fn is_at_rest(&self, subject: Subject) -> bool {
        let Self { places, terms, topology, .. } = self;
        if !subject.demand.is_empty() || subject.target.copies.len() != terms.minimum {
            return false;
        }
        let held = places.held_by(subject.target);
        let homes = || held.iter().map(|&(place, _)| place);
        let is_allowed = held.len() == terms.minimum
            && terms.minimum <= terms.maximum
            && places.count_sites(homes()) >= places.count_sites(places.all()).min(terms.minimum)
            && places.count_pinned(homes()) == places.count_pinned(places.all());
        let kept = held.iter().map(|&(place, split)| (place, Some(split))).collect();
        if !is_allowed || places.target(kept, subject.bytes, subject.demand) != *subject.target {
            return false;
        }

        // With no demand there is nothing to save, so the margin is the cheapest fill.
        let (mut margin, mut dearest_fill) = (f64::INFINITY, 0.0);
        for place in places.all() {
            let fill = costs::filling(self, subject, place);
            dearest_fill = fill.max(dearest_fill);
            if homes().all(|home| home != place) {
                margin = margin.min(fill);
            }
        }
        let storage = cost::storing(costs::charged_bytes(subject), &topology.prices);
        let worst = Worst {
            dollars_per_second: storage * places.all().len() as f64,
            fill_dollars: dearest_fill * costs::tie_break(places.all().len()),
        };
        margin > self.stake_in_failures(subject, places.all(), worst)
    }

    /// The most, in dollars, by which failures of `places` could favour one choice over another.
    pub(super) fn stake_in_failures(
        &self,
        subject: Subject,
        places: impl Iterator<Item = usize>,
        worst: Worst,
    ) -> f64 {
        let horizon = self.tuning.horizon.as_secs_f64();
        let rate: f64 = places.map(|place| self.places.hazard(place).failures_per_second).sum();
        // Each failure may be followed by a recovery, and either may call for all new copies.
        let upsets = 2.0 * rate * horizon;
        let repair = self.terms.minimum as f64 * worst.fill_dollars
            + cost::restoring(subject.bytes as f64, &self.topology.prices);
        // An upset may raise the running cost of staying, and cancel that of the other choice.
        upsets * (repair + 2.0 * horizon * worst.dollars_per_second)
    }
}
