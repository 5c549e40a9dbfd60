//! Runs the chosen method, and reports where it ended.

use super::descent::{self, Run};
use super::network::{Network, Traffic};
use super::ring::Ring;
use super::{File, Method, Problem, Shares, methods, records};
use crate::Error;

/// Says where the rounds ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// A row per file, with an entry per node.
    pub shares: Vec<Vec<f64>>,
    /// The mean cost of a request.
    pub cost: f64,
    /// The cost before the first round.
    pub start_cost: f64,
    /// The cost after each round.
    pub history: Vec<f64>,
    /// Whether the method's own rule ended the rounds, and not a limit.
    pub converged: bool,
    /// The requests that reach each node per unit of time.
    pub loads: Vec<f64>,
    /// The link costs that those requests pay per unit of time.
    pub communication: Vec<f64>,
    /// Each node's whole records, for the files that have a count of them.
    pub records: Vec<Option<Vec<usize>>>,
    /// The cost with whole records. It is infinite if rounding overloads a node.
    pub rounded_cost: f64,
}

impl Problem {
    /// Plays rounds until the shares settle. Every round is feasible, and no dearer than the last.
    pub fn solve(&self) -> Result<Solution, Error> {
        self.check()?;
        let network = Network::new(self);
        let run = match self.method {
            Method::Ring { copies, step } => {
                let ring = Ring::new(self, &network, copies);
                return Ok(self.report(&network, ring.descend(step)?, |at| ring.traffic(at)));
            }
            Method::Newton => descent::run(self, &network, |at| methods::newton(&network, at)),
            Method::Gradient { step } => {
                descent::run(self, &network, |at| methods::gradient(&network, at, step))
            }
            Method::Neighbours { ref edges } => {
                let neighbours = methods::neighbours_of(edges, self.link_cost.len())?;
                descent::run(self, &network, |at| methods::neighbours(&network, at, &neighbours))
            }
        };
        Ok(self.report(&network, run, |at| network.traffic(at)))
    }

    fn report(
        &self,
        network: &Network,
        run: Run,
        traffic: impl Fn(&Shares) -> Traffic,
    ) -> Solution {
        let Run { shares, mut costs, converged } = run;
        let mut rounded = shares.clone();
        let round = |(file, row): (&File, &mut Vec<f64>)| {
            file.records.map(|count| records::round(row, count, self.copies()))
        };
        let records = self.files.iter().zip(&mut rounded).map(round).collect();
        let rounded_cost = network.cost(&traffic(&rounded));
        let Traffic { loads, communication } = traffic(&shares);
        Solution {
            cost: costs[costs.len() - 1],
            start_cost: costs.remove(0),
            history: costs,
            shares,
            converged,
            loads,
            communication,
            records,
            rounded_cost,
        }
    }
}
