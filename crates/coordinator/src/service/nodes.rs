//! Requests from nodes.

use std::{sync::Arc, time::Instant};

use isobar_catalog::{Command, Group, Refusal};
use isobar_placement::{Planner, Urgency};
use isobar_proto::{Malformed, chunk_id, name, quantity, required, v1};
use isobar_types::{BucketName, ClusterId, GroupName, Label, Session, Split, WriteId};
use tonic::{Request, Response, Status};

use super::{
    Answer, Service,
    browse::{self, LIST_PAGE},
    changes, check_cluster, heartbeat, inventory, join, lookup, refused, session_ended,
};
use crate::leader::{Leader, Throttle};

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

/// A catalog that is older than the caller knows must change nothing and have nothing deleted. So
/// it makes the node join again, which records the rollback.
async fn check_position(leader: &Leader, caller: Option<v1::Caller>) -> Result<(), Status> {
    let seen = required(caller.and_then(|caller| caller.position), "position")?;
    if leader.is_behind(seen).await? { Err(session_ended()) } else { Ok(()) }
}

#[tonic::async_trait]
impl v1::coordinator_server::Coordinator for Service {
    async fn join(&self, request: Request<v1::JoinRequest>) -> Answer<v1::JoinResponse> {
        join::answer(&self.office.leader().await?, request.into_inner()).await.map(Response::new)
    }

    async fn heartbeat(
        &self,
        request: Request<v1::HeartbeatRequest>,
    ) -> Answer<v1::HeartbeatResponse> {
        let request = request.into_inner();
        let (leader, session) = self.admit(request.caller).await?;
        check_position(&leader, request.caller).await?;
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

    async fn commit(&self, request: Request<v1::CommitRequest>) -> Answer<v1::CatalogPosition> {
        let request = request.into_inner();
        let change = request.change.ok_or(Malformed::Field("change"))?;
        let change = changes::read(change, request.condition.unwrap_or_default().into())?;
        let path = changes::file_changed_by(&change).cloned();
        let (leader, session) = identify(self.office.presumed_leader().await?, request.caller)?;
        check_position(&leader, request.caller).await?;
        let command = Command::Write(WriteId { session, sequence: request.sequence }, change);
        let outcome = match path {
            Some(path) => leader.change_file(&path, command).await?,
            None => leader.propose(command).await?,
        };
        outcome.map(|_| Response::new(leader.epoch.latest())).map_err(refused)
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
        let (leader, session) = self.admit(request.caller).await?;
        check_position(&leader, request.caller).await?;
        inventory::judge(&leader, session, request).await.map(Response::new)
    }

    async fn describe(
        &self,
        request: Request<v1::DescribeRequest>,
    ) -> Answer<v1::DescribeResponse> {
        let request = request.into_inner();
        let (leader, session) = self.admit(request.caller).await?;
        check_position(&leader, request.caller).await?;
        inventory::describe(&leader, session, request).await.map(Response::new)
    }
}
