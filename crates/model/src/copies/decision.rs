//! The best target for every set of holders among one set of working nodes.
//!
//! A target makes each node empty, kept or wanted, so there are 3^n cases. Their expectations are
//! built one node at a time from the 2^n outcomes, and folded back the same way with `min`.
//! Sets here are masks over the working nodes alone.
//!
//! This is the minimum in equation 3.7, under the transitions of equation 2.10a. The thesis builds
//! a row of the transition matrix for each decision; working node by node is ours.

use super::problem::Feasibility;
use super::table::{Layout, members, mix, subsets};

/// An outcome is a set of holders that a step may end with.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub(super) cost: f64,
    pub(super) feasibility: Feasibility,
}

impl Outcome {
    /// What it adds to a target's expectation. An outcome with too few copies is replaced by the
    /// present state (equations 2.10b and 3.39), which is counted apart. The thesis treats a barred
    /// outcome the same way; we rule out its target.
    fn contribution(&self) -> f64 {
        match self.feasibility {
            Feasibility::Allowed => self.cost,
            Feasibility::TooFew => 0.0,
            Feasibility::Barred => f64::INFINITY,
        }
    }
}

/// Pairs a target with its expected cost, which is infinite if no target is allowed.
#[derive(Clone, Copy)]
pub(super) struct Decision {
    pub(super) cost: f64,
    pub(super) target: usize,
}

impl Decision {
    fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost { other } else { self }
    }
}

/// Finds the best target from each set of holders, and keeps its tables from one call to the next.
pub(super) struct TargetSolver {
    fewest: usize,
    layout: Layout,
    /// In level k the lowest k nodes have a ternary digit (empty, kept, wanted), the rest a bit.
    levels: Vec<Vec<f64>>,
}

impl TargetSolver {
    pub(super) fn new(nodes: usize, fewest: usize) -> Self {
        Self { fewest, layout: Layout::new(nodes), levels: vec![Vec::new(); nodes + 1] }
    }

    /// The best decision for each set of holders, given each node's chance of a request.
    pub(super) fn choose(&mut self, outcomes: &[Outcome], chances: &[f64]) -> Vec<Decision> {
        self.expect(outcomes, chances);
        let mut decisions = self.take_risky_targets(outcomes, chances);
        self.minimise(chances.len());
        for (holders, decision) in decisions.iter_mut().enumerate() {
            let cost = self.levels[0][holders];
            if cost <= decision.cost {
                *decision = Decision { cost, target: self.trace(holders, chances.len()) };
            }
        }
        decisions
    }

    /// What aiming at the allowed set `target` costs from each set of holders.
    pub(super) fn follow(
        &self,
        outcomes: &[Outcome],
        chances: &[f64],
        target: usize,
    ) -> Vec<Decision> {
        let mut expected: Vec<f64> = outcomes.iter().map(Outcome::contribution).collect();
        for node in members(target as u32) {
            for kept in subsets(target as u32 & !(1 << node)).map(|kept| kept as usize) {
                expected[kept] = mix(expected[kept], expected[kept | 1 << node], chances[node]);
            }
        }
        let shortfalls = self.shortfalls(chances);
        let decide = |(holders, present): (usize, &Outcome)| {
            let kept = holders & target;
            let needed = self.fewest.saturating_sub(kept.count_ones() as usize);
            let unchanged = shortfalls[needed][target & !holders];
            Decision { cost: expected[kept] + unchanged * present.cost, target }
        };
        outcomes.iter().enumerate().map(decide).collect()
    }

    /// Fills the levels upwards, until the top one has the expectation of every target.
    fn expect(&mut self, outcomes: &[Outcome], chances: &[f64]) {
        self.levels[0].clear();
        self.levels[0].extend(outcomes.iter().map(Outcome::contribution));
        for (node, &chance) in chances.iter().enumerate() {
            let (lower, upper, block) = self.around(node);
            upper.clear();
            for pair in lower.chunks_exact(2 * block) {
                let (empty, held) = pair.split_at(block);
                upper.extend_from_slice(pair);
                upper
                    .extend(empty.iter().zip(held).map(|(&empty, &held)| mix(empty, held, chance)));
            }
        }
    }

