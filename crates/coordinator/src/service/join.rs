//! Letting a node in, unless it is a copy of one that is running or its disk is not mounted.

use std::{sync::Arc, time::Duration};

use isobar_catalog::{Command, Done, Folder};
use isobar_proto::{
    Address, Malformed, name,
    v1::{self, peer_client::PeerClient},
    within,
};
use isobar_types::{ClusterId, DiskId, Label, Mount, Node, random_id};
use tonic::Status;
use tracing::{info, warn};

use super::{check_cluster, refused};
use crate::leader::{Health, Leader};

const IDENTIFY_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) async fn answer(
    leader: &Arc<Leader>,
    request: v1::JoinRequest,
) -> Result<v1::JoinResponse, Status> {
    let (node, site, disk): (Label, Label, _) =
        (name(&request.name)?, name(&request.site)?, DiskId(request.disk));
    let address: Address = request.address.parse().map_err(|_| Malformed::Field("address"))?;
    let mount = request.mount.map(Mount::from);
    request.cluster.map(|cluster| check_cluster(leader, ClusterId(cluster))).transpose()?;

    let nodes: Vec<Node> = leader.roster.lock().nodes().cloned().collect();
    let known = nodes.iter().find(|other| other.disk == disk);
    let other_disks = || nodes.iter().filter(|other| other.name == node && other.disk != disk);
    if let Some(mount) = mount.as_ref().filter(|_| !request.allow_unmounted) {
        other_disks().try_for_each(|other| check_mounted(other, mount))?;
    }
    let is_running = |other: &&Node| leader.roster.lock().health(other.id()) == Health::Up;
    if let Some(other) = other_disks().find(is_running) {
        return Err(Status::already_exists(format!(
            "the node {} at {} is running with this `name`: every node needs its own",
            other.name, other.address
        )));
    }
    if let Some(known) = known {
        check_alone(leader, known, request.token).await?;
    } else if other_disks().next().is_some() {
        warn!(%node, "node is back with an empty data folder; what it held counts as lost until the old folder returns");
    }
    if let Some(seen) = request.position
        && leader.is_behind(seen.into()).await?
    {
        leader.note_rollback(&node, disk).await?;
    }

    let join = Command::Join {
        founding: ClusterId(random_id()),
        has_been_member: request.cluster.is_some(),
        disk,
        name: node.clone(),
        site: site.clone(),
        address: address.to_string(),
        folder: Some(Folder { last_session: request.last_session.map(Into::into), mount }),
    };
    leader.record_time().await?;
    let Done::Joined(cluster, session) = leader.propose(join).await?.map_err(refused)? else {
        return Err(Status::internal("a join gave no session"));
    };
    info!(%node, %site, %address, "node joined");
    let position = Some(leader.epoch.latest());
    Ok(v1::JoinResponse {
        caller: Some(v1::Caller { cluster: cluster.0, session: Some(session.into()), position }),
    })
}

fn check_mounted(earlier: &Node, now: &Mount) -> Result<(), Status> {
    match &earlier.mount {
        Some(before) if before.is_missing_from(now) => Err(Status::permission_denied(format!(
            "{} kept its data on a file system of its own at {}, which is not mounted now: mount it, or to fill {} as it is, start once with --allow-unmounted",
            earlier.name, before.point, now.folder
        ))),
        _ => Ok(()),
    }
}

/// Refuses the joiner if another process is running on a copy of its folder.
async fn check_alone(leader: &Leader, known: &Node, token: u64) -> Result<(), Status> {
    let is_other_running = match identify(leader, &known.address).await {
        Some(found) if found.disk == known.disk.0 => found.token != token,
        // A node that cannot be called may still be sending heartbeats.
        _ => {
            let roster = leader.roster.lock();
            roster.health(known.id()) == Health::Up && roster.report(known.id()).is_some()
        }
    };
    if !is_other_running {
        return Ok(());
    }
    Err(Status::already_exists(format!(
        "the node {} at {} is running with a copy of this data folder: stop that one first, or give this one an empty folder and a `name` of its own",
        known.name, known.address
    )))
}

async fn identify(leader: &Leader, address: &str) -> Option<v1::Identity> {
    let mut client = PeerClient::new(leader.dialer.line(&address.parse().ok()?).ok()?);
    // The first call may be spent on finding that the connection to an earlier process is broken.
    let twice = async {
        match client.identify(v1::Empty {}).await {
            Err(_) => client.identify(v1::Empty {}).await,
            answer => answer,
        }
    };
    within(IDENTIFY_TIMEOUT, twice).await.ok()
}
