//! The cost of a placement.

use super::{File, Problem, Queue, Shares};

/// Reduces a problem to what its cost depends on.
pub(super) struct Network {
    /// Each file's total rate of requests.
    pub(super) rates: Vec<f64>,
    /// The mean link cost of a request for the row's file, if the column's node serves it.
    pub(super) access: Vec<Vec<f64>>,
    pub(super) queues: Vec<Queue>,
    pub(super) delay_weight: f64,
}

/// Sums the requests that reach each node under a placement, and the link costs that they pay.
pub(super) struct Traffic {
    pub(super) loads: Vec<f64>,
    pub(super) communication: Vec<f64>,
}

impl Network {
    pub(super) fn new(problem: &Problem) -> Self {
        Self {
            rates: problem.files.iter().map(File::total_rate).collect(),
            access: problem.files.iter().map(|file| access_costs(problem, file)).collect(),
            queues: queues(problem, 1.0),
            delay_weight: problem.delay_weight,
        }
    }

    pub(super) fn total_rate(&self) -> f64 {
        self.rates.iter().sum()
    }

    pub(super) fn traffic(&self, shares: &Shares) -> Traffic {
        let mut traffic = Traffic::idle(self.queues.len());
        for ((row, access), rate) in shares.iter().zip(&self.access).zip(&self.rates) {
            for (node, (share, access)) in row.iter().zip(access).enumerate() {
                traffic.add(node, rate * share, *access);
            }
        }
        traffic
    }

    /// The mean cost of a request, which is infinite if a node cannot keep up.
    pub(super) fn cost(&self, traffic: &Traffic) -> f64 {
        let mut nodes = self.queues.iter().zip(&traffic.loads);
        if nodes.all(|(queue, &load)| queue.keeps_up_with(load)) {
            self.cost_with(&self.queues, traffic)
        } else {
            f64::INFINITY
        }
    }

    /// Equation 1, for many files on the given queues (section 5.4).
    ///
    /// The paper's sum over files gives each the same weight. We weight each by its rate.
    pub(super) fn cost_with(&self, queues: &[Queue], traffic: &Traffic) -> f64 {
        let waiting = queues.iter().zip(&traffic.loads).map(|(queue, &load)| queue.waiting(load));
        let communication: f64 = traffic.communication.iter().sum();
        (communication + self.delay_weight * waiting.sum::<f64>()) / self.total_rate()
    }
}

impl Traffic {
    pub(super) fn idle(nodes: usize) -> Self {
        Self { loads: vec![0.0; nodes], communication: vec![0.0; nodes] }
    }

    pub(super) fn add(&mut self, node: usize, rate: f64, link_cost: f64) {
        self.loads[node] += rate;
        self.communication[node] += rate * link_cost;
    }
}

/// The nodes' delay curves, exact up to the utilisation `knee`.
pub(super) fn queues(problem: &Problem, knee: f64) -> Vec<Queue> {
    let variation = |node: usize| problem.service_variation.as_ref().map_or(1.0, |all| all[node]);
    let rates = problem.service_rates.iter().enumerate();
    rates.map(|(node, &rate)| Queue::general(rate, variation(node), knee)).collect()
}

/// A file's streams of requests: the node that sends each, its rate, and the link costs that apply.
pub(super) fn streams<'a>(
    problem: &'a Problem,
    file: &'a File,
) -> impl Iterator<Item = (usize, f64, &'a [Vec<f64>])> {
    let update_cost = problem.update_cost.as_ref().unwrap_or(&problem.link_cost);
    let updates = file.update_rates.as_ref().map(|rates| (rates, update_cost));
    std::iter::once((&file.rates, &problem.link_cost))
        .chain(updates)
        .flat_map(|(rates, links)| {
            rates.iter().enumerate().map(|(node, &rate)| (node, rate, links.as_slice()))
        })
        .filter(|&(_, rate, _)| rate > 0.0)
}

/// The C_i of section 4: the mean link cost of a request, if node i serves it. Updates count at
/// their own link costs, as section 5.4 suggests.
fn access_costs(problem: &Problem, file: &File) -> Vec<f64> {
    let total = file.total_rate();
    let mut costs = vec![0.0; problem.link_cost.len()];
    for (sender, rate, links) in streams(problem, file) {
        for (cost, link) in costs.iter_mut().zip(&links[sender]) {
            *cost += rate / total * link;
        }
    }
    costs
}
