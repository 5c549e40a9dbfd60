//! What the cluster is busy with: demand, rounds and recent decisions.

use std::collections::BTreeMap;

use isobar_catalog::{Error, View};
use isobar_placement::Demand;
use isobar_proto::v1::{self, activity};
use isobar_types::{GroupName, NodeId};

use super::report;
use crate::leader::{Health, Leader};

const GROUPS: usize = 12;

pub(super) fn activity(leader: &Leader, view: &View) -> Result<v1::Activity, Error> {
    let roster = leader.roster.lock();
    let rate = |by_node: &BTreeMap<NodeId, Demand>| -> f64 {
        by_node.values().map(|demand| demand.all_reads().accesses + demand.writes.accesses).sum()
    };
    let mut busiest: Vec<(f64, &GroupName)> =
        roster.all_demand().map(|(group, by_node)| (rate(by_node), group)).collect();
    busiest.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));

    let mut groups = Vec::new();
    // Demand outlives the files that it was for.
    for (_, name) in busiest.into_iter().take(10 * GROUPS) {
        let Some(group) = view.group(name)?.filter(|_| groups.len() < GROUPS) else { continue };
        let live = roster.nodes().filter(|node| roster.health(node.id()) == Health::Up);
        let bids = live.filter_map(|node| {
            Some((node.name.to_string(), *roster.report(node.id())?.bids.get(name.as_str())?))
        });
        groups.push(activity::Group {
            name: name.as_str().into(),
            files: group.files,
            bytes: group.bytes,
            demand: report::demand_by_site(&roster.demand(name), &roster),
            target: report::copies(&group.target, &roster),
            bids: bids.collect(),
        });
    }
    let decisions =
        leader.decisions.lock().clone().into_iter().map(|(group, note)| activity::Decision {
            group: group.as_str().into(),
            unix_ms: note.unix_ms,
            placement: note.placement,
            reason: note.reason,
        });
    Ok(v1::Activity {
        groups,
        demand: report::demand_by_site(
            roster.all_demand().flat_map(|(_, by_node)| by_node),
            &roster,
        ),
        decisions: decisions.collect(),
    })
}
