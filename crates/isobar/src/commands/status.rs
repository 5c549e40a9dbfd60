//! `isobar status`: describes the nodes, the buckets and the state of placement.

use isobar_client::{Assumptions, ClusterStatus, Health, NodeStatus};
use isobar_text::{count, duration, figure, printable, size, table};

use super::bucket;

pub(super) fn status(status: &ClusterStatus) -> String {
    let mut parts = vec![nodes(status)];
    if !status.buckets.is_empty() {
        parts.extend([bucket::listing(&status.buckets), assumptions(&status.assumptions)]);
    }
    if status.unreadable_group_count > 0 {
        let names: String = status
            .unreadable_groups
            .iter()
            .map(|group| format!("\n  {}", printable(group)))
            .collect();
        let groups = count(status.unreadable_group_count, "group");
        parts.push(format!("UNREADABLE: no live node has all of {groups}, until a node or its disk comes back.{names}"));
    }
    parts.extend(status.nodes.iter().filter_map(|node| {
        let cause = printable(node.sick.as_deref()?);
        Some(format!("SICK: {}: {cause}. Mend its disk, or drain it.", node.name))
    }));
    parts.extend(rollback(status));
    parts.push(summary(status));
    parts.join("\n\n")
}

pub(super) fn nodes(status: &ClusterStatus) -> String {
    let heading =
        ["NODE", "SITE", "ADDRESS", "HEALTH", "USED", "FREE", "FULL IN", "OUTAGES", "ROUNDS"];
    table(heading, status.nodes.iter().map(node))
}

pub(super) fn summary(status: &ClusterStatus) -> String {
    format!(
        "stored     {} in {}\nplacement  {}\ncatalog    {}",
        size(status.bytes),
        count(status.files, "file"),
        placement(status),
        coordinators(status)
    )
}

fn node(node: &NodeStatus) -> [String; 9] {
    let states = [
        (node.sick.is_some(), ", sick"),
        (node.reconciling, ", reconciling"),
        (node.draining, ", draining"),
    ];
    let states = String::from_iter(states.map(|(applies, word)| if applies { word } else { "" }));
    let health = format!("{:?}{states}", node.health).to_lowercase();
    let rounds = match node.active_groups {
        0 => "idle".into(),
        active => format!("{} of {active} converged", node.converged_groups),
    };
    let unless_dead =
        |figure: String| if node.health == Health::Dead { "-".into() } else { figure };
    let [used, free, full_in, rounds] = [
        size(node.used_bytes),
        size(node.free_bytes),
        node.seconds_until_full.map_or("-".into(), duration),
        rounds,
    ]
    .map(unless_dead);
    [
        node.name.clone(),
        node.site.clone(),
        node.address.clone(),
        health,
        used,
        free,
        full_in,
        node.reliability.outages.to_string(),
        rounds,
    ]
}

fn rollback(status: &ClusterStatus) -> Option<String> {
    let (chunks, bytes) = set_aside(status);
    let heading = match &status.rollback {
        Some(rollback) if rollback.restored => "RESTORED: the catalog is from a backup",
        None if chunks == 0 => return None,
        _ => "ROLLED BACK: the catalog is older than the nodes' disks",
    };
    Some(format!(
        "{heading}, and lacks the writes since. Set aside: {} ({}).\n\
         Put a newer catalog back to have those files again, or free the room with `isobar reclaim`.",
        count(chunks, "chunk"),
        size(bytes)
    ))
}

/// The chunks that nodes have set aside, and their bytes.
pub(super) fn set_aside(status: &ClusterStatus) -> (u64, u64) {
    let of_nodes = status.nodes.iter().map(|node| (node.set_aside_chunks, node.set_aside_bytes));
    of_nodes.fold((0, 0), |(chunks, bytes), more| (chunks + more.0, bytes + more.1))
}

fn assumptions(assumptions: &Assumptions) -> String {
    format!(
        "Lifetimes assume that each node loses its data independently, once in {} years, and that repair\n\
         takes {} at {}/s ({}), or {} more if every node already has a copy.",
        figure(assumptions.years_between_losses),
        duration(assumptions.repair_seconds),
        size(assumptions.repair_bytes_per_second as u64),
        if assumptions.repair_speed_measured { "measured" } else { "not yet measured" },
        duration(assumptions.replace_seconds),
    )
}

fn placement(status: &ClusterStatus) -> String {
    let activity = match (status.chunks_below_minimum, status.pending_moves) {
        (0, 0) if status.converged => "converged".into(),
        (0, 0) => "converging".into(),
        (0, moves) => format!("moving {}", count(moves, "chunk")),
        (short, moves) => {
            format!("{} below the minimum of copies, {moves} being fetched", count(short, "chunk"))
        }
    };
    let notes = [
        status.paused.then(|| "paused".into()),
        Some(activity),
        (status.groups_short_of_room > 0)
            .then(|| format!("{} short of room", count(status.groups_short_of_room, "group"))),
        status.move_bytes_per_second.map(|limit| format!("moves limited to {}/s", size(limit))),
        Some(format!("{} moved so far", size(status.moved_bytes))),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join("; ")
}

fn coordinators(status: &ClusterStatus) -> String {
    let states = status.coordinators.iter().map(|member| match (member.reachable, member.votes) {
        _ if member.name == status.leader => format!("{} (leader)", member.name),
        (false, _) => format!("{} (UNREACHABLE)", member.name),
        (true, false) => format!("{} (catching up)", member.name),
        (true, true) => member.name.clone(),
    });
    states.collect::<Vec<_>>().join(", ")
}
