//! A local search that turns any assignment into a good one that meets the limits. It is ours.
//!
//! Branch and bound is slow to find assignments when limits are tight. Here each limit has a
//! penalty, which rises while the limit is broken and decays while all are met, so the search keeps
//! crossing the edge of the feasible region, where the best assignments lie.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::candidates::{Candidate, Candidates, Picks};
use super::limits::{Limit, Line};
use super::usage::{Usage, lines_of};

const RISE: f64 = 1.3;
const DECAY: f64 = 0.7;

/// A penalty this many times a file's cost already outweighs any saving.
const HIGHEST_PENALTY: f64 = 1e12;

/// The cheapest feasible assignment met in `passes` passes over the files, if any was. It stops
/// sooner if `is_enough` says so, given the best cost so far.
pub(super) fn repair(
    candidates: &Candidates,
    start: Picks,
    passes: usize,
    is_enough: impl Fn(Option<f64>) -> bool,
) -> Option<Picks> {
    let mut search = LocalSearch::new(candidates, start);
    let mut best: Option<Picks> = None;
    for _ in 0..passes {
        // Sums are taken afresh, so that rounding errors neither build up nor decide feasibility.
        let mut usage = Usage::new(candidates, &search.picks);
        let broken = usage.broken(candidates, &search.picks);
        let is_cheaper = |best: &Picks| candidates.cost(&search.picks) < candidates.cost(best);
        if broken.is_empty() && best.as_ref().is_none_or(is_cheaper) {
            best = Some(search.picks.clone());
        }
        if is_enough(best.as_ref().map(|best| candidates.cost(best))) {
            break;
        }
        if !search.pass(&mut usage) {
            for &limit in &broken {
                if let Limit::Capacity { node } = limit {
                    search.exchange(&mut usage, node);
                }
            }
            search.adjust_penalties(&broken);
        }
    }
    best
}

/// Holds the assignment that the search has reached, and the penalty on each limit.
struct LocalSearch<'a> {
    candidates: &'a Candidates<'a>,
    picks: Picks,
    unit_cost: f64,
    mean_size: f64,
    /// By holder and reader for a line. A node has no line to itself, so that is its capacity.
    penalties: Vec<Vec<f64>>,
    /// By holder and reader, each file on the line with its reader's limit on waiting, least first.
    waiting: Vec<Vec<Vec<(usize, f64)>>>,
}

/// A shift is a candidate that differs from its file's present one by a single holder.
struct Shift {
    file: usize,
    pick: usize,
    from: usize,
    to: usize,
    cost: f64,
}

impl<'a> LocalSearch<'a> {
    fn new(candidates: &'a Candidates, picks: Picks) -> Self {
        let (nodes, files) = (candidates.problem.nodes(), &candidates.problem.files);
        let mean_size = files.iter().map(|file| file.size).sum::<f64>() / files.len() as f64;
        let mut search = Self {
            candidates,
            picks,
            unit_cost: candidates.unit_cost(),
            mean_size: mean_size.max(f64::MIN_POSITIVE),
            penalties: vec![vec![0.1; nodes]; nodes],
            waiting: vec![vec![Vec::new(); nodes]; nodes],
        };
        (0..files.len()).for_each(|file| search.join_lines(file));
        search
    }

    /// Moves each file to its cheapest candidate, penalties included, and says whether any moved.
    fn pass(&mut self, usage: &mut Usage) -> bool {
        let mut moved = false;
        for (file, candidates) in self.candidates.by_file.iter().enumerate() {
            self.remove(usage, file);
            let mut least = self.charge(usage, file, self.present(file)) - 1e-9;
            for (pick, candidate) in candidates.iter().enumerate() {
                if candidate.cost / self.unit_cost >= least {
                    break;
                }
                let charge = self.charge(usage, file, candidate);
                if charge < least {
                    (least, self.picks[file], moved) = (charge, pick, true);
                }
            }
            self.insert(usage, file);
        }
        moved
    }

