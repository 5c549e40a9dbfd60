//! `isobar bucket`: creates, changes, lists and removes buckets.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use isobar_client::{Bucket, Client, Rules};
use isobar_text::{figure, size, table};
use isobar_types::YEAR_SECONDS;

use crate::output::Output;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Create a bucket
    Create(RuleArguments),
    /// Change a bucket's rules. Its files follow in the background
    Set {
        #[command(flatten)]
        bucket: RuleArguments,
        /// Undo --pin
        #[arg(long, value_name = "SITE", value_delimiter = ',')]
        unpin: Vec<String>,
        /// Undo --forbid
        #[arg(long, value_name = "SITE", value_delimiter = ',')]
        allow: Vec<String>,
    },
    /// List the buckets
    Ls,
    /// Remove an empty bucket
    Rm { name: String },
}

#[derive(clap::Args)]
pub(crate) struct RuleArguments {
    name: String,
    /// The fewest copies of each file [default: 2, or 1 on a cluster of one node]
    #[arg(long, value_name = "N")]
    min_copies: Option<u32>,
    /// The most copies of each file [default: 7]
    #[arg(long, value_name = "N")]
    max_copies: Option<u32>,
    /// Raise the minimum until a file should last this long, such as 10000y; or none
    #[arg(long, value_name = "TIME", value_parser = parse_years)]
    lifetime: Option<OrNone<f64>>,
    /// Give each site that reads a file a copy within this round trip, such as 20ms; or none
    #[arg(long, value_name = "TIME", value_parser = parse_wait)]
    max_wait: Option<OrNone<Duration>>,
    /// Keep a whole copy of every file at this site. May be repeated
    #[arg(long, value_name = "SITE", value_delimiter = ',')]
    pin: Vec<String>,
    /// Store nothing at this site. May be repeated
    #[arg(long, value_name = "SITE", value_delimiter = ',')]
    forbid: Vec<String>,
    /// Let a node that is cut off serve files that it has lately read, even if they have changed
    #[arg(long, value_name = "on|off", value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    stale_reads: Option<bool>,
}

/// A rule's value, or `none` to lift it.
#[derive(Clone, Copy)]
struct OrNone<T>(Option<T>);

fn parse_years(text: &str) -> Result<OrNone<f64>> {
    let in_years =
        ["years", "year", "y"].iter().find_map(|unit| text.strip_suffix(unit)?.trim().parse().ok());
    let years = in_years
        .or_else(|| Some(humantime::parse_duration(text).ok()?.as_secs_f64() / YEAR_SECONDS));
    let years = years.filter(|years: &f64| years.is_finite() && *years > 0.0);
    ensure!(years.is_some() || text == "none", "write a time such as 10000y or 1e9y, or none");
    Ok(OrNone(years))
}

fn parse_wait(text: &str) -> Result<OrNone<Duration>> {
    let wait = humantime::parse_duration(text).ok().filter(|wait| !wait.is_zero());
    ensure!(wait.is_some() || text == "none", "write a time such as 20ms, or none");
    Ok(OrNone(wait))
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Create(bucket) => {
                client.create_bucket(&bucket.name, bucket.rules()).await?;
                bucket.report("created", client, output).await
            }
            Self::Set { bucket, unpin, allow } => {
                let rules = unpin.iter().fold(bucket.rules(), |rules, site| rules.unpin(site));
                let rules = allow.iter().fold(rules, |rules, site| rules.allow(site));
                ensure!(
                    rules != Rules::default(),
                    "nothing to change: `isobar bucket set --help` lists the rules"
                );
                client.set_bucket(&bucket.name, rules).await?;
                bucket.report("changed", client, output).await
            }
            Self::Ls => output.report(&client.buckets().await?, |buckets| listing(buckets)),
            Self::Rm { name } => {
                client.remove_bucket(&name).await?;
                output.report(&serde_json::json!({"name": name}), |_| {
                    format!("removed the bucket {name}")
                })
            }
        }
    }
}

