//! What an assignment puts on each node and line, and the limits that it breaks.

use super::Problem;
use super::candidates::{Candidate, Candidates, Picks};
use crate::{Error, ErrorKind};

/// The traffic on the line from one node to another.
#[derive(Clone, Copy, Default)]
pub(super) struct Line {
    pub(super) requests: f64,
    /// The fraction of the time that it is sending.
    pub(super) busy: f64,
}

impl Line {
    /// Whether the M/D/1 wait at the mean service time, busy² / 2·requests·(1 − busy), is within
    /// `patience`.
    pub(super) fn is_within(self, patience: f64) -> bool {
        self.busy <= 0.0 || (self.busy < 1.0 && self.busy <= self.busiest(patience) * (1.0 + 1e-12))
    }

    /// How busy a line with this rate of requests may be while the wait is within `patience`.
    pub(super) fn busiest(self, patience: f64) -> f64 {
        if patience.is_infinite() {
            return 1.0;
        }
        2.0 / (1.0 + (1.0 + 2.0 / (patience * self.requests.max(0.0))).sqrt())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Limit {
    Capacity {
        node: usize,
    },
    /// The wait of `reader` for `file` on the line from `holder`.
    Wait {
        file: usize,
        holder: usize,
        reader: usize,
    },
}

impl Limit {
    /// The error for a problem in which this limit cannot be met.
    pub(super) fn unmet(self, problem: &Problem) -> Error {
        let field = match self {
            Self::Capacity { node } => format!("capacity[{node}]"),
            Self::Wait { file, reader, .. } if problem.files[file].max_wait.is_some() => {
                format!("files[{file}].max_wait[{reader}]")
            }
            Self::Wait { .. } => "line_rate".to_owned(),
        };
        let reason = "cannot be met together with the other limits; raise it, or change `copies`";
        ErrorKind::Infeasible.at(field, reason)
    }
}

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
                if !self.lines[holder][reader].is_within(self.problem.files[file].patience(reader))
                {
                    broken.push(Limit::Wait { file, holder, reader });
                }
            }
        }
        broken
    }
}

/// The holder and the reader of each line on which a file would wait.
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
