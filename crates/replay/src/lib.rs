//! The `isobar replay` command: the daemons' placement code, run over an access log on a virtual clock.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod bill;
mod error;
mod input;
mod network;
mod output;
mod policies;
mod report;
mod setting;
#[cfg(test)]
mod tests;
mod trace;

use std::{
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

pub use bill::Outcome;
pub use error::Error;
pub use report::{Baseline, Report};
use setting::Setting;

/// Estimate from an access log what Isobar would cost, with no cluster
#[derive(Debug, clap::Args)]
pub struct Args {
    /// CSV with the columns time, site, op, file and size, plain or gzipped; `-` reads standard input
    trace: PathBuf,
    /// The sites with their round trips and prices, as JSON or TOML
    #[arg(long, value_name = "FILE")]
    network: PathBuf,
    /// Dollars per GB-month at every site, in place of the network's prices
    #[arg(long, value_name = "DOLLARS", value_parser = price, allow_negative_numbers = true)]
    storage_price: Option<f64>,
    /// Dollars per second that a request waits [default: 0.0001]
    #[arg(long, value_name = "DOLLARS", value_parser = price, allow_negative_numbers = true)]
    delay_price: Option<f64>,
    /// The fewest copies of each file [default: 2, or 1 if there is one site]
    #[arg(long, value_name = "N")]
    min_copies: Option<usize>,
    /// A site that has a copy of every file; may be repeated
    #[arg(long, value_name = "SITE")]
    pin: Vec<String>,
    /// The setting `placement.memory` [default: 7days]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    memory: Option<Duration>,
    /// The setting `placement.patience` [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    patience: Option<Duration>,
    /// Also draw the comparison
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
}

/// Replays the trace and prints the report to standard output.
pub fn run(args: &Args, json: bool) -> Result<(), Error> {
    let report = replay(args)?;
    let mut out = io::stdout().lock();
    let printed = if json {
        serde_json::to_writer_pretty(&mut out, &report).map_err(io::Error::from)
    } else {
        write!(out, "{report}")
    };
    match printed.and_then(|()| writeln!(out)) {
        // A reader such as `head` may stop early.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot print the report: {error}")))
        }
        _ => Ok(()),
    }
}

/// Replays the trace, and draws the chart if one is wanted.
pub fn replay(args: &Args) -> Result<Report, Error> {
    if let Some(plot) = &args.plot
        && !plot.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"))
    {
        return Err(Error::new("charts are SVG, so the name must end in .svg").about(plot));
    }
    let setting = Setting::new(input::network(&args.network, args.storage_price)?, args)?;
    let report = Report::new(&input::trace(&args.trace, &setting.network)?, &setting);
    if let Some(plot) = &args.plot {
        output::save_chart(&report, plot).map_err(|error| error.about(plot))?;
    }
    Ok(report)
}

fn price(text: &str) -> Result<f64, &'static str> {
    let is_price = |price: &f64| price.is_finite() && *price >= 0.0;
    text.parse().ok().filter(is_price).ok_or("give a number of dollars, zero or more")
}
