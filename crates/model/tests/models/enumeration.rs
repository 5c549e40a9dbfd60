//! The `copies` process by plain enumeration of every state, target, outcome and failure.

use isobar_model::copies::Problem;

/// A state is its holders and the nodes that are down, as bit masks.
pub(crate) type Key = (u64, u64);

/// Solves a problem the slow and obvious way, as a check on the real solver.
pub(crate) struct Plain<'a>(pub(crate) &'a Problem);

fn has(set: u64, node: usize) -> bool {
    set >> node & 1 == 1
}

fn at(row: &Option<Vec<f64>>, node: usize) -> f64 {
    row.as_ref().map_or(0.0, |row| row[node])
}

impl Plain<'_> {
    fn nodes(&self) -> std::ops::Range<usize> {
        0..self.0.link_cost.len()
    }

    fn sets(&self) -> std::ops::Range<u64> {
        0..1 << self.nodes().end
    }

    pub(crate) fn index(&self, (holders, down): Key) -> usize {
        (holders + down * self.sets().end) as usize
    }

    pub(crate) fn allows(&self, holders: u64) -> bool {
        let apart =
            |group: &Vec<usize>| group.iter().filter(|&&node| has(holders, node)).count() < 2;
        let limits = self.0.min_copies.unwrap_or(1)..=self.0.max_copies.unwrap_or(usize::MAX);
        limits.contains(&(holders.count_ones() as usize)) && self.0.never_together.iter().all(apart)
    }

    pub(crate) fn running(&self, rates: &[f64], (holders, down): Key) -> f64 {
        let cost = |node: usize| {
            if has(holders, node) {
                return self.0.storage_cost[node];
            }
            let sources = self.nodes().filter(|&from| has(holders, from) && !has(down, node));
            let links = sources.map(|from| self.0.link_cost[from][node]);
            rates[node] * links.reduce(f64::min).unwrap_or(0.0)
        };
        self.nodes().map(cost).sum()
    }

    /// The holders and the cost of a restore, when no copy is left.
    pub(crate) fn restore(&self, down: u64) -> (u64, f64) {
        let working = self.nodes().filter(|&node| !has(down, node));
        let restores = working.map(|node| (1 << node, at(&self.0.restore_cost, node)));
        restores.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, 0.0))
    }

    /// The chance that a node fails if it works, or recovers if it is down.
    pub(crate) fn flip_chance(&self, down: u64, node: usize) -> f64 {
        at(if has(down, node) { &self.0.recovery } else { &self.0.failure }, node)
    }

    pub(crate) fn updates(&self, rates: &[f64], old: Key, new: Key) -> f64 {
        if old.0 == 0 || new.1.count_ones() as usize + 1 == self.nodes().end {
            return 0.0;
        }
        let sent = |from: usize| {
            let holders = self.nodes().filter(|&to| to != from && has(new.0, to));
            let links: f64 = holders.map(|to| self.0.link_cost[from][to]).sum();
            self.0.update_ratio[from] * rates[from] * links
        };
        self.nodes().filter(|&from| !has(old.1, from)).map(sent).sum()
    }

    /// The expected cost to go from `state` with `target`, or with no choice made.
    pub(crate) fn cost(&self, rates: &[f64], next: &[f64], state: Key, target: Option<u64>) -> f64 {
        let (holders, down) = state;
        let after = |outcome: u64| -> f64 {
            let flipped = |flips: u64| {
                let new = (outcome & !flips, down ^ flips);
                self.chance(!0, flips, |node| self.flip_chance(down, node))
                    * (self.updates(rates, state, new) + next[self.index(new)])
            };
            self.sets().map(flipped).sum()
        };
        if holders == 0 {
            let (restored, cost) = self.restore(down);
            return cost + after(restored);
        }
        let target = target.unwrap_or(holders);
        let wanted = target & !holders;
        let appearing = |appear: u64| {
            let outcome = Some(target & holders | appear).filter(|&outcome| self.allows(outcome));
            self.chance(wanted, appear, |node| rates[node]) * after(outcome.unwrap_or(holders))
        };
        let outcomes = self.sets().filter(|appear| appear & !wanted == 0);
        self.running(rates, state) + outcomes.map(appearing).sum::<f64>()
    }

    /// The cost to go of every state at `step`, by [`index`](Self::index).
    pub(crate) fn values(&self, step: usize) -> Vec<f64> {
        let rates = self.rates(step);
        let next = (Some(step + 1) < self.0.steps).then(|| self.values(step + 1));
        let value = |state: Key| match &next {
            _ if state.0 & state.1 != 0 => f64::NAN,
            None => self.running(rates, state),
            Some(next) => (self.sets())
                .filter(|&target| state.0 != 0 && target & state.1 == 0 && self.allows(target))
                .map(|target| self.cost(rates, next, state, Some(target)))
                .reduce(f64::min)
                .unwrap_or_else(|| self.cost(rates, next, state, None)),
        };
        self.sets()
            .flat_map(|down| self.sets().map(move |holders| (holders, down)))
            .map(value)
            .collect()
    }

    pub(crate) fn rates(&self, step: usize) -> &[f64] {
        &self.0.request_rates[step % self.0.request_rates.len()]
    }

    /// The chance that, of the nodes `among`, an event befalls just those in `befallen`.
    fn chance(&self, among: u64, befallen: u64, each: impl Fn(usize) -> f64) -> f64 {
        let one = |node| if has(befallen, node) { each(node) } else { 1.0 - each(node) };
        self.nodes().filter(|&node| has(among, node)).map(one).product()
    }
}
