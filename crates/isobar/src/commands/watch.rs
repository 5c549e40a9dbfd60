//! `isobar status --watch`: the web page, in a terminal.

use std::{io::Write, time::Duration};

use anyhow::Result;
use console::{Term, style, truncate_str};
use isobar_client::{Activity, BusyGroup, Client, ClusterStatus, ErrorKind};
use isobar_text::{bar, figure, printable, size, table, timestamp};
use serde_json::json;

use super::status;
use crate::output::Output;

const REFRESH_INTERVAL: Duration = Duration::from_secs(1);
const MAX_GROUPS: usize = 4;
const MAX_DECISIONS: usize = 5;

pub(super) async fn run(client: &Client, output: Output) -> Result<()> {
    let terminal = Term::stdout();
    loop {
        let frame = match tokio::try_join!(client.status(), client.activity()) {
            Ok((status, activity)) if output.json => {
                json!({"status": status, "activity": activity}).to_string()
            }
            Ok((status, activity)) => frame(&status, &activity),
            // An outage is what people watch for, so it does not end the command.
            Err(error) if error.kind() == ErrorKind::Unavailable && output.json => {
                json!({"error": error.to_string()}).to_string()
            }
            Err(error) if error.kind() == ErrorKind::Unavailable => error.to_string(),
            Err(error) => return Err(error.into()),
        };
        match terminal.size_checked().filter(|_| !output.json) {
            Some((rows, columns)) => {
                // It is drawn over the last frame, since clearing it first would flicker.
                let lines = frame.lines().take(usize::from(rows).saturating_sub(1));
                let lines: String = lines
                    .map(|line| truncate_str(line, columns.into(), "…").into_owned() + "\x1b[K\n")
                    .collect();
                write!(&terminal, "\x1b[H{lines}\x1b[J")?;
            }
            None => writeln!(&terminal, "{frame}{}", if output.json { "" } else { "\n" })?,
        }
        tokio::time::sleep(REFRESH_INTERVAL).await;
    }
}

fn frame(status: &ClusterStatus, activity: &Activity) -> String {
    let mut parts = vec![status::summary(status), status::nodes(status)];
    parts.extend(activity.groups.iter().take(MAX_GROUPS).map(group));
    if !activity.decisions.is_empty() {
        let rows = activity.decisions.iter().take(MAX_DECISIONS).map(|(group, decision)| {
            [
                timestamp(decision.unix_ms),
                printable(group),
                decision.placement.clone(),
                decision.reason.clone(),
            ]
        });
        parts.push(table(["DECIDED", "GROUP", "PLACEMENT", "BECAUSE"], rows));
    }
    parts.join("\n\n")
}

fn group(group: &BusyGroup) -> String {
    let demand: Vec<_> = group
        .demand
        .iter()
        .map(|(site, demand)| format!("{site} {}", figure(demand.reads)))
        .collect();
    let mut nodes: Vec<&String> =
        group.target.iter().flat_map(|copy| copy.shares.keys()).chain(group.bids.keys()).collect();
    nodes.sort();
    nodes.dedup();
    let rows = nodes.into_iter().map(|node| {
        let share =
            group.target.iter().find_map(|copy| copy.shares.get(node).copied()).unwrap_or(0.0);
        let [advised, marginal, round] =
            group.bids.get(node).map_or(["-"; 3].map(String::from), |bid| {
                [
                    format!("{:.0}%", 100.0 * bid.share),
                    figure(bid.marginal_utility),
                    bid.round.to_string(),
                ]
            });
        [
            node.clone(),
            format!("{} {:3.0}%", style(bar(share)).cyan(), 100.0 * share),
            advised,
            marginal,
            round,
        ]
    });
    format!(
        "{}, {}; reads a second: {}\n{}",
        style(printable(&group.name)).bold(),
        size(group.bytes),
        demand.join(", "),
        table(["NODE", "SHARE", "ADVISED", "MARGINAL UTILITY", "ROUND"], rows)
    )
}
