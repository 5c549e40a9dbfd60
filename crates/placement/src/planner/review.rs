//! Whether a group should have another target.

use isobar_types::Target;

use super::{Decision, GroupInput, Planner, Reason, evaluation::Evaluation};
use crate::Room;

impl Planner<'_> {
    /// A better target than the present one, if there is one. One that is not urgent may need more
    /// room than is spare, and must then win it in a [`contest`](super::contest()).
    pub fn review(&self, input: GroupInput) -> Option<Decision> {
        if self.is_at_rest(input) {
            return self.unload_full_nodes(input);
        }
        let evaluation = Evaluation::new(self, input);
        if evaluation.is_settled() {
            self.unload_full_nodes(input)
        } else {
            self.solve(input, &evaluation)
        }
    }

    pub(super) fn solve(&self, input: GroupInput, evaluation: &Evaluation) -> Option<Decision> {
        let ranked = evaluation.ranked();
        let best = evaluation.decision(*ranked.first()?);
        if evaluation.forced_reason().is_none() {
            return self.unload_full_nodes(input).or(best);
        }
        // What must be done now is done in the room that there is, and with no copy that need not be.
        let fits = |decision: &Decision| {
            self.topology
                .short_of_room(input.bytes, input.target, &decision.target, Room::unassigned)
                .is_empty()
        };
        let mut minimal = ranked
            .iter()
            .filter(|&&homes| evaluation.is_minimal_change(homes))
            .filter_map(|&homes| evaluation.decision(homes))
            .peekable();
        let first = minimal.peek().cloned();
        minimal.find(fits).or(first).or(best)
    }

    /// Shifts share from nodes that have been assigned more than they can hold to others in their site.
    fn unload_full_nodes(&self, input: GroupInput) -> Option<Decision> {
        if input.target.holders().all(|node| self.topology.room(node).unassigned() >= 0.0) {
            return None;
        }
        let copies = input
            .target
            .copies
            .iter()
            .map(|copy| self.places.within_capacity(copy, input.target, input.bytes));
        let target = Target { copies: copies.collect() };
        (target != *input.target).then_some(Decision {
            target,
            reason: Reason::NodeFull,
            saving_dollars_per_day: 0.0,
        })
    }
}
