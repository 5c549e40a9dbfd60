//! Targets and demand as operators see them: by name, not by number.

use std::collections::BTreeMap;

use isobar_placement::Demand;
use isobar_proto::v1;
use isobar_types::{NodeId, Target};

use crate::leader::NodeTracker;

pub(super) fn copies(target: &Target, tracker: &NodeTracker) -> Vec<v1::location::Copy> {
    let copies = target.copies.iter().map(|copy| v1::location::Copy {
        home: tracker.site(copy.home),
        shares: copy.shares.iter().map(|(&node, &share)| (tracker.name(node), share)).collect(),
    });
    copies.collect()
}

pub(super) fn demand_by_site<'a>(
    by_node: impl IntoIterator<Item = (&'a NodeId, &'a Demand)>,
    tracker: &NodeTracker,
) -> BTreeMap<String, v1::explanation::Demand> {
    let mut by_site: BTreeMap<String, v1::explanation::Demand> = BTreeMap::new();
    for (&node, demand) in by_node {
        let (site, reads) = (by_site.entry(tracker.site(node)).or_default(), demand.all_reads());
        site.reads += reads.accesses;
        site.read_bytes += reads.bytes;
        site.writes += demand.writes.accesses;
        site.write_bytes += demand.writes.bytes;
    }
    by_site
}
