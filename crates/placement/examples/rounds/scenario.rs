//! Sites scattered over a continent, with unequal nodes, and the best that could be done with them.

use std::{error::Error, time::Duration};

use fastrand::Rng;
use isobar_model::shares::{File, Problem};
use isobar_placement::{Cell, Flow, Link, Plan};
use isobar_types::{GroupName, NodeId, Policy, Split};

const CONTINENT_SECONDS: f64 = 0.05;
const WITHIN_SITE_SECONDS: f64 = 0.0002;

/// Describes the machines, and the one group that they all read.
pub(crate) struct Scenario {
    pub(crate) policy: Policy,
    pub(crate) group: GroupName,
    pub(crate) plan: Plan,
    pub(crate) machines: Vec<Machine>,
    random: Rng,
}

pub(crate) struct Machine {
    /// Where its site lies, in seconds of round trip.
    position: [f64; 2],
    pub(crate) service_rate: f64,
    pub(crate) reads: Flow,
}

impl Machine {
    pub(crate) fn link_to(&self, other: &Self) -> Link {
        let [east, north] = [0, 1].map(|axis| self.position[axis] - other.position[axis]);
        let round_trip = Duration::from_secs_f64(WITHIN_SITE_SECONDS + east.hypot(north));
        Link { round_trip, transfer_per_gb: 0.0 }
    }
}

impl Scenario {
    /// Nodes are dealt out to about √n sites. The first few are the homes, and the rest join the nearest.
    pub(crate) fn draw(nodes: usize, copies: usize) -> Result<Self, Box<dyn Error>> {
        let mut random = Rng::with_seed(nodes as u64);
        let sites: Vec<[f64; 2]> = (0..nodes.isqrt().max(4))
            .map(|_| [(); 2].map(|()| CONTINENT_SECONDS * random.f64()))
            .collect();
        let machine = |&position| Machine {
            position,
            service_rate: random.u32(200..600).into(),
            reads: draw_reads(&mut random),
        };
        let machines: Vec<Machine> = sites.iter().cycle().take(nodes).map(machine).collect();

        let nearest_home = |node: &NodeId| {
            let machine = &machines[node.0 as usize];
            (0..copies).min_by_key(|&home| machine.link_to(&machines[home]).round_trip)
        };
        let cell = |home: usize| Cell {
            members: (0..nodes as u32)
                .map(NodeId)
                .filter(|it| nearest_home(it) == Some(home))
                .collect(),
            barred: Vec::new(),
            split: Split::weighted(NodeId(home as u32), []),
        };
        let cells = (0..copies).map(cell).collect();
        let plan = Plan { revision: 0, catalog_position: 0, bytes: 1 << 30, cells };
        Ok(Self {
            policy: Policy::default(),
            group: "bucket/file".parse()?,
            plan,
            machines,
            random,
        })
    }

    pub(crate) fn change_one_reader(&mut self) {
        let reader = self.random.usize(..self.machines.len());
        self.machines[reader].reads = draw_reads(&mut self.random);
    }

    pub(crate) fn committed_shares(&self) -> Vec<f64> {
        let share = |node| self.plan.cells.iter().map(|cell| cell.split.share(NodeId(node))).sum();
        (0..self.machines.len() as u32).map(share).collect()
    }

    /// The fraction by which `shares` cost more than the central solver's, in the same cells.
    pub(crate) fn excess_cost(&self, shares: &[f64]) -> Result<f64, Box<dyn Error>> {
        let (mut cost, mut least) = (0.0, 0.0);
        for cell in &self.plan.cells {
            let nodes: Vec<usize> = cell.members.iter().map(|node| node.0 as usize).collect();
            let row =
                |figure: &dyn Fn(usize) -> f64| nodes.iter().map(|&node| figure(node)).collect();
            let seconds = |from: usize, to: usize| {
                let link = self.machines[from].link_to(&self.machines[to]);
                if from == to { 0.0 } else { link.round_trip.as_secs_f64() }
            };
            let rates: Vec<f64> = row(&|node| self.machines[node].reads.accesses);
            let reads: f64 = rates.iter().sum();
            // The solver would quietly mend such a start, and flatter its cost.
            if nodes.iter().any(|&node| reads * shares[node] >= self.machines[node].service_rate) {
                return Err("the shares overload a node".into());
            }
            let problem = Problem {
                link_cost: nodes.iter().map(|&from| row(&|to| seconds(from, to))).collect(),
                service_rates: row(&|node| self.machines[node].service_rate),
                delay_weight: 1.0,
                files: vec![File {
                    rates,
                    start: Some(row(&|node| shares[node])),
                    ..File::default()
                }],
                ..Problem::default()
            };
            let solution = problem.solve()?;
            if !solution.converged {
                return Err("the central solver found no optimum".into());
            }
            cost += reads * solution.start_cost;
            least += reads * solution.cost;
        }
        Ok(cost / least - 1.0)
    }
}

fn draw_reads(random: &mut Rng) -> Flow {
    Flow { accesses: random.u32(10..200).into(), bytes: 0.0, requests: 1e6 }
}
