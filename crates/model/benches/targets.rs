//! Measures the solvers against their targets. Arguments pick models; with none, all are run.

#[path = "../tests/models/enumeration.rs"]
mod enumeration;
#[path = "../tests/models/problems.rs"]
mod problems;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use enumeration::Plain;
use fastrand::Rng;
use isobar_model::{Error, lifetime};

const UTILISATIONS: [f64; 5] = [0.1, 0.5, 0.8, 0.95, 0.99];

type Benchmark = fn(&mut Report) -> Result<(), Error>;

/// Prints each figure beside its target, and counts the misses.
#[derive(Default)]
struct Report {
    missed: usize,
}

impl Report {
    fn target(&mut self, what: &str, measured: f64, target: std::ops::RangeInclusive<f64>) {
        let status = if target.contains(&measured) { "met" } else { "MISSED" };
        self.missed += usize::from(!target.contains(&measured));
        println!("{what:<80} {measured:>10.4}  target {target:?}: {status}");
    }

    fn note(&self, what: &str, measured: f64) {
        println!("{what:<80} {measured:>10.4}");
    }
}

fn main() -> Result<ExitCode, Error> {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    // `copies` goes first, because it reads the peak memory of the whole process.
    let benchmarks: [(&str, Benchmark); 4] = [
        ("copies", copies),
        ("shares", shares),
        ("lifetime", lifetime),
        ("assignment", assignment),
    ];
    let mut report = Report::default();
    for (name, benchmark) in benchmarks {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            benchmark(&mut report)?;
        }
    }
    Ok(if report.missed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The seconds that the quickest of several runs takes.
fn seconds<T>(runs: usize, work: impl Fn() -> Result<T, Error>) -> Result<f64, Error> {
    (0..runs).try_fold(f64::INFINITY, |best, _| {
        let started = Instant::now();
        black_box(work()?);
        Ok(best.min(started.elapsed().as_secs_f64()))
    })
}

fn shares(report: &mut Report) -> Result<(), Error> {
    let one_file = [4, 16, 100, 1000].map(|nodes| (1, nodes, 1e-6, 10.0));
    for (files, nodes, accuracy, most_rounds) in
        one_file.into_iter().chain([(1000, 16, 1e-3, 50.0)])
    {
        let mut worst = 0.0_f64;
        for (seed, utilisation) in (0..20).zip(UTILISATIONS.into_iter().cycle()) {
            let problem = problems::shares(&mut Rng::with_seed(seed), nodes, files, utilisation);
            let solution = problem.solve()?;
            let enough = problems::shares_bound(&problem, &solution.loads) * (1.0 + accuracy);
            let mut costs = std::iter::once(solution.start_cost).chain(solution.history);
            let rounds = costs.position(|cost| cost <= enough);
            worst = worst.max(rounds.map_or(f64::INFINITY, |rounds| rounds as f64));
        }
        let what = format!("shares, {files} files on {nodes} nodes: most rounds to {accuracy:e}");
        report.target(&what, worst, 0.0..=most_rounds);
    }
    Ok(())
}

fn copies(report: &mut Report) -> Result<(), Error> {
    let problem = |nodes, steps| problems::copies(&mut Rng::with_seed(0), nodes, steps);
    let large = problem(12, 20);
    report.target(
        "copies, 12 nodes and 20 steps: seconds",
        seconds(1, || large.solve())?,
        0.0..=10.0,
    );
    match peak_mebibytes() {
        Some(peak) => report.target("copies, 12 nodes and 20 steps: peak MiB", peak, 0.0..=500.0),
        None => println!("copies: this system does not report peak memory"),
    }

    // Two steps are one sweep, with the setting up and the last step counted in.
    let sweep = |nodes, runs| {
        let problem = problem(nodes, 2);
        seconds(runs, || problem.solve())
    };
    let (fast, plain) = (sweep(6, 200)?, seconds(3, || Ok(Plain(&problem(6, 2)).values(0)))?);
    report.note("copies, one sweep at 6 nodes: milliseconds", 1e3 * fast);
    report.target(
        "copies, one sweep at 6 nodes: times faster than enumeration",
        plain / fast,
        100.0..=f64::INFINITY,
    );
    let growth = (sweep(13, 3)? / sweep(9, 20)?).powf(0.25);
    report.target("copies, one sweep at 9 to 13 nodes: growth per node", growth, 3.0..=5.0);
    Ok(())
}

fn peak_mebibytes() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<f64>().ok()? / 1024.0)
}

fn lifetime(report: &mut Report) -> Result<(), Error> {
    // Only a cluster that may run short of nodes needs the chain with a level for each size.
    for (cluster, join_rate) in [("steady", 1e-2), ("shrinking to 100", 1e-4)] {
        let problem = lifetime::Problem {
            failure_rate: 1e-6,
            join_rate,
            copy_rate: 1e-2,
            max_copies: 10,
            nodes: 10_000,
            copies: 10,
        };
        let what = format!("lifetime, 10 copies on 10,000 nodes, {cluster}: milliseconds");
        report.target(&what, 1e3 * seconds(3, || problem.solve())?, 0.0..=1e3);
        report.note(
            &format!("{what} for a loss"),
            1e3 * seconds(1, || problem.loss_probability(1e9))?,
        );
    }
    Ok(())
}

fn assignment(report: &mut Report) -> Result<(), Error> {
    for (room, line_rate) in [(1.002, None), (1.02, None), (1.2, None), (1.2, Some(550.0))] {
        let rng = &mut Rng::with_seed(0);
        let mut problem = problems::assignment(rng, 8, 200, room);
        let mut what = format!("assignment, 200 files on 8 nodes, room {room}");
        if let Some(line_rate) = line_rate {
            problems::limit_waits(rng, &mut problem, line_rate);
            what += ", waits";
        }
        let timed = |accept_gap| {
            let started = Instant::now();
            let time_left = || Duration::from_secs(10).saturating_sub(started.elapsed());
            let problem = isobar_model::assignment::Problem { accept_gap, ..problem.clone() };
            problem.solve(&time_left).map(|solution| (solution, started.elapsed().as_secs_f64()))
        };
        let (solution, _) = timed(0.0)?;
        let nodes = solution.stored.iter().zip(problem.capacity.iter().flatten());
        let full = nodes.filter(|&(stored, capacity)| *stored > 0.99 * capacity).count();
        report.note(&format!("{what}: nodes over 99% full"), full as f64);
        let (label, gap) = (format!("{what}: % gap in 10 s"), 100.0 * solution.gap());
        // The target is for capacities. Waiting limits weaken the bound, and that is only shown.
        match line_rate {
            None => report.target(&label, gap, 0.0..=2.0),
            Some(_) => report.note(&label, gap),
        }
        report.note(&format!("{what}: seconds to 2%, or the limit"), timed(0.02)?.1);
    }
    Ok(())
}
