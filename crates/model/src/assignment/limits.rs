//! The limits on a node's capacity and on the wait for a line.

use super::Problem;
use crate::{Error, ErrorKind};

/// Sums the traffic on the line from one node to another.
#[derive(Clone, Copy, Default)]
pub(super) struct Line {
    /// Requests per second (equation 7).
    pub(super) requests: f64,
    /// The fraction of the time that it is sending (equation 9).
    pub(super) busy: f64,
}

impl Line {
    /// Whether the line's mean wait is within `wait_limit` (equation 14).
    ///
    /// The wait is that of an M/D/1 queue (equation 13): busy² / (2·requests·(1 − busy)).
    pub(super) fn is_within(self, wait_limit: f64) -> bool {
        self.busy <= 0.0
            || (self.busy < 1.0 && self.busy <= self.busiest(wait_limit) * (1.0 + 1e-12))
    }

    /// How busy a line with this rate of requests may be while the wait is within `wait_limit`.
    ///
    /// This is equation 14, solved for the traffic intensity.
    pub(super) fn busiest(self, wait_limit: f64) -> f64 {
        if wait_limit.is_infinite() {
            return 1.0;
        }
        2.0 / (1.0 + (1.0 + 2.0 / (wait_limit * self.requests.max(0.0))).sqrt())
    }
}

/// Names one constraint of the program: a capacity (equation 3) or a wait (equation 4).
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
