//! The command's arguments.

use std::{path::PathBuf, time::Duration};

/// Estimate from an access log what Isobar would cost, with no cluster
#[derive(Debug, clap::Args)]
pub struct Args {
    /// CSV with the columns time, site, op, file and size, plain or gzipped; `-` reads standard input
    pub(crate) trace: PathBuf,
    /// The sites with their round trips and prices, as JSON or TOML
    #[arg(long, value_name = "FILE")]
    pub(crate) network: PathBuf,
    /// Dollars per GB-month at every site, in place of the network's prices
    #[arg(long, value_name = "DOLLARS", value_parser = price, allow_negative_numbers = true)]
    pub(crate) storage_price: Option<f64>,
    /// Dollars per second that a request waits [default: 0.0001]
    #[arg(long, value_name = "DOLLARS", value_parser = price, allow_negative_numbers = true)]
    pub(crate) delay_price: Option<f64>,
    /// The fewest copies of each file [default: 2, or 1 if there is one site]
    #[arg(long, value_name = "N")]
    pub(crate) min_copies: Option<usize>,
    /// A site that has a copy of every file; may be repeated
    #[arg(long, value_name = "SITE")]
    pub(crate) pin: Vec<String>,
    /// The setting `placement.memory` [default: 7days]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    pub(crate) memory: Option<Duration>,
    /// The setting `placement.patience` [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    pub(crate) patience: Option<Duration>,
    /// Also draw the comparison
    #[arg(long, value_name = "OUT.svg")]
    pub(crate) plot: Option<PathBuf>,
}

fn price(text: &str) -> Result<f64, &'static str> {
    let is_price = |price: &f64| price.is_finite() && *price >= 0.0;
    text.parse().ok().filter(is_price).ok_or("give a number of dollars, zero or more")
}
