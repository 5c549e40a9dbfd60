//! Records and reports as operators see them: by name, not by number.

use std::collections::BTreeMap;

use isobar_proto::v1::{self, node_status};
use isobar_types::{Bucket, Node, NodeId};

use super::Found;
use crate::leader::{Health, Roster};

pub(super) fn bucket(bucket: &Bucket, node_count: usize) -> v1::BucketInfo {
    v1::BucketInfo {
        name: bucket.name.to_string(),
        min_copies: bucket.rules.minimum(node_count) as u32,
        max_copies: bucket.rules.maximum() as u32,
        files: bucket.files,
        bytes: bucket.bytes,
    }
}

pub(super) fn location(Found { file, chunks, group }: &Found, roster: &Roster) -> v1::Location {
    let is_live = |holder: &&NodeId| roster.health(**holder) == Health::Up;
    let mut bytes = BTreeMap::new();
    for chunk in chunks {
        for &holder in chunk.holders.iter().filter(is_live) {
            *bytes.entry(roster.name(holder)).or_default() += u64::from(chunk.length);
        }
    }
    let copies = chunks.iter().map(|chunk| chunk.holders.iter().filter(is_live).count()).min();
    let target = group.target.copies.iter().map(|copy| v1::location::Copy {
        home: roster.site(copy.home),
        shares: copy.shares.iter().map(|(&node, &share)| (roster.name(node), share)).collect(),
    });
    v1::Location {
        size: file.size,
        copies: copies.unwrap_or(group.target.copies.len()) as u32,
        bytes,
        group: group.name.as_str().into(),
        target: target.collect(),
    }
}

/// In order of name. A node that has had several disks appears once, with the one in use.
pub(super) fn nodes(roster: &Roster) -> Vec<v1::NodeStatus> {
    let mut nodes: Vec<&Node> = roster.nodes().collect();
    nodes.sort_by_key(|node| (&node.name, !node.up, std::cmp::Reverse(node.id())));
    nodes.dedup_by_key(|node| &node.name);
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
