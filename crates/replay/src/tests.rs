//! The command, from its files and options to its report.

mod costs;
mod inputs;

use clap::Parser;

use crate::{Args, Report, replay};

/// A GB costs a cent a day to keep, two cents to send from `a` and eight from `b`.
const NETWORK: &str = r#"{
    "sites": ["a", "b"],
    "rtt_ms": 100,
    "transfer_usd_per_gb": [[0, 0.02], [0.08, 0]],
    "storage_usd_per_gb_month": [0.3, 0.3]
}"#;

const PINNED: &str = "--pin a --min-copies 1 --delay-price 0";

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: Args,
}

fn attempt(trace: impl AsRef<[u8]>, network: &str, options: &str) -> Result<Report, String> {
    let folder = tempfile::tempdir().unwrap();
    let save = |name: &str, bytes: &[u8]| {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        path.display().to_string()
    };
    let (trace, network) = (save("trace", trace.as_ref()), save("network", network.as_bytes()));
    let words =
        ["replay", &trace, "--network", &network].into_iter().chain(options.split_whitespace());
    let command = Command::try_parse_from(words).map_err(|error| error.to_string())?;
    replay(&command.args).map_err(|error| error.to_string())
}

fn report(rows: &str, options: &str) -> Report {
    attempt(format!("time,site,op,file,size\n{rows}"), NETWORK, options).unwrap()
}
