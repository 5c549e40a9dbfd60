//! Requests from nodes.

use std::{sync::Arc, time::Instant};

use isobar_catalog::{Command, Done, Group, Refusal, Verdict};
use isobar_placement::{Planner, Urgency};
use isobar_proto::{
    Address, Malformed, chunk_id, chunk_ids, id_list, name, quantity, required, v1,
};
use isobar_types::{BucketName, ClusterId, DiskId, GroupName, Label, Session, Split, WriteId};
use tonic::{Request, Response, Status};
use tracing::{info, warn};

use super::{
    Answer, Service,
    browse::{self, LIST_PAGE},
    changes, heartbeat, lookup, refused,
};
use crate::leader::{Health, Leader, Throttle};

impl Service {
    /// The leader, and the session of a caller from this cluster.
    async fn admit(&self, caller: Option<v1::Caller>) -> Result<(Arc<Leader>, Session), Status> {
        identify(self.office.leader().await?, caller)
    }
}

fn identify(
    leader: Arc<Leader>,
    caller: Option<v1::Caller>,
) -> Result<(Arc<Leader>, Session), Status> {
    let caller = caller.ok_or(Malformed::Field("caller"))?;
    check_cluster(&leader, ClusterId(caller.cluster))?;
    Ok((leader, required(caller.session, "session")?))
}

fn check_cluster(leader: &Leader, cluster: ClusterId) -> Result<(), Status> {
    if leader.roster.lock().cluster() == Some(cluster) {
        return Ok(());
    }
    Err(Status::permission_denied(
        "this node's data belongs to another cluster, or the coordinator has lost its data folder: check `coordinators` here and `data_dir` there",
    ))
}

pub(super) fn session_ended() -> Status {
    refused(Refusal::WriteClosed)
}

#[tonic::async_trait]
impl v1::coordinator_server::Coordinator for Service {
    async fn join(&self, request: Request<v1::JoinRequest>) -> Answer<v1::JoinResponse> {
        let request = request.into_inner();
        let (node, site, disk): (Label, Label, _) =
            (name(&request.name)?, name(&request.site)?, DiskId(request.disk));
        let address: Address = request.address.parse().map_err(|_| Malformed::Field("address"))?;
        let leader = self.office.leader().await?;
        request.cluster.map(|cluster| check_cluster(&leader, ClusterId(cluster))).transpose()?;
        {
            let roster = leader.roster.lock();
            let mut running =
                roster.nodes().filter(|other| roster.health(other.id()) == Health::Up);
            if let Some(other) = running.find(|other| (other.name == node) != (other.disk == disk))
            {
                let clash =
                    if other.name == node { "this `name`" } else { "a copy of this data folder" };
                return Err(Status::already_exists(format!(
                    "the node {} at {} is running with {clash}: every node needs its own",
                    other.name, other.address
                )));
            }
        }
        let join = Command::Join {
            founding: ClusterId(fastrand::u64(..)),
            has_been_member: request.cluster.is_some(),
            disk,
            name: node.clone(),
            site: site.clone(),
            address: address.to_string(),
        };
        let has_new_disk = {
            let roster = leader.roster.lock();
            roster.nodes().any(|other| other.name == node)
                && roster.nodes().all(|other| other.disk != disk)
        };
        if has_new_disk {
            warn!(%node, "node is back with an empty data folder; what it held counts as lost until the old folder returns");
        }
        leader.record_time().await?;
        let Done::Joined(cluster, session) = leader.propose(join).await?.map_err(refused)? else {
            return Err(Status::internal("a join gave no session"));
        };
        info!(%node, %site, %address, "node joined");
        Ok(Response::new(v1::JoinResponse {
            caller: Some(v1::Caller { cluster: cluster.0, session: Some(session.into()) }),
        }))
    }

