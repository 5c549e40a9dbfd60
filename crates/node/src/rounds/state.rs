//! The rounds that the node takes part in, and the plans that they start from.

use std::{num::NonZero, time::Instant};

use isobar_placement::{Action, Announcement, NodeMeasurements, Plan, Progress, Rounds};
use isobar_types::{GroupName, Policy, Session};
use lru::LruCache;
use parking_lot::Mutex;

const REMEMBERED_PLANS: NonZero<usize> = NonZero::new(8192).unwrap();

/// Shares the state machine of the rounds between its driver and the parts that bring it news.
#[derive(Default)]
pub(crate) struct RoundsState(Mutex<State>);

struct State {
    /// This is `None` until the session's first round.
    rounds: Option<Rounds>,
    /// The plans of the groups that were last read or written here.
    plans: LruCache<GroupName, Plan>,
}

impl Default for State {
    fn default() -> Self {
        Self { rounds: None, plans: LruCache::new(REMEMBERED_PLANS) }
    }
}

impl RoundsState {
    pub(crate) fn handle_plan(&self, group: GroupName, plan: Plan) {
        let mut state = self.0.lock();
        if let Some(rounds) = &mut state.rounds {
            rounds.handle_plan(&group, &plan);
        }
        state.plans.put(group, plan);
    }

    pub(crate) fn handle_announcement(&self, announcement: Announcement) {
        if let Some(rounds) = &mut self.0.lock().rounds {
            rounds.handle_announcement(announcement, Instant::now());
        }
    }

    pub(super) fn plan(&self, group: &GroupName) -> Option<Plan> {
        self.0.lock().plans.get(group).cloned()
    }

    pub(super) fn handle_tick(
        &self,
        session: Session,
        measured: NodeMeasurements,
        policy: &Policy,
        now: Instant,
    ) -> Vec<Action> {
        let rounds = &mut self.0.lock().rounds;
        rounds
            .get_or_insert_with(|| Rounds::new(session.node))
            .handle_tick(session, measured, policy, now)
    }

    pub(crate) fn reset(&self) {
        *self.0.lock() = State::default();
    }

    /// Where the rounds stand for each group that this node bids on.
    pub(crate) fn progress(&self) -> Vec<Progress> {
        self.0.lock().rounds.iter().flat_map(Rounds::progress).cloned().collect()
    }

    /// How many groups are active, and how many of those have converged.
    pub(crate) fn convergence(&self) -> (usize, usize) {
        self.0.lock().rounds.as_ref().map_or((0, 0), Rounds::convergence)
    }
}