impl RuleArguments {
    fn rules(&self) -> Rules {
        let rules = self.min_copies.into_iter().fold(Rules::default(), Rules::min_copies);
        let rules = self.max_copies.into_iter().fold(rules, Rules::max_copies);
        let rules = self.lifetime.iter().fold(rules, |rules, years| rules.lifetime_years(years.0));
        let rules = self.max_wait.iter().fold(rules, |rules, wait| rules.max_wait(wait.0));
        let rules = self.stale_reads.into_iter().fold(rules, Rules::stale_reads);
        let rules = self.pin.iter().fold(rules, |rules, site| rules.pin(site));
        self.forbid.iter().fold(rules, |rules, site| rules.forbid(site))
    }

    async fn report(&self, verb: &str, client: &Client, output: Output) -> Result<()> {
        let bucket = client.buckets().await?.into_iter().find(|bucket| bucket.name == self.name);
        let bucket = bucket.with_context(|| {
            format!("the bucket {} was {verb}, and then removed by someone else", self.name)
        })?;
        output.report(&bucket, |bucket| {
            format!(
                "{verb} the bucket {} (copies: {}){}",
                bucket.name,
                copies(bucket),
                warning(bucket)
            )
        })
    }
}

pub(super) fn listing(buckets: &[Bucket]) -> String {
    let row = |bucket: &Bucket| {
        let rules =
            (bucket.lifetime_years.map(|years| format!("lifetime {}y", figure(years))).into_iter())
                .chain(bucket.max_wait_ms.map(|wait| format!("max wait {wait}ms")))
                .chain(bucket.stale_reads.then(|| "stale reads".into()))
                .chain(bucket.pinned.iter().map(|site| format!("pin {site}")))
                .chain(bucket.forbidden.iter().map(|site| format!("forbid {site}")));
        let (lifetime, loss) = (
            format!("{} years", figure(bucket.expected_lifetime_years)),
            figure(bucket.loss_probability_per_year),
        );
        [
            bucket.name.clone(),
            copies(bucket),
            bucket.files.to_string(),
            size(bucket.bytes),
            lifetime,
            loss,
            rules.collect::<Vec<_>>().join(", "),
        ]
    };
    let heading =
        ["BUCKET", "COPIES", "FILES", "SIZE", "A FILE SHOULD LAST", "LOSS IN A YEAR", "RULES"];
    table(heading, buckets.iter().map(row)) + &buckets.iter().map(warning).collect::<String>()
}

fn copies(&Bucket { min_copies, max_copies, .. }: &Bucket) -> String {
    if min_copies == max_copies {
        min_copies.to_string()
    } else {
        format!("{min_copies} to {max_copies}")
    }
}

/// Returns a line to append if the bucket's lifetime cannot be met, and otherwise nothing.
fn warning(bucket: &Bucket) -> String {
    bucket
        .lifetime_unmet
        .iter()
        .map(|reason| format!("\nThe lifetime of {} cannot be met: {reason}.", bucket.name))
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_lifetime_is_any_finite_time_above_zero(years: f64, unit in " ?(y|year|years)", days in 1..100_000u32) {
            for text in [format!("{years}{unit}"), format!("{years:e}{unit}")] {
                prop_assert_eq!(parse_years(&text).ok().map(|read| read.0), (years > 0.0).then_some(Some(years)));
            }
            let read = parse_years(&format!("{days}days")).unwrap().0.unwrap();
            prop_assert!((read * 365.25 - f64::from(days)).abs() < 1e-6);
        }

        #[test]
        fn a_wait_reads_back(microseconds in 1..1u64 << 40) {
            let wait = Duration::from_micros(microseconds);
            prop_assert_eq!(parse_wait(&humantime::format_duration(wait).to_string()).unwrap().0, Some(wait));
        }

        #[test]
        fn only_none_lifts_a_rule(text in "none|(inf|nan|[0-9]{1,22}|[.eé -]|y|s|ms|ns|none){0,5}") {
            if let Ok(OrNone(years)) = parse_years(&text) {
                prop_assert!(years.map_or(text == "none", |years| years.is_finite() && years > 0.0));
            }
            if let Ok(OrNone(wait)) = parse_wait(&text) {
                prop_assert!(wait.map_or(text == "none", |wait| !wait.is_zero()));
            }
        }
    }
}