    async fn heartbeat(
        &self,
        request: Request<v1::HeartbeatRequest>,
    ) -> Answer<v1::HeartbeatResponse> {
        let request = request.into_inner();
        let (leader, session) = self.admit(request.caller).await?;
        heartbeat::answer(&leader, session, request).await.map(Response::new)
    }

    async fn lookup(&self, request: Request<v1::LookupRequest>) -> Answer<v1::LookupResponse> {
        let request = request.into_inner();
        let (leader, session) = identify(self.office.presumed_leader().await?, request.caller)?;
        let found = lookup::answer(&leader, session, &request).await;
        // No later leader changes a file while the caller's lease runs, so a leased record is
        // current even if this one has been deposed. That saves asking the majority.
        if !(request.has_lease && found.as_ref().is_ok_and(|found| found.leased)) {
            leader.confirm().await?;
        }
        found.map(Response::new)
    }

    async fn list_files(&self, request: Request<v1::ListFilesRequest>) -> Answer<v1::ListResponse> {
        let request = request.into_inner();
        let list = request.list.ok_or(Malformed::Field("list"))?;
        let bucket: BucketName = name(&list.bucket)?;
        let (leader, _) = self.admit(request.caller).await?;
        let page = leader.consensus.read(move |view| match view.bucket(&bucket)? {
            Some(_) => Ok(Ok(view.files(&bucket, &list.prefix, &list.after, LIST_PAGE)?)),
            None => Ok(Err(Refusal::NoBucket(bucket))),
        });
        Ok(Response::new(v1::ListResponse {
            files: page.await?.map_err(refused)?.iter().map(Into::into).collect(),
        }))
    }

    async fn browse(&self, request: Request<v1::BrowseRequest>) -> Answer<v1::BrowseResponse> {
        let request = request.into_inner();
        let (leader, _) = self.admit(request.caller).await?;
        browse::page(&leader, request).await.map(Response::new)
    }

    async fn find_upload(
        &self,
        request: Request<v1::FindUploadRequest>,
    ) -> Answer<v1::FindUploadResponse> {
        let request = request.into_inner();
        let (leader, _) = self.admit(request.caller).await?;
        browse::upload(&leader, request).await.map(Response::new)
    }

    async fn prepare_write(
        &self,
        request: Request<v1::PrepareWriteRequest>,
    ) -> Answer<v1::PrepareWriteResponse> {
        let request = request.into_inner();
        let group: GroupName = name(&request.group)?;
        let (leader, session) = self.admit(request.caller).await?;
        let wanted = group.clone();
        let read = leader.consensus.read(move |view| {
            Ok((
                view.bucket(&wanted.bucket())?,
                view.group(&wanted)?,
                view.totals()?.rules_revision,
            ))
        });
        let (bucket, existing, rules_revision) = read.await?;
        let rules = bucket.ok_or_else(|| refused(Refusal::NoBucket(group.bucket())))?.rules;
        let terms = leader.roster.lock().terms(&rules);
        let group = existing.unwrap_or_else(|| {
            let topology = leader.roster.lock().topology();
            let target = Planner::new(&topology, &leader.policy.tuning, &terms)
                .first_target(&group, session.node);
            Group::empty(group, 0, target)
        });
        if group.target.copies.is_empty() {
            return Err(Status::failed_precondition(
                "no node that the bucket may use is up: see `isobar status`",
            ));
        }
        Ok(Response::new(v1::PrepareWriteResponse {
            rules_revision,
            min_copies: terms.minimum as u32,
            plan: Some((&leader.plan(&group, &rules)).into()),
            forbidden_sites: terms.forbidden.iter().map(Label::to_string).collect(),
        }))
    }

    async fn commit(&self, request: Request<v1::CommitRequest>) -> Answer<v1::Empty> {
        let request = request.into_inner();
        let change = request.change.ok_or(Malformed::Field("change"))?;
        let change = changes::read(change, request.condition.unwrap_or_default().into())?;
        let path = changes::file_changed_by(&change).cloned();
        let (leader, session) = identify(self.office.presumed_leader().await?, request.caller)?;
        let command = Command::Write(WriteId { session, sequence: request.sequence }, change);
        let outcome = match path {
            Some(path) => leader.change_file(&path, command).await?,
            None => leader.propose(command).await?,
        };
        outcome.map(|_| Response::new(v1::Empty {})).map_err(refused)
    }

