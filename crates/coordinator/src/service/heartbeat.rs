//! A node's report, and the news that it gets in return.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use isobar_catalog::{Command, Error, Settled, View};
use isobar_placement::{Demand, Link};
use isobar_proto::{
    Malformed, collect, id_list, quantity,
    v1::{
        self,
        heartbeat_response::{Peer, Rules, Vitals},
    },
};
use isobar_types::{Bucket, GroupName, Label, NodeId, Session};
use tonic::Status;
use tracing::{info, warn};

use super::{refused, session_ended};
use crate::leader::{Health, Leader, Report};

pub(super) async fn answer(
    leader: &Arc<Leader>,
    session: Session,
    mut request: v1::HeartbeatRequest,
) -> Result<v1::HeartbeatResponse, Status> {
    let report = report(&mut request)?;
    let demand: Vec<(GroupName, Demand)> = collect(request.demand)?;
    let changed: Vec<GroupName> = demand.iter().map(|(group, _)| group.clone()).collect();

    let reported =
        Settled { below: request.settled_below, pending: request.pending.into_iter().collect() };
    let known_rules = (!request.wants_rules).then_some(request.rules_revision);
    let read = leader.consensus.read(move |view| {
        let (totals, Some(node)) = (view.totals()?, view.node(session.node)?) else {
            return Ok(None);
        };
        let rules = match known_rules == Some(totals.rules_revision) {
            true => None,
            false => Some(keys_and_rules(view, &node.site)?),
        };
        let (settled, scrub) = (view.settled(session.node)?, view.scrub(session.node)?);
        Ok(Some((node, settled, scrub.number, totals, rules)))
    });
    let (node, settled, scrubbed, totals, rules) = read.await?.ok_or_else(session_ended)?;
    let (keys, rules) = rules.unzip();
    if settled.merged(&reported) != settled {
        leader.propose(Command::Settle(session, reported)).await?.map_err(refused)?;
    }

    let (heard, peers) = {
        let mut roster = leader.roster.lock();
        let was_sick = roster.report(session.node).is_some_and(|last| last.sick.is_some());
        let heard = roster
            .hear(session, report, request.demand_restarts, demand)
            .ok_or_else(session_ended)?;
        match request.sick {
            Some(cause) if !was_sick => warn!(node = %node.name, cause, "node is sick"),
            None if was_sick => info!(node = %node.name, "node is well again"),
            _ => {}
        }
        let peers = roster.nodes().filter(|node| node.up).map(|node| Peer {
            node: node.id().0,
            name: node.name.to_string(),
            site: node.site.to_string(),
            address: node.address.clone(),
            draining: node.draining,
            sick: roster.is_sick(node.id()),
            session: node.session.number,
        });
        (heard, peers.collect())
    };
    {
        let mut agenda = leader.agenda.lock();
        changed.into_iter().for_each(|group| agenda.reconsider(group));
        if heard.review_all {
            agenda.review_all();
        }
    }
    let lease_epoch = leader.leases.lock().renew(session.node, Instant::now());
    let guest_bytes = leader.roster.lock().usage(session.node).guest_bytes;
    let vitals = Some(vitals(leader));
    Ok(v1::HeartbeatResponse {
        guest_bytes,
        vitals,
        policy: Some(leader.policy.into()),
        peers,
        lease_epoch,
        released: id_list(heard.released),
        sweep: heard.sweep,
        scrub: (scrubbed < totals.scrubs).then_some(totals.scrubs),
        rules_revision: totals.rules_revision,
        keys,
        rules,
        paused: totals.controls.paused,
        position: leader.epoch.tell(totals.position),
        reconcile: node.unverified,
        set_aside: node.keeps_unknown_chunks(),
        coordinators: leader
            .consensus
            .seats()
            .into_iter()
            .filter_map(|seat| seat.address)
            .map(String::from)
            .collect(),
        has_orders: leader.dispatch.lock().has_orders(session.node),
        restart_demand: heard.restart_demand,
        deleted_bytes: heard
            .deleted_bytes
            .into_iter()
            .map(|(bucket, bytes)| (bucket.to_string(), bytes))
            .collect(),
    })
}

fn keys_and_rules(view: &View, site: &Label) -> Result<(v1::KeyList, Rules), Error> {
    let buckets = view.buckets()?;
    let names = |include: &dyn Fn(&Bucket) -> bool| {
        let included = buckets.iter().filter(|bucket| include(bucket));
        included.map(|bucket| bucket.name.to_string()).collect()
    };
    let rules = Rules {
        stale_read_buckets: names(&|bucket| bucket.rules.stale_reads),
        forbidden_buckets: names(&|bucket| bucket.rules.forbidden.contains(site)),
    };
    Ok((v1::KeyList { keys: view.keys()?.iter().map(Into::into).collect() }, rules))
}

fn report(request: &mut v1::HeartbeatRequest) -> Result<Report, Malformed> {
    let links = std::mem::take(&mut request.links)
        .into_iter()
        .map(|(peer, link)| Ok((NodeId(peer), Link::try_from(link)?)));
    Ok(Report {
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

fn vitals(leader: &Leader) -> Vitals {
    let (roster, agenda) = (leader.roster.lock(), leader.agenda.lock());
    // A node whose disk was replaced is up if any of its records is.
    let is_up = |name: &Label| {
        roster.nodes().any(|node| node.name == *name && roster.health(node.id()) == Health::Up)
    };
    let absent = roster.nodes().filter(|node| roster.health(node.id()) != Health::Up);
    let down: BTreeSet<_> = absent.map(|node| &node.name).filter(|&name| !is_up(name)).collect();
    Vitals {
        chunks_below_minimum: agenda.short_chunks(),
        unreadable_groups: agenda.unreadable_groups(0).1 as u64,
        pending_moves: leader.dispatch.lock().pending() as u64,
        nodes_down: down.len() as u64,
        nodes_sick: roster.nodes().filter(|node| roster.is_sick(node.id())).count() as u64,
        rolled_back: roster.totals().rollback.is_some(),
    }
}
