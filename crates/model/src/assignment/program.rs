//! The 0/1 program, in the integer solver's terms.
//!
//! It starts with the capacities alone. A waiting limit joins it as a cut, once some solution has
//! broken that limit, so the program is always a relaxation and its bound always holds.
//!
//! The paper's program has equation 14 from the start. Adding it by cuts is ours.

use microlp::{ComparisonOp, OptimizationDirection, Variable};

use super::File;
use super::candidates::{Candidate, Candidates, Picks};
use super::limits::{Limit, Line};

/// Costs are scaled so that a typical file's is this, well clear of the solver's tolerances.
const TYPICAL_COST: f64 = 100.0;

/// A cut is a linear constraint that every feasible assignment meets.
pub(super) struct Cut {
    /// The limit that it stands for.
    pub(super) limit: Limit,
    /// A file, one of its candidates, and a coefficient.
    terms: Vec<(usize, usize, f64)>,
    most: f64,
}

impl Cut {
    /// A node's capacity (equation 3), if the files together could exceed it.
    pub(super) fn capacity(candidates: &Candidates, node: usize) -> Option<Self> {
        let (files, room) = (&candidates.problem.files, candidates.problem.room(node));
        let terms = (candidates.all())
            .filter(|(file, _, candidate)| {
                files[*file].size > 0.0 && candidate.holders.contains(&node)
            })
            .map(|(file, pick, _)| (file, pick, files[file].size / room));
        let could_fill = files.iter().map(|file| file.size).sum::<f64>() > room;
        could_fill.then(|| Self {
            limit: Limit::Capacity { node },
            terms: terms.collect(),
            most: 1.0,
        })
    }

    /// A cut against the traffic `line`, which makes `reader` wait too long for `file`.
    ///
    /// Equation 14 is busy² / (1 − busy) ≤ 2·wait_limit·requests. The left side is convex, so any
    /// tangent gives a linear limit that is no stricter. That applies only while the file is on
    /// the line, so otherwise the cut is slackened by the most that the other files could add.
    pub(super) fn wait(candidates: &Candidates, file: usize, ends: [usize; 2], line: Line) -> Self {
        let (problem, [holder, reader]) = (candidates.problem, ends);
        let wait_limit = problem.files[file].wait_limit(reader);
        let touch = line.busiest(wait_limit);
        // The tangent, divided by its slope: busy − credit·requests ≤ most.
        let most = touch / (2.0 - touch);
        let credit = if touch > 0.0 { most * (1.0 - touch) / line.requests } else { 0.0 };
        let weight = |file: &File| file.rates[reader] * (problem.service_time(file) - credit);
        let weights: Vec<f64> = problem.files.iter().map(weight).collect();
        let others = weights.iter().enumerate().filter(|&(other, _)| other != file);
        let slack = (others.map(|(_, weight)| weight.max(0.0)).sum::<f64>() - most).max(0.0);
        // A line must never be saturated, whichever files are on it.
        let slack = if wait_limit.is_infinite() { 0.0 } else { slack };

        let terms = (candidates.all())
            .filter(|(_, _, candidate)| candidate.uses_line(holder, reader))
            .map(|(other, pick, _)| {
                let weight = weights[other] + if other == file { slack } else { 0.0 };
                (other, pick, weight / line.busy)
            })
            .filter(|&(_, _, coefficient)| coefficient != 0.0);
        let limit = Limit::Wait { file, holder, reader };
        Self { limit, terms: terms.collect(), most: (most + slack) / line.busy }
    }

    /// Rules out how `picks` place the files at the nodes that `limit` concerns, for when they
    /// break it by less than the solver's tolerance.
    pub(super) fn exclusion(candidates: &Candidates, picks: &Picks, limit: Limit) -> Self {
        let counts = |file: usize, pick: usize| {
            let candidate = &candidates.by_file[file][pick];
            match limit {
                Limit::Capacity { node } => candidate.holders.contains(&node),
                Limit::Wait { holder, reader, .. } => candidate.uses_line(holder, reader),
            }
        };
        let alike = (candidates.all())
            .filter(|&(file, pick, _)| counts(file, pick) == counts(file, picks[file]))
            .map(|(file, pick, _)| (file, pick, 1.0));
        Self { limit, terms: alike.collect(), most: picks.len() as f64 - 1.0 }
    }
}

/// Holds the solver's problem, which has one variable for each candidate of each file.
pub(super) struct Program {
    pub(super) solver: microlp::Problem,
    /// By file and candidate.
    variables: Vec<Vec<Variable>>,
    scale: f64,
}

/// Says whether a file must have one whole candidate, or may have a blend of them.
#[derive(Clone, Copy)]
pub(super) enum Domain {
    Whole,
    Blended,
}

impl Program {
    pub(super) fn new(candidates: &Candidates, cuts: &[Cut], domain: Domain) -> Self {
        let mut solver = microlp::Problem::new(OptimizationDirection::Minimize);
        let scale = TYPICAL_COST / candidates.unit_cost();
        let mut variables = Vec::new();
        for choices in &candidates.by_file {
            let add = |candidate: &Candidate| match domain {
                Domain::Whole => solver.add_binary_var(candidate.cost * scale),
                Domain::Blended => solver.add_var(candidate.cost * scale, (0.0, 1.0)),
            };
            let row: Vec<Variable> = choices.iter().map(add).collect();
            solver.add_constraint(
                row.iter().map(|&variable| (variable, 1.0)),
                ComparisonOp::Eq,
                1.0,
            );
            variables.push(row);
        }
        for cut in cuts {
            let terms =
                cut.terms.iter().map(|&(file, pick, weight)| (variables[file][pick], weight));
            solver.add_constraint(terms, ComparisonOp::Le, cut.most);
        }
        Self { solver, variables, scale }
    }

    /// A value of the solver's objective, as a cost.
    pub(super) fn cost(&self, objective: f64) -> f64 {
        objective / self.scale
    }

    /// Each file's weightiest candidate.
    pub(super) fn picks(&self, solution: &microlp::Solution) -> Picks {
        let weightiest = |row: &Vec<Variable>| {
            let value = |&pick: &usize| solution.var_value(row[pick]);
            (0..row.len()).max_by(|a, b| value(a).total_cmp(&value(b))).unwrap_or(0)
        };
        self.variables.iter().map(weightiest).collect()
    }

    /// The value of every variable under `picks`.
    pub(super) fn values(&self, picks: &Picks) -> Vec<(Variable, f64)> {
        let rows = self.variables.iter().zip(picks);
        rows.flat_map(|(row, &pick)| {
            row.iter().map(move |&each| (each, f64::from(each == row[pick])))
        })
        .collect()
    }
}
