//! What the cluster is busy with: demand, rounds and recent decisions.

use std::collections::BTreeMap;

use isobar_catalog::{Error, View};
use isobar_placement::Demand;
use isobar_proto::v1::{self, activity};
use isobar_types::{GroupName, NodeId};

use super::{by_name, error::RequestError};
use crate::leader::{Health, Leader, Leadership};

const SHOWN_GROUPS: usize = 12;

pub(super) async fn activity(leadership: &Leadership) -> Result<v1::Activity, RequestError> {
    let leader = leadership.confirmed().await?;
    let catalog = leader.catalog.clone();
    Ok(catalog.refresh_and_read(move |view| describe(&leader, view)).await?)
}

fn describe(leader: &Leader, view: &View) -> Result<v1::Activity, Error> {
    let tracker = leader.nodes.lock();
    let rate = |by_node: &BTreeMap<NodeId, Demand>| -> f64 {
        by_node.values().map(|demand| demand.all_reads().accesses + demand.writes.accesses).sum()
    };
    let mut busiest: Vec<(f64, &GroupName)> =
        tracker.demand().iter().map(|(group, by_node)| (rate(by_node), group)).collect();
    busiest.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(b.1)));

    let mut groups = Vec::new();
    // Demand outlives the files that it was for.
    for (_, name) in busiest.into_iter().take(10 * SHOWN_GROUPS) {
        let Some(group) = view.group(name)?.filter(|_| groups.len() < SHOWN_GROUPS) else {
            continue;
        };
        let live = tracker.nodes().filter(|node| tracker.health(node.id()) == Health::Up);
        let bids = live.filter_map(|node| {
            Some((node.name.to_string(), *tracker.report(node.id())?.bids.get(name.as_str())?))
        });
        groups.push(activity::Group {
            name: name.as_str().into(),
            files: group.files,
            bytes: group.bytes,
            demand: by_name::demand_by_site(&tracker.demand().of(name), &tracker),
            target: by_name::copies(&group.target, &tracker),
            bids: bids.collect(),
        });
    }
    let decisions =
        leader.targets.recent_decisions().into_iter().map(|(group, note)| activity::Decision {
            group: group.as_str().into(),
            unix_ms: note.unix_ms,
            placement: note.placement,
            reason: note.reason,
        });
    Ok(v1::Activity {
        groups,
        demand: by_name::demand_by_site(
            tracker.demand().iter().flat_map(|(_, by_node)| by_node),
            &tracker,
        ),
        decisions: decisions.collect(),
    })
}
