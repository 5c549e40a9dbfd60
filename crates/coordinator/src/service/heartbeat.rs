//! A node's report, and what it is told in return.

use std::collections::BTreeSet;

use isobar_catalog::{Command, SettledWrites};
use isobar_daemon::wire::{self, Wire};
use isobar_placement::{Demand, Link};
use isobar_proto::{
    Malformed, id_list, quantity,
    v1::{
        self,
        heartbeat_response::{ClusterHealth, Peer},
    },
};
use isobar_types::{GroupName, Label, NodeId};
use tracing::{info, warn};

use super::{
    buckets, callers,
    error::{RequestError, SESSION_ENDED},
};
use crate::leader::{Health, Leader, Leadership, NodeReport, NodeTracker};

pub(super) async fn heartbeat(
    leadership: &Leadership,
    mut request: v1::HeartbeatRequest,
) -> Result<v1::HeartbeatResponse, RequestError> {
    let (leader, session) = callers::check_caller(leadership, request.caller).await?;
    callers::check_position(&leader, request.caller).await?;
    let report = take_report(&mut request)?;
    let demand: Vec<(GroupName, Demand)> = wire::collect(request.demand)?;
    let changed: Vec<GroupName> = demand.iter().map(|(group, _)| group.clone()).collect();

    let known_rules = (!request.wants_rules).then_some(request.rules_revision);
    let read = leader.catalog.read(move |view| {
        let (state, Some(node)) = (view.cluster_state()?, view.node(session.node)?) else {
            return Ok(None);
        };
        let keys_and_rules = if known_rules == Some(state.rules_revision) {
            None
        } else {
            let keys = v1::KeyList { keys: view.keys()?.iter().map(Into::into).collect() };
            Some((keys, buckets::rules_for_nodes(&view.buckets()?, &node.site)))
        };
        let (settled, scrub) = (view.settled(session.node)?, view.scrub(session.node)?);
        Ok(Some((node, settled, scrub.number, state, keys_and_rules)))
    });
    let (node, settled, last_scrub, state, keys_and_rules) = read.await?.ok_or(SESSION_ENDED)?;
    let (keys, rules) = keys_and_rules.unzip();
    let reported = SettledWrites {
        below: request.settled_below,
        pending: request.pending.into_iter().collect(),
    };
    if settled.merged(&reported) != settled {
        leader.catalog.commit(Command::Settle(session, reported)).await??;
    }

    let (effects, peers) = {
        let mut nodes = leader.nodes.lock();
        let was_sick = nodes.report(session.node).is_some_and(|last| last.sick.is_some());
        let effects = nodes
            .handle_heartbeat(session, report, request.demand_restarts, demand)
            .ok_or(SESSION_ENDED)?;
        match request.sick {
            Some(cause) if !was_sick => warn!(node = %node.name, cause, "node is sick"),
            None if was_sick => info!(node = %node.name, "node is well again"),
            _ => {}
        }
        (effects, peers(&nodes))
    };
    {
        let reviews = &mut leader.queue.lock().reviews;
        changed.into_iter().for_each(|group| reviews.review_target(group));
        if effects.review_all {
            reviews.request_scan();
        }
    }
    let lease_epoch = leader.leases.renew(session.node);
    let guest_bytes = leader.nodes.lock().usage(session.node).guest_bytes;
    let health = Some(health(&leader));
    let has_orders = leader.queue.lock().moves.has_orders(session.node);
    let coordinators = leadership.members().list().into_iter().filter_map(|member| member.address);
    let deleted_bytes = effects.deleted_bytes.into_iter();
    Ok(v1::HeartbeatResponse {
        guest_bytes,
        health,
        policy: Some(leader.policy.into()),
        peers,
        lease_epoch,
        released: id_list(effects.released),
        sweep: effects.sweep,
        scrub: (last_scrub < state.scrubs).then_some(state.scrubs),
        rules_revision: state.rules_revision,
        keys,
        rules,
        paused: state.controls.paused,
        position: Some(leader.catalog.record_sent(state.position).into()),
        reconcile: node.is_unreconciled,
        set_aside: node.keeps_unknown_chunks(),
        coordinators: coordinators.map(String::from).collect(),
        has_orders,
        restart_demand: effects.restart_demand,
        deleted_bytes: deleted_bytes.map(|(bucket, bytes)| (bucket.to_string(), bytes)).collect(),
    })
}

fn take_report(request: &mut v1::HeartbeatRequest) -> Result<NodeReport, Malformed> {
    let links = std::mem::take(&mut request.links)
        .into_iter()
        .map(|(peer, link)| Ok((NodeId(peer), Link::from_wire(link)?)));
    Ok(NodeReport {
        number: request.number,
        sick: request.sick.clone(),
        set_aside_chunks: request.set_aside_chunks,
        set_aside_bytes: request.set_aside_bytes,
        bids: request
            .rounds
            .drain(..)
            .filter_map(|round| Some((round.group, round.bid?)))
            .collect(),
        used_bytes: request.used_bytes,
        free_bytes: request.free_bytes,
        service_rate: quantity(request.service_rate, "service_rate")?,
        links: links.collect::<Result<_, Malformed>>()?,
        active_groups: request.active_groups,
        converged_groups: request.converged_groups,
        demand_known: request.demand_known,
        reserved_bytes: request.reserved_bytes,
        allotted_bytes: std::mem::take(&mut request.allotted_bytes),
        growth_bytes_per_second: quantity(
            request.growth_bytes_per_second,
            "growth_bytes_per_second",
        )?,
        emptied: request.emptied,
        rules_revision: request.rules_revision,
    })
}

fn peers(nodes: &NodeTracker) -> Vec<Peer> {
    let peers = nodes.nodes().filter(|node| node.up).map(|node| Peer {
        node: node.id().0,
        name: node.name.to_string(),
        site: node.site.to_string(),
        address: node.address.clone(),
        draining: node.draining,
        sick: nodes.is_sick(node.id()),
        session: node.session.number,
    });
    peers.collect()
}

/// Returns the figures of the whole cluster that every node shows in its metrics.
fn health(leader: &Leader) -> ClusterHealth {
    let (nodes, queue) = (leader.nodes.lock(), leader.queue.lock());
    // A node whose disk was replaced is up if any of its records is.
    let is_up = |name: &Label| {
        nodes.nodes().any(|node| node.name == *name && nodes.health(node.id()) == Health::Up)
    };
    let absent = nodes.nodes().filter(|node| nodes.health(node.id()) != Health::Up);
    let down: BTreeSet<_> = absent.map(|node| &node.name).filter(|&name| !is_up(name)).collect();
    ClusterHealth {
        chunks_below_minimum: queue.chunks_below_minimum(),
        unreadable_groups: queue.unreadable_groups().len() as u64,
        pending_moves: queue.moves.pending() as u64,
        nodes_down: down.len() as u64,
        nodes_sick: nodes.nodes().filter(|node| nodes.is_sick(node.id())).count() as u64,
        rolled_back: nodes.cluster_state().rollback.is_some(),
    }
}
