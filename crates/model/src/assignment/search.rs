//! Closes the gap from both sides: assignments from local search, bounds from the integer solver.
//!
//! The paper solves its example by Gomory's cuts. We use branch and bound.

use std::collections::HashSet;
use std::time::Duration;

use microlp::{ResumeOptions, SolveOptions, SolveOutcome};

use super::candidates::{Candidates, Picks};
use super::limits::Limit;
use super::program::{Cut, Domain, Program};
use super::repair::repair;
use super::usage::Usage;
use super::{Problem, Solution};
use crate::Error;
use crate::ErrorKind::{Infeasible, Unsolved};

/// How many nodes the solver explores between checks of its best solution against the limits.
const NODES_PER_CHECK: u64 = 500;

/// Passes of local search for each file; small problems are left to the solver sooner.
const PASSES_PER_FILE: usize = 20;
const MOST_PASSES: usize = 2000;

impl Problem {
    /// Searches until the best assignment is proved, or until `time_left` returns zero.
    ///
    /// The caller owns the deadline; the integer solver is handed what is left of it.
    pub fn solve(&self, time_left: &dyn Fn() -> Duration) -> Result<Solution, Error> {
        self.check()?;
        Search::new(&Candidates::new(self)?, time_left).run()
    }
}

/// Keeps the best assignment and the best bound so far, and the cuts that were needed.
struct Search<'a> {
    candidates: &'a Candidates<'a>,
    time_left: &'a dyn Fn() -> Duration,
    cuts: Vec<Cut>,
    /// The solver's solutions that have been cut off.
    rejected: HashSet<Picks>,
    best: Option<Picks>,
    bound: f64,
    proved: bool,
}

impl<'a> Search<'a> {
    fn new(candidates: &'a Candidates, time_left: &'a dyn Fn() -> Duration) -> Self {
        let nodes = 0..candidates.problem.nodes();
        Self {
            candidates,
            time_left,
            cuts: nodes.filter_map(|node| Cut::capacity(candidates, node)).collect(),
            rejected: HashSet::new(),
            best: None,
            bound: candidates.cost(&candidates.cheapest()),
            proved: false,
        }
    }

    fn run(mut self) -> Result<Solution, Error> {
        let outcome = self.close_gap();
        // A solver that fails late leaves a sound assignment and a sound bound.
        self.solution().ok_or_else(|| match outcome {
            Ok(()) => {
                let reason = "ran out with no assignment that meets the limits, and no proof that \
                              there is none; raise it, or loosen `capacity` or `max_wait`";
                Unsolved.at("time_limit", reason)
            }
            Err(microlp::Error::Infeasible) => self.infeasible_limit(),
            Err(error) => {
                let reason = format!("differ too widely in scale for the integer solver: {error}");
                Unsolved.at("files", reason)
            }
        })
    }

    fn close_gap(&mut self) -> Result<(), microlp::Error> {
        let mut start = self.candidates.cheapest();
        // Any assignment will do at first, in case the solver takes the rest of the time.
        self.improve(start.clone(), 1.0);
        if self.is_done() {
            return Ok(());
        }
        let program = Program::new(self.candidates, &self.cuts, Domain::Blended);
        let mut options = self.options();
        options.time_limit = options.time_limit.map(|limit| limit / 2);
        if let Some(solution) = program.solver.solve_with(options)?.solution() {
            self.bound = self.bound.max(program.cost(solution.objective()));
            start = program.picks(solution);
        }
        self.improve(start, self.candidates.problem.accept_gap);
        while !self.is_done() {
            self.branch()?;
        }
        Ok(())
    }

