//! Records and reports as operators see them: by name, not by number.

use std::collections::BTreeMap;

use isobar_catalog::Subject;
use isobar_placement::{Demand, Reliability, loss_in_a_year};
use isobar_proto::v1::{self, node_status};
use isobar_types::{Bucket, Chunk, Label, Node, NodeId, Target, YEAR_SECONDS};

use super::Found;
use crate::leader::{Health, Leader, Outlook, Roster};

/// A forecast further off than this is only the fading trace of old writes.
const FORECAST_SECONDS: f64 = 100.0 * YEAR_SECONDS;

/// All but what concerns the coordinators.
pub(super) fn status(leader: &Leader, all_buckets: &[Bucket]) -> v1::ClusterStatus {
    let outlook = leader.outlook();
    let buckets = buckets(all_buckets, &outlook);
    let roster = leader.roster.lock();
    let (agenda, pending_moves) = (leader.agenda.lock(), leader.dispatch.lock().pending() as u64);
    let (nodes, totals, fleet) = (nodes(&roster), roster.totals(), roster.reliability());
    let is_calm = |node: &v1::NodeStatus| {
        node.health() != node_status::Health::Silent
            && !node.draining
            && !node.reconciling
            && node.converged_groups == node.active_groups
    };
    let (unreadable_groups, unreadable_count) = agenda.unreadable_groups(20);
    v1::ClusterStatus {
        unreadable_groups,
        unreadable_group_count: unreadable_count as u64,
        rollback: totals
            .rollback
            .map(|found| v1::Rollback { unix_ms: found.unix_ms, restored: found.is_restore }),
        leader: String::new(),
        coordinators: Vec::new(),
        files: buckets.iter().map(|bucket| bucket.files).sum(),
        bytes: buckets.iter().map(|bucket| bucket.bytes).sum(),
        moved_bytes: totals.moved_bytes,
        pending_moves,
        chunks_below_minimum: agenda.short_chunks(),
        converged: pending_moves == 0 && agenda.is_clear() && nodes.iter().all(is_calm),
        controls: Some(v1::Controls {
            paused: Some(totals.controls.paused),
            move_bytes_per_second: totals.controls.move_bytes_per_second,
        }),
        groups_short_of_room: agenda.groups_short_of_room() as u64,
        sites: roster
            .nodes()
            .map(|node| {
                (
                    node.site.to_string(),
                    reliability(&roster, &Subject::Site(node.site.clone()), &fleet),
                )
            })
            .collect(),
        assumptions: Some(v1::Assumptions {
            years_between_losses: (outlook.losses_per_second * YEAR_SECONDS).recip(),
            repair_bytes_per_second: outlook.repair_bytes_per_second,
            repair_speed_measured: outlook.is_speed_measured,
            repair_seconds: outlook.repair_seconds,
            replace_seconds: outlook.replace_seconds,
        }),
        buckets,
        nodes,
    }
}

pub(super) fn buckets(buckets: &[Bucket], outlook: &Outlook) -> Vec<v1::BucketInfo> {
    let info = |bucket: &Bucket| {
        let (rules, terms, durability) =
            (&bucket.rules, bucket.rules.terms(&outlook.nodes), outlook.of(bucket));
        let years = durability.lifetime_years(terms.minimum);
        let lifetime_unmet = rules.lifetime_years.filter(|&target| years < target).map(|_| {
            match terms.maximum < durability.nodes {
                true => {
                    format!("no number of copies up to the maximum of {} reaches it", terms.maximum)
                }
                false => format!(
                    "no number of copies on the {} nodes that it may use reaches it: add nodes",
                    durability.nodes
                ),
            }
        });
        v1::BucketInfo {
            name: bucket.name.to_string(),
            min_copies: terms.minimum as u32,
            max_copies: terms.maximum as u32,
            files: bucket.files,
            bytes: bucket.bytes,
            lifetime_years: rules.lifetime_years,
            max_wait_us: rules.max_wait_us,
            pinned: rules.pinned.iter().map(Label::to_string).collect(),
            forbidden: rules.forbidden.iter().map(Label::to_string).collect(),
            expected_lifetime_years: years,
            loss_probability_per_year: loss_in_a_year(years),
            holder_sets: durability.holder_sets(terms.minimum),
            lifetime_unmet,
            stale_reads: rules.stale_reads,
            created_unix_ms: bucket.origin.unix_ms,
        }
    };
    buckets.iter().map(info).collect()
}

