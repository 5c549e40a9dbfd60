//! Replays a generated workload on the example network.

use std::error::Error;

use clap::Parser;

const NETWORK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/replay/network.json");

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: isobar_replay::Args,
}

/// Isobar's cost, then those of the four simple policies that do not know the future.
pub(crate) fn costs(trace: &str, options: &str) -> Result<Vec<f64>, Box<dyn Error>> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, trace)?;
    let path = file.path().to_string_lossy();
    let words = ["replay", &path, "--network", NETWORK];
    let command = Command::try_parse_from(words.into_iter().chain(options.split_whitespace()))?;
    let report = isobar_replay::replay(&command.args)?;
    let practical = report.baselines.iter().filter(|baseline| baseline.policy != "clairvoyant");
    let costs = practical.map(|baseline| baseline.outcome.cost);
    Ok(std::iter::once(report.isobar.cost).chain(costs).collect())
}

/// Isobar's cost as a multiple of the best simple policy's.
pub(crate) fn ratio_to_best(costs: &[f64]) -> f64 {
    costs[0] / costs[1..].iter().copied().fold(f64::INFINITY, f64::min)
}
