//! The state of the whole cluster, as `isobar status` shows it.

use futures::future::join_all;
use isobar_catalog::FailureDomain;
use isobar_proto::v1::{self, node_status};
use isobar_types::{Bucket, Label, Node, YEAR_SECONDS};

use super::{buckets, error::RequestError};
use crate::{
    leader::{FailureRates, Health, Leader, Leadership, NodeTracker},
    raft::Members,
};

/// A forecast further off than this comes only from what is left of old writes in the estimate.
const FORECAST_SECONDS: f64 = 100.0 * YEAR_SECONDS;

const NAMED_GROUPS: usize = 20;

pub(super) async fn status(
    leadership: &Leadership,
    own_name: &Label,
) -> Result<v1::ClusterStatus, RequestError> {
    let leader = leadership.confirmed().await?;
    let coordinators = coordinators(leadership.members()).await;
    let catalog = leader.catalog.clone();
    let status =
        catalog.refresh_and_read(move |view| Ok(cluster(&leader, &view.buckets()?))).await?;
    Ok(v1::ClusterStatus { leader: own_name.to_string(), coordinators, ..status })
}

/// Calls each coordinator, and lists them in order of name.
async fn coordinators(members: &Members) -> Vec<v1::CoordinatorStatus> {
    let calls = members.list().into_iter().map(|member| async move {
        v1::CoordinatorStatus {
            reachable: members.is_reachable(&member).await,
            address: member.address.map(String::from).unwrap_or_default(),
            name: member.name,
            votes: member.is_voter,
        }
    });
    let mut statuses = join_all(calls).await;
    statuses.sort_by(|a, b| a.name.cmp(&b.name));
    statuses
}

/// Returns all of the status but what concerns the coordinators.
fn cluster(leader: &Leader, all_buckets: &[Bucket]) -> v1::ClusterStatus {
    let inputs = leader.lifetimes.inputs();
    let buckets = buckets::describe(all_buckets, &inputs);
    let tracker = leader.nodes.lock();
    let queue = leader.queue.lock();
    let (nodes, state, rates) = (nodes(&tracker), tracker.cluster_state(), tracker.failure_rates());
    let is_steady = |node: &v1::NodeStatus| {
        node.health() != node_status::Health::Silent
            && !node.draining
            && !node.reconciling
            && node.converged_groups == node.active_groups
    };
    let unreadable = queue.unreadable_groups();
    v1::ClusterStatus {
        unreadable_groups: unreadable
            .iter()
            .take(NAMED_GROUPS)
            .map(|group| group.as_str().into())
            .collect(),
        unreadable_group_count: unreadable.len() as u64,
        rollback: state
            .rollback
            .map(|found| v1::Rollback { unix_ms: found.unix_ms, restored: found.is_restore }),
        leader: String::new(),
        coordinators: Vec::new(),
        files: buckets.iter().map(|bucket| bucket.files).sum(),
        bytes: buckets.iter().map(|bucket| bucket.bytes).sum(),
        moved_bytes: state.moved_bytes,
        pending_moves: queue.moves.pending() as u64,
        chunks_below_minimum: queue.chunks_below_minimum(),
        converged: queue.is_idle() && nodes.iter().all(is_steady),
        controls: Some(v1::Controls {
            paused: Some(state.controls.paused),
            move_bytes_per_second: state.controls.move_bytes_per_second,
        }),
        groups_short_of_room: queue.groups_short_of_room() as u64,
        sites: tracker
            .nodes()
            .map(|node| {
                (
                    node.site.to_string(),
                    reliability(&tracker, &FailureDomain::Site(node.site.clone()), &rates),
                )
            })
            .collect(),
        assumptions: Some(v1::Assumptions {
            years_between_losses: (inputs.losses_per_second * YEAR_SECONDS).recip(),
            repair_bytes_per_second: inputs.repair_bytes_per_second,
            repair_speed_measured: inputs.is_speed_measured,
            repair_seconds: inputs.repair_seconds,
            replace_seconds: inputs.replace_seconds,
        }),
        buckets,
        nodes,
    }
}

/// Lists the nodes in order of name. A node that has had several disks appears once, with the one in use.
fn nodes(tracker: &NodeTracker) -> Vec<v1::NodeStatus> {
    let mut nodes: Vec<&Node> = tracker.nodes().collect();
    nodes.sort_by_key(|node| (&node.name, !node.up, std::cmp::Reverse(node.id())));
    nodes.dedup_by_key(|node| &node.name);
    let rates = tracker.failure_rates();
    let status = |node: &Node| {
        let report = tracker.report(node.id()).cloned().unwrap_or_default();
        let health = match tracker.health(node.id()) {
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
            reconciling: node.up && (node.is_unreconciled || node.awaits_rollback_report),
            set_aside_chunks: report.set_aside_chunks,
            set_aside_bytes: report.set_aside_bytes,
            held_bytes: tracker.held_bytes(&node.name),
            reserved_bytes: report.reserved_bytes.min(report.free_bytes),
            allotted_bytes: report.allotted_bytes,
            seconds_until_full: Some(report.free_bytes as f64 / report.growth_bytes_per_second)
                .filter(|&seconds| seconds < FORECAST_SECONDS),
            reliability: Some(reliability(
                tracker,
                &FailureDomain::Node(node.name.clone()),
                &rates,
            )),
            active_groups: report.active_groups,
            converged_groups: report.converged_groups,
            round_trip_ms: report
                .links
                .iter()
                .map(|(&peer, link)| (tracker.name(peer), link.round_trip.as_micros() as f64 / 1e3))
                .collect(),
        }
    };
    nodes.into_iter().map(status).collect()
}

fn reliability(
    tracker: &NodeTracker,
    domain: &FailureDomain,
    rates: &FailureRates,
) -> v1::Reliability {
    let (history, hazard) = tracker.failures(domain, rates);
    v1::Reliability {
        outages: history.outages,
        losses: history.losses,
        days_between_failures: (hazard.failures_per_second * 86_400.0).recip(),
        typical_outage_hours: hazard.typical_outage_seconds / 3600.0,
    }
}