pub(super) fn copies(target: &Target, roster: &Roster) -> Vec<v1::location::Copy> {
    let copies = target.copies.iter().map(|copy| v1::location::Copy {
        home: roster.site(copy.home),
        shares: copy.shares.iter().map(|(&node, &share)| (roster.name(node), share)).collect(),
    });
    copies.collect()
}

pub(super) fn demand_by_site<'a>(
    by_node: impl IntoIterator<Item = (&'a NodeId, &'a Demand)>,
    roster: &Roster,
) -> BTreeMap<String, v1::explanation::Demand> {
    let mut by_site: BTreeMap<String, v1::explanation::Demand> = BTreeMap::new();
    for (&node, demand) in by_node {
        let (site, reads) = (by_site.entry(roster.site(node)).or_default(), demand.all_reads());
        site.reads += reads.accesses;
        site.read_bytes += reads.bytes;
        site.writes += demand.writes.accesses;
        site.write_bytes += demand.writes.bytes;
    }
    by_site
}

fn reliability(roster: &Roster, subject: &Subject, fleet: &[Reliability; 2]) -> v1::Reliability {
    let (history, hazard) = roster.record_of(subject, fleet);
    v1::Reliability {
        outages: history.outages,
        losses: history.losses,
        days_between_failures: (hazard.failures_per_second * 86_400.0).recip(),
        typical_outage_hours: hazard.typical_outage_seconds / 3600.0,
    }
}

pub(super) fn location(Found { file, chunks, group, .. }: &Found, roster: &Roster) -> v1::Location {
    let is_live = |holder: &&NodeId| roster.health(**holder) == Health::Up;
    let mut bytes = BTreeMap::new();
    // The last holder of a chunk stays listed even when it has lost it.
    let copies_of = |chunk: &Chunk| -> Vec<NodeId> {
        chunk.holders.iter().filter(is_live).copied().filter(|_| !chunk.damaged).collect()
    };
    for chunk in chunks {
        for holder in copies_of(chunk) {
            *bytes.entry(roster.name(holder)).or_default() += u64::from(chunk.length);
        }
    }
    let fewest = chunks.iter().map(|chunk| copies_of(chunk).len()).min();
    v1::Location {
        size: file.size,
        copies: fewest.unwrap_or(group.target.copies.len()) as u32,
        bytes,
        group: group.name.as_str().into(),
        target: copies(&group.target, roster),
    }
}

/// In order of name. A node that has had several disks appears once, with the one in use.
fn nodes(roster: &Roster) -> Vec<v1::NodeStatus> {
    let mut nodes: Vec<&Node> = roster.nodes().collect();
    nodes.sort_by_key(|node| (&node.name, !node.up, std::cmp::Reverse(node.id())));
    nodes.dedup_by_key(|node| &node.name);
    let fleet = roster.reliability();
    let status = |node: &Node| {
        let report = roster.report(node.id()).cloned().unwrap_or_default();
        let health = match roster.health(node.id()) {
            Health::Up => node_status::Health::Up,
            Health::Silent => node_status::Health::Silent,
            Health::Dead => node_status::Health::Dead,
        };
        v1::NodeStatus {
            name: node.name.to_string(),
            site: node.site.to_string(),
            address: node.address.clone(),
            health: health.into(),
            used_bytes: report.used_bytes,
            free_bytes: report.free_bytes,
            service_rate: report.service_rate,
            draining: node.draining,
            sick: report.sick,
            reconciling: node.up && (node.unverified || node.reconciling),
            set_aside_chunks: report.set_aside_chunks,
            set_aside_bytes: report.set_aside_bytes,
            held_bytes: roster
                .nodes()
                .filter(|disk| disk.name == node.name)
                .map(|disk| roster.usage(disk.id()).held_bytes)
                .sum(),
            reserved_bytes: report.reserved_bytes.min(report.free_bytes),
            allotted_bytes: report.allotted_bytes,
            seconds_until_full: Some(report.free_bytes as f64 / report.growth_bytes_per_second)
                .filter(|&seconds| seconds < FORECAST_SECONDS),
            reliability: Some(reliability(roster, &Subject::Node(node.name.clone()), &fleet)),
            active_groups: report.active_groups,
            converged_groups: report.converged_groups,
            round_trip_ms: report
                .links
                .iter()
                .map(|(&peer, link)| (roster.name(peer), link.round_trip.as_micros() as f64 / 1e3))
                .collect(),
        }
    };
    nodes.into_iter().map(status).collect()
}
