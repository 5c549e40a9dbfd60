//! What an assignment puts on each node and line, and the limits that it breaks.

use super::Problem;
use super::candidates::{Candidate, Candidates, Picks};
use super::limits::{Limit, Line};

/// Sums what an assignment stores at each node (equation 3) and sends on each line
/// (equations 7 and 9).
pub(super) struct Usage<'a> {
    problem: &'a Problem,
    pub(super) stored: Vec<f64>,
    /// By holder, and then by reader.
    pub(super) lines: Vec<Vec<Line>>,
}

impl<'a> Usage<'a> {
    pub(super) fn new(candidates: &Candidates<'a>, picks: &Picks) -> Self {
        let (problem, nodes) = (candidates.problem, candidates.problem.nodes());
        let lines = vec![vec![Line::default(); nodes]; nodes];
        let mut usage = Self { problem, stored: vec![0.0; nodes], lines };
        for (file, candidate) in candidates.picked(picks).enumerate() {
            usage.add(file, candidate, 1.0);
        }
        usage
    }

    /// Puts a file on its holders, or with a `sign` of −1 takes it off them.
    pub(super) fn add(&mut self, file: usize, candidate: &Candidate, sign: f64) {
        for &holder in &candidate.holders {
            self.stored[holder] += sign * self.problem.files[file].size;
        }
        for (holder, reader) in lines_of(self.problem, file, candidate) {
            self.lines[holder][reader] = self.line_with(file, holder, reader, sign);
        }
    }

    /// A line as it would be with the reader's requests for `file` added, or taken away.
    pub(super) fn line_with(&self, file: usize, holder: usize, reader: usize, sign: f64) -> Line {
        let (file, line) = (&self.problem.files[file], self.lines[holder][reader]);
        let requests = sign * file.rates[reader];
        let busy = requests * self.problem.service_time(file);
        Line { requests: line.requests + requests, busy: line.busy + busy }
    }

    /// The limits that are broken, given the picks that this is the usage of.
    pub(super) fn broken(&self, candidates: &Candidates, picks: &Picks) -> Vec<Limit> {
        let full =
            (0..self.stored.len()).filter(|&node| self.stored[node] > self.problem.room(node));
        let mut broken: Vec<Limit> = full.map(|node| Limit::Capacity { node }).collect();
        for (file, candidate) in candidates.picked(picks).enumerate() {
            for (holder, reader) in lines_of(self.problem, file, candidate) {
                if !self.lines[holder][reader]
                    .is_within(self.problem.files[file].wait_limit(reader))
                {
                    broken.push(Limit::Wait { file, holder, reader });
                }
            }
        }
        broken
    }
}

/// The holder and the reader of each line on which a file would wait.
///
/// Equation 4 binds every node that lacks the file. We leave out those that never read it.
pub(super) fn lines_of(
    problem: &Problem,
    file: usize,
    candidate: &Candidate,
) -> impl Iterator<Item = (usize, usize)> {
    let readers = if problem.line_rate.is_some() { 0..problem.nodes() } else { 0..0 };
    let rates = &problem.files[file].rates;
    readers
        .filter(|reader| rates[*reader] > 0.0 && !candidate.holders.contains(reader))
        .flat_map(|reader| candidate.holders.iter().map(move |&holder| (holder, reader)))
}