    /// Takes out of the top level the targets that keep too few holders, and returns the best of
    /// them for each state. They may leave the state as it was, so their cost depends on it.
    fn take_risky_targets(&mut self, outcomes: &[Outcome], chances: &[f64]) -> Vec<Decision> {
        let everyone = outcomes.len() as u32 - 1;
        let shortfalls = self.shortfalls(chances);
        let mut best = vec![Decision { cost: f64::INFINITY, target: 0 }; outcomes.len()];
        let mut expected = vec![0.0; outcomes.len()];
        for kept in subsets(everyone).filter(|kept| (kept.count_ones() as usize) < self.fewest) {
            for wanted in subsets(everyone & !kept) {
                let entry = &mut self.levels[chances.len()][self.layout.index(kept, wanted)];
                let is_allowed =
                    outcomes[(kept | wanted) as usize].feasibility == Feasibility::Allowed;
                expected[wanted as usize] = if is_allowed { *entry } else { f64::INFINITY };
                *entry = f64::INFINITY;
            }
            let unchanged = &shortfalls[self.fewest - kept.count_ones() as usize];
            for holders in subsets(everyone & !kept).map(|erased| kept | erased) {
                let present = outcomes[holders as usize].cost;
                let risky = |wanted: u32| Decision {
                    cost: expected[wanted as usize] + unchanged[wanted as usize] * present,
                    target: (kept | wanted) as usize,
                };
                let best = &mut best[holders as usize];
                *best = subsets(everyone & !holders).map(risky).fold(*best, Decision::or_cheaper);
            }
        }
        best
    }

    /// By the number of new copies needed and the set wanted: the chance that too few appear.
    fn shortfalls(&self, chances: &[f64]) -> Vec<Vec<f64>> {
        let mut shortfalls = vec![vec![0.0; 1 << chances.len()]];
        for needed in 1..=self.fewest {
            let mut row = vec![1.0; 1 << chances.len()];
            for wanted in 1..row.len() {
                let (chance, rest) =
                    (chances[wanted.trailing_zeros() as usize], wanted & (wanted - 1));
                row[wanted] = mix(row[rest], shortfalls[needed - 1][rest], chance);
            }
            shortfalls.push(row);
        }
        shortfalls
    }

    /// Folds the levels downwards: an empty node may be wanted, and a holder may be kept.
    fn minimise(&mut self, nodes: usize) {
        for node in (0..nodes).rev() {
            let (lower, upper, block) = self.around(node);
            lower.clear();
            for triple in upper.chunks_exact(3 * block) {
                let (empty, rest) = triple.split_at(block);
                let (kept, wanted) = rest.split_at(block);
                for other in [wanted, kept] {
                    lower.extend(empty.iter().zip(other).map(|(&empty, &other)| empty.min(other)));
                }
            }
        }
    }

    /// Retraces the minima for one set of holders. A tie leaves a node as it is.
    fn trace(&self, holders: usize, nodes: usize) -> usize {
        let (mut target, mut digits, mut block) = (0, 0, 1);
        for node in 0..nodes {
            let level = &self.levels[node + 1][(holders >> (node + 1)) * 3 * block + digits..];
            let digit = match holders >> node & 1 {
                1 => usize::from(level[block] <= level[0]),
                _ => 2 * usize::from(level[2 * block] < level[0]),
            };
            target |= usize::from(digit != 0) << node;
            digits += digit * block;
            block *= 3;
        }
        target
    }

    /// The levels in which `node` has a bit and a digit, and the stride of either.
    fn around(&mut self, node: usize) -> (&mut Vec<f64>, &mut Vec<f64>, usize) {
        let (below, above) = self.levels.split_at_mut(node + 1);
        (&mut below[node], &mut above[0], 3_usize.pow(node as u32))
    }
}
