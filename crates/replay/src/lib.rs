//! The `isobar replay` command: the daemons' placement code, run over an access log on a virtual clock.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod args;
mod bill;
mod error;
mod input;
mod network;
mod output;
mod policies;
mod report;
mod scenario;
#[cfg(test)]
mod tests;
mod trace;

use std::io::{self, Write};

pub use args::Args;
pub use bill::Outcome;
pub use error::Error;
pub use report::{Baseline, Report};
use scenario::Scenario;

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
    if let Some(plot) = &args.plot {
        isobar_text::check_chart_name(plot).map_err(|reason| Error::new(reason).in_file(plot))?;
    }
    let scenario = Scenario::new(input::network(&args.network, args.storage_price)?, args)?;
    let report = Report::new(&input::trace(&args.trace, &scenario.network)?, &scenario);
    if let Some(plot) = &args.plot {
        output::save_chart(&report, plot).map_err(|error| error.in_file(plot))?;
    }
    Ok(report)
}
