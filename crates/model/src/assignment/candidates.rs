//! The sets of holders that each file might have.
//!
//! The cost and the waiting limits multiply 0/1 variables, and the paper ties each product to its
//! factors by inequalities (equations 20 to 24). We give each whole set of holders a variable
//! instead, which is linear too and has a much tighter relaxation.

use itertools::Itertools;

use super::limits::{Limit, Line};
use super::{File, Problem};
use crate::Error;
use crate::ErrorKind::{Infeasible, TooLarge};

/// The integer solver looks at its clock every so many pivots, and with more variables than this
/// it overruns a time limit by many seconds.
const MOST_CANDIDATES: f64 = 100_000.0;

/// An assignment gives, for each file, the index of one of its candidates.
pub(super) type Picks = Vec<usize>;

/// A candidate is a set of holders for one file, with as many members as equation 2 requires.
pub(super) struct Candidate {
    pub(super) holders: Vec<usize>,
    pub(super) cost: f64,
}

impl Candidate {
    /// Whether the line from `holder` to `reader` carries the file.
    pub(super) fn uses_line(&self, holder: usize, reader: usize) -> bool {
        self.holders.contains(&holder) && !self.holders.contains(&reader)
    }
}

/// Lists the candidates of every file in a problem.
pub(super) struct Candidates<'a> {
    pub(super) problem: &'a Problem,
    /// Each file's candidates, cheapest first. There is at least one.
    pub(super) by_file: Vec<Vec<Candidate>>,
}

impl<'a> Candidates<'a> {
    /// Lists every set of holders, except those that break a limit whatever the other files do.
    pub(super) fn new(problem: &'a Problem) -> Result<Self, Error> {
        let nodes = problem.nodes();
        let ways = |file: &File| {
            (0..file.copies)
                .map(|taken| (nodes - taken) as f64 / (taken + 1) as f64)
                .product::<f64>()
        };
        let count: f64 = problem.files.iter().map(ways).sum();
        if count > MOST_CANDIDATES {
            let reason = format!(
                "have {count:.3e} possible sets of holders in all, but the limit is \
                 {MOST_CANDIDATES}; use fewer files, nodes or copies"
            );
            return Err(TooLarge.at("files", reason));
        }

        let needed: f64 = problem.files.iter().map(|file| file.size * file.copies as f64).sum();
        if needed > (0..nodes).map(|node| problem.room(node)).sum() {
            let capacity: f64 = problem.capacity.iter().flatten().sum();
            let reason = format!("sums to {capacity}, but the files' copies need {needed}");
            return Err(Infeasible.at("capacity", reason));
        }

        let quickest = |reader: usize| {
            let read = problem.files.iter().filter(|file| file.rates[reader] > 0.0);
            read.map(|file| problem.service_time(file)).fold(f64::MAX, f64::min)
        };
        let quickest: Vec<f64> = (0..nodes).map(quickest).collect();
        let by_file = (0..problem.files.len()).map(|index| list(problem, index, &quickest));
        Ok(Self { problem, by_file: by_file.collect::<Result<_, _>>()? })
    }

    /// Every candidate, after its file and its place among that file's.
    pub(super) fn all(&self) -> impl Iterator<Item = (usize, usize, &Candidate)> {
        self.by_file.iter().enumerate().flat_map(|(file, candidates)| {
            candidates.iter().enumerate().map(move |(pick, candidate)| (file, pick, candidate))
        })
    }

    pub(super) fn picked(&self, picks: &Picks) -> impl Iterator<Item = &Candidate> {
        self.by_file.iter().zip(picks).map(|(candidates, &pick)| &candidates[pick])
    }

    pub(super) fn cost(&self, picks: &Picks) -> f64 {
        self.picked(picks).map(|candidate| candidate.cost).sum()
    }

    /// Every file's cheapest candidate, whatever the limits.
    pub(super) fn cheapest(&self) -> Picks {
        vec![0; self.by_file.len()]
    }

    /// A typical cost of one file, and above zero, for scaling.
    pub(super) fn unit_cost(&self) -> f64 {
        let first_positive = |candidates: &Vec<Candidate>| {
            candidates.iter().map(|candidate| candidate.cost).find(|&cost| cost > 0.0)
        };
        let mut costs: Vec<f64> = self.by_file.iter().filter_map(first_positive).collect();
        costs.sort_by(f64::total_cmp);
        costs.get(costs.len() / 2).copied().unwrap_or(1.0)
    }
}

/// One file's candidates. `quickest` is the shortest service time among the files that each
/// node reads, which bounds its waits from below.
fn list(problem: &Problem, index: usize, quickest: &[f64]) -> Result<Vec<Candidate>, Error> {
    let file = &problem.files[index];
    let (mut required, mut optional) = (Vec::new(), Vec::new());
    for (node, &quickest) in quickest.iter().enumerate() {
        let busy = file.rates[node] * problem.service_time(file);
        let at_best = Line { requests: busy / quickest, busy };
        let fits = file.size <= problem.room(node);
        if file.rates[node] == 0.0 || at_best.is_within(file.wait_limit(node)) {
            optional.extend(fits.then_some(node));
        } else if fits && required.len() < file.copies {
            required.push(node);
        } else {
            return Err(Limit::Wait { file: index, holder: node, reader: node }.unmet(problem));
        }
    }
    if required.len() + optional.len() < file.copies {
        let reason = format!(
            "is {}, which is within the `capacity` of {} nodes, but `copies` is {}",
            file.size,
            required.len() + optional.len(),
            file.copies
        );
        return Err(Infeasible.at(format_args!("files[{index}].size"), reason));
    }

    let free = file.copies - required.len();
    let candidate = |mut holders: Vec<usize>| {
        holders.extend(&required);
        holders.sort_unstable();
        Candidate { cost: cost(problem, file, &holders), holders }
    };
    let mut candidates: Vec<_> = optional.into_iter().combinations(free).map(candidate).collect();
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    Ok(candidates)
}

/// One file's part of equation 16: storage, reads and updates.
///
/// The paper lets the storage price vary by file, and the update ratio by node. We do not.
fn cost(problem: &Problem, file: &File, holders: &[usize]) -> f64 {
    let storage: f64 = holders.iter().map(|&node| problem.storage_cost[node] * file.size).sum();
    let transfer = |(reader, rate): (usize, &f64)| {
        let reads = if holders.contains(&reader) { 0.0 } else { 1.0 / file.copies as f64 };
        let links: f64 = holders.iter().map(|&holder| problem.link_cost[reader][holder]).sum();
        file.transaction_size * rate * links * (file.update_ratio + reads)
    };
    storage + file.rates.iter().enumerate().map(transfer).sum::<f64>()
}