    /// Swaps a copy at the overfull `node` for one elsewhere, if that pays. When every node is
    /// nearly full, no single move fits, but the difference between two sizes may.
    fn exchange(&mut self, usage: &mut Usage, node: usize) {
        let problem = self.candidates.problem;
        let penalty = |node: usize, added: f64| {
            let over = usage.stored[node] - problem.room(node);
            self.penalties[node][node] * ((over + added).max(0.0) - over.max(0.0)) / self.mean_size
        };
        let shifts: Vec<Shift> = self.shifts(node).collect();
        let inward =
            shifts.iter().filter(|shift| shift.to == node).into_group_map_by(|shift| shift.from);
        let swaps = shifts.iter().filter(|shift| shift.from == node).flat_map(|out| {
            inward.get(&out.to).into_iter().flatten().map(move |&back| {
                let moved = problem.files[out.file].size - problem.files[back.file].size;
                (out.cost + back.cost + penalty(node, -moved) + penalty(out.to, moved), [out, back])
            })
        });
        let best = swaps.filter(|&(change, _)| change < 0.0).min_by(|a, b| a.0.total_cmp(&b.0));
        for shift in best.into_iter().flat_map(|(_, swap)| swap) {
            self.remove(usage, shift.file);
            self.picks[shift.file] = shift.pick;
            self.insert(usage, shift.file);
        }
    }

    /// Every way to move one copy of one file onto or off `node`.
    fn shifts(&self, node: usize) -> impl Iterator<Item = Shift> {
        let only_in = |own: &Candidate, other: &Candidate| {
            own.holders
                .iter()
                .copied()
                .filter(|node| !other.holders.contains(node))
                .exactly_one()
                .ok()
        };
        self.candidates.all().filter_map(move |(file, pick, candidate)| {
            let present = self.present(file);
            if present.holders.contains(&node) == candidate.holders.contains(&node) {
                return None;
            }
            let (from, to) = (only_in(present, candidate)?, only_in(candidate, present)?);
            Some(Shift {
                file,
                pick,
                from,
                to,
                cost: (candidate.cost - present.cost) / self.unit_cost,
            })
        })
    }

    fn present(&self, file: usize) -> &'a Candidate {
        &self.candidates.by_file[file][self.picks[file]]
    }

    fn remove(&mut self, usage: &mut Usage, file: usize) {
        usage.add(file, self.present(file), -1.0);
        for (holder, reader) in lines_of(self.candidates.problem, file, self.present(file)) {
            self.waiting[holder][reader].retain(|&(other, _)| other != file);
        }
    }

    fn insert(&mut self, usage: &mut Usage, file: usize) {
        usage.add(file, self.present(file), 1.0);
        self.join_lines(file);
    }

    fn join_lines(&mut self, file: usize) {
        let problem = self.candidates.problem;
        for (holder, reader) in lines_of(problem, file, self.present(file)) {
            let (wait_limit, waiting) =
                (problem.files[file].wait_limit(reader), &mut self.waiting[holder][reader]);
            waiting.insert(
                waiting.partition_point(|&(_, other)| other < wait_limit),
                (file, wait_limit),
            );
        }
    }

    /// A candidate's cost, and the penalties that it would add to a usage that lacks its file.
    fn charge(&self, usage: &Usage, file: usize, candidate: &Candidate) -> f64 {
        let problem = self.candidates.problem;
        let overflow = |&node: &usize| {
            let size = problem.files[file].size;
            let added = (usage.stored[node] + size - problem.room(node)).clamp(0.0, size);
            self.penalties[node][node] * added / self.mean_size
        };
        let delay = |(holder, reader): (usize, usize)| {
            let others =
                self.waiting[holder][reader].first().map_or(f64::INFINITY, |first| first.1);
            let wait_limit = others.min(problem.files[file].wait_limit(reader));
            let before = excess(usage.lines[holder][reader], others);
            let after = excess(usage.line_with(file, holder, reader, 1.0), wait_limit);
            self.penalties[holder][reader] * (after - before).max(0.0)
        };
        candidate.cost / self.unit_cost
            + candidate.holders.iter().map(overflow).sum::<f64>()
            + lines_of(problem, file, candidate).map(delay).sum::<f64>()
    }

    fn adjust_penalties(&mut self, broken: &[Limit]) {
        if broken.is_empty() {
            self.penalties.iter_mut().flatten().for_each(|penalty| *penalty *= DECAY);
        }
        let place = |limit: &Limit| match *limit {
            Limit::Capacity { node } => (node, node),
            Limit::Wait { holder, reader, .. } => (holder, reader),
        };
        for (holder, reader) in broken.iter().map(place).collect::<BTreeSet<_>>() {
            let penalty = &mut self.penalties[holder][reader];
            *penalty = (*penalty * RISE).clamp(1e-3, HIGHEST_PENALTY);
        }
    }
}

/// The fraction of a line's traffic that is too much for `wait_limit`.
fn excess(line: Line, wait_limit: f64) -> f64 {
    if line.is_within(wait_limit) {
        0.0
    } else {
        (1.0 - line.busiest(wait_limit) / line.busy).max(1e-3)
    }
}
