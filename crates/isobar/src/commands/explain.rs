//! `isobar where` and `isobar explain`, in words.

use std::collections::BTreeSet;

use isobar_client::{Explanation, Location, Placement};

use crate::output::{bar, count, figure, printable, size, table, timestamp};

pub(super) fn location(location: &Location) -> String {
    let wanted = |node: &str| {
        location
            .target
            .iter()
            .filter_map(|copy| copy.shares.get(node))
            .fold(0.0, |sum, share| sum + share)
    };
    let nodes: BTreeSet<&String> = location
        .bytes
        .keys()
        .chain(location.target.iter().flat_map(|copy| copy.shares.keys()))
        .collect();
    let row = |node: &String| {
        let bytes = location.bytes.get(node).copied().unwrap_or(0);
        let held = bytes as f64 / location.size.max(1) as f64;
        [
            node.clone(),
            size(bytes),
            format!("{} {:3.0}%", bar(held), 100.0 * held),
            format!("{:3.0}%", 100.0 * wanted(node)),
        ]
    };
    let homes: Vec<&str> = location.target.iter().map(|copy| copy.home.as_str()).collect();
    format!(
        "{}, {}, in the group {} (homes: {})\n\n{}",
        size(location.size),
        count(location.copies.into(), "copy"),
        printable(&location.group),
        homes.join(", "),
        table(["NODE", "HOLDS", "OF THE FILE", "GROUP'S TARGET"], nodes.into_iter().map(row)),
    )
}

pub(super) fn explanation(explanation: &Explanation) -> String {
    let Explanation {
        group,
        files,
        bytes,
        demand,
        present,
        alternatives,
        limits,
        pending,
        decisions,
        ..
    } = explanation;
    let mut parts = vec![format!(
        "The group {} has {}, {}.",
        printable(group),
        count(*files, "file"),
        size(*bytes)
    )];

    let demand_rows = demand.iter().map(|(site, demand)| {
        [
            site.clone(),
            figure(demand.reads),
            size(demand.read_bytes as u64),
            figure(demand.writes),
            size(demand.write_bytes as u64),
        ]
    });
    parts.push(match demand.is_empty() {
        true => "No demand for it has been measured lately.".into(),
        false => format!(
            "Demand, per second\n{}",
            table(["SITE", "READS", "READ", "WRITES", "WRITTEN"], demand_rows)
        ),
    });

    let row = |(label, placement): (&str, &Placement)| {
        let homes: Vec<&str> = placement.copies.iter().map(|copy| copy.home.as_str()).collect();
        let Placement {
            storage, read_transfer, write_transfer, waiting, cost, move_dollars, ..
        } = *placement;
        let [storage, reads, writes, waiting, total, to_move] =
            [storage, read_transfer, write_transfer, waiting, cost, move_dollars].map(figure);
        [label.into(), homes.join(", "), storage, reads, writes, waiting, total, to_move]
    };
    let placements =
        std::iter::once(("now", present)).chain(alternatives.iter().map(|other| ("or", other)));
    let heading = ["", "HOMES", "STORAGE", "READS", "WRITES", "WAITING", "TOTAL", "TO MOVE, ONCE"];
    parts.push(format!("Cost, in dollars a day\n{}", table(heading, placements.map(row))));

    parts.extend(
        pending.iter().map(|reason| format!("The planner favours a change, because {reason}.")),
    );
    parts.push(match &limits[..] {
        [] => "No limit binds.".into(),
        limits => limits
            .iter()
            .fold("What binds".into(), |text: String, limit| format!("{text}\n- {}", limit.detail)),
    });
    let decided = decisions.iter().map(|decision| {
        [timestamp(decision.unix_ms), decision.placement.clone(), decision.reason.clone()]
    });
    parts.push(match decisions.is_empty() {
        true => "It is where it was first written.".into(),
        false => format!("Last decisions\n{}", table(["WHEN", "PLACEMENT", "BECAUSE"], decided)),
    });
    parts.join("\n\n")
}