    /// Runs branch and bound until it ends, or until a solution of its breaks a limit.
    fn branch(&mut self) -> Result<(), microlp::Error> {
        let program = Program::new(self.candidates, &self.cuts, Domain::Whole);
        let mut options = self.options();
        options.node_limit = Some(NODES_PER_CHECK);
        options.warm_start = self.best.as_ref().map(|best| program.values(best));
        let mut outcome = program.solver.solve_with(options)?;
        loop {
            let bound = outcome.stats().best_bound.map(|bound| program.cost(bound));
            self.bound = self.bound.max(bound.unwrap_or(0.0));
            if let Some(picks) = outcome.solution().map(|solution| program.picks(solution)) {
                if self.cut_off(&picks) {
                    self.improve(picks, self.candidates.problem.accept_gap);
                    return Ok(());
                }
                self.offer(picks);
                self.proved = outcome.is_optimal();
            }
            if self.is_done() {
                return Ok(());
            }
            outcome = self.resume(outcome)?;
        }
    }

    /// Adds cuts for the limits that `picks` break, and says whether there were any.
    fn cut_off(&mut self, picks: &Picks) -> bool {
        let usage = Usage::new(self.candidates, picks);
        let broken = usage.broken(self.candidates, picks);
        let is_repeat = !broken.is_empty() && !self.rejected.insert(picks.clone());
        self.cuts.extend(broken.iter().map(|&limit| match limit {
            Limit::Wait { file, holder, reader } if !is_repeat => {
                Cut::wait(self.candidates, file, [holder, reader], usage.lines[holder][reader])
            }
            _ => Cut::exclusion(self.candidates, picks, limit),
        }));
        !broken.is_empty()
    }

    fn improve(&mut self, start: Picks, accept_gap: f64) {
        let passes = (PASSES_PER_FILE * start.len()).min(MOST_PASSES);
        let is_enough = |best: Option<f64>| {
            let close = |cost: f64| cost * (1.0 - accept_gap) <= self.bound;
            best.is_some_and(close) || (self.time_left)().is_zero()
        };
        if let Some(picks) = repair(self.candidates, start, passes, is_enough) {
            self.offer(picks);
        }
    }

    fn offer(&mut self, picks: Picks) {
        let cost = |picks| self.candidates.cost(picks);
        if self.best.as_ref().is_none_or(|best| cost(&picks) < cost(best)) {
            self.best = Some(picks);
        }
    }

    fn is_done(&self) -> bool {
        let is_close = |best: Solution| best.gap() <= self.candidates.problem.accept_gap;
        (self.time_left)().is_zero() || self.solution().is_some_and(is_close)
    }

    fn solution(&self) -> Option<Solution> {
        let picks = self.best.as_ref()?;
        let cost = self.candidates.cost(picks);
        let optimal = self.proved || cost <= self.bound * (1.0 + 1e-12);
        Some(Solution {
            holders: self.candidates.picked(picks).map(|pick| pick.holders.clone()).collect(),
            cost,
            bound: if optimal { cost } else { self.bound },
            optimal,
            stored: Usage::new(self.candidates, picks).stored,
        })
    }

    /// Names the limit whose cut first leaves the program with no solution.
    fn infeasible_limit(&self) -> Error {
        let is_feasible = |&last: &usize| {
            let program = Program::new(self.candidates, &self.cuts[..=last], Domain::Whole);
            let mut options = self.options();
            options.mip_gap = 1.0;
            !matches!(program.solver.solve_with(options), Err(microlp::Error::Infeasible))
        };
        let earlier: Vec<usize> = (0..self.cuts.len().saturating_sub(1)).collect();
        match self.cuts.get(earlier.partition_point(is_feasible)) {
            Some(cut) => cut.limit.unmet(self.candidates.problem),
            None => Infeasible.at("files", "have no assignment that meets the limits"),
        }
    }

    fn options(&self) -> SolveOptions {
        let mut options = SolveOptions::default();
        options.time_limit = Some((self.time_left)());
        options
    }

    fn resume(&self, outcome: SolveOutcome) -> Result<SolveOutcome, microlp::Error> {
        let mut options = ResumeOptions::default();
        options.time_limit = Some((self.time_left)());
        options.node_limit = Some(NODES_PER_CHECK);
        outcome.resume_with(options)
    }
}