    async fn propose_shares(
        &self,
        request: Request<v1::ProposeSharesRequest>,
    ) -> Answer<v1::ProposeSharesResponse> {
        let request = request.into_inner();
        let (name, split): (GroupName, Split) =
            (name(&request.group)?, required(request.split, "split")?);
        let (leader, _) = self.admit(request.caller).await?;
        let accepted = leader
            .resplit(
                &name,
                request.revision,
                split,
                quantity(request.gain_dollars, "gain_dollars")?,
            )
            .await?;
        let now = leader
            .consensus
            .read(move |view| Ok(view.group(&name)?.zip(view.bucket(&name.bucket())?)))
            .await?;
        let plan = now.map(|(group, bucket)| (&leader.plan(&group, &bucket.rules)).into());
        Ok(Response::new(v1::ProposeSharesResponse { accepted, plan }))
    }

    async fn take_orders(&self, request: Request<v1::TakeOrdersRequest>) -> Answer<v1::Orders> {
        let request = request.into_inner();
        let (leader, session) = self.admit(request.caller).await?;
        leader.roster.lock().note_transfer(
            request.pulled_bytes,
            quantity(request.pulling_seconds, "pulling_seconds")?,
        );
        let limit = leader.roster.lock().controls().move_bytes_per_second;
        let throttle = limit.map(|bytes_per_second| Throttle {
            bytes_per_second,
            credit: leader.policy.timing.heartbeat,
        });
        let lot = leader.dispatch.lock().take(session.node, throttle, Instant::now());
        let pulls = lot.iter().map(|pull| v1::orders::Pull {
            chunk: Some((&pull.chunk).into()),
            replaces: pull.replaces.map(|node| node.0),
            is_repair: pull.urgency == Urgency::Repair,
        });
        Ok(Response::new(v1::Orders { pulls: pulls.collect() }))
    }

    async fn list_held(
        &self,
        request: Request<v1::ListHeldRequest>,
    ) -> Answer<v1::ListHeldResponse> {
        let request = request.into_inner();
        let after = request.after.as_deref().map(chunk_id).transpose()?;
        let (leader, session) = self.admit(request.caller).await?;
        let page = leader.consensus.read(move |view| view.all_chunks(after, 4 * LIST_PAGE)).await?;
        Ok(Response::new(v1::ListHeldResponse {
            chunks: page
                .iter()
                .filter(|chunk| chunk.holders.contains(&session.node))
                .map(Into::into)
                .collect(),
            next: page.last().map(|last| last.id.to_bytes().into()),
        }))
    }

    async fn judge(&self, request: Request<v1::JudgeRequest>) -> Answer<v1::JudgeResponse> {
        let request = request.into_inner();
        let chunks = chunk_ids(&request.chunks)?;
        let (leader, session) = self.admit(request.caller).await?;
        let verdicts = leader.consensus.read(move |view| {
            // In an ended session the node cannot know what became of its own last commit.
            let judge = || {
                chunks.iter().map(|&chunk| Ok((chunk, view.judge(session.node, chunk)?))).collect()
            };
            view.is_open(session)?.then(judge).transpose()
        });
        let verdicts: Vec<_> = verdicts.await?.ok_or_else(session_ended)?;
        let with = |wanted| {
            id_list(
                verdicts.iter().filter(|(_, verdict)| *verdict == wanted).map(|(chunk, _)| *chunk),
            )
        };
        Ok(Response::new(v1::JudgeResponse {
            garbage: with(Verdict::Garbage),
            undecided: with(Verdict::Undecided),
        }))
    }
}
