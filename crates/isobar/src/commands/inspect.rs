//! `isobar where` and `isobar status`, in words.

use std::collections::BTreeSet;

use isobar_client::{ClusterStatus, Health, Location, NodeStatus};

use crate::output::{bar, count, printable, size, table};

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
            format!("{:.0}%", 100.0 * wanted(node)),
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

pub(super) fn status(status: &ClusterStatus) -> String {
    let row = |node: &NodeStatus| {
        let health = format!("{:?}", node.health).to_lowercase();
        let if_heard =
            |figure: String| if node.health == Health::Dead { "-".into() } else { figure };
        let rounds = match node.active_groups {
            0 => "idle".into(),
            active => format!("{} of {active} converged", node.converged_groups),
        };
        let [used, free, rate, rounds] = [
            size(node.used_bytes),
            size(node.free_bytes),
            format!("{:.0}", node.service_rate),
            rounds,
        ]
        .map(if_heard);
        [
            node.name.clone(),
            node.site.clone(),
            node.address.clone(),
            health,
            used,
            free,
            rate,
            rounds,
        ]
    };
    let activity = match (status.chunks_below_minimum, status.pending_moves) {
        (0, 0) if status.converged => "converged".into(),
        (0, 0) => "converging".into(),
        (0, moves) => format!("moving {}", count(moves, "chunk")),
        (short, moves) => {
            format!("{} below the minimum of copies, {moves} being fetched", count(short, "chunk"))
        }
    };
    format!(
        "{}\n\nstored     {} in {}\nplacement  {activity}; {} moved so far\nleader     {}",
        table(
            ["NODE", "SITE", "ADDRESS", "HEALTH", "USED", "FREE", "READS/S AT MOST", "ROUNDS"],
            status.nodes.iter().map(row)
        ),
        size(status.bytes),
        count(status.files, "file"),
        size(status.moved_bytes),
        status.leader,
    )
}
