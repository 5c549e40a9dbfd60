//! Requests from operators, which nodes pass on.

use std::collections::BTreeSet;

use futures::stream::BoxStream;
use isobar_catalog::{Command, View};
use isobar_proto::{
    Address, Malformed, grants, name,
    v1::{self, drain_request::Action},
};
use isobar_types::{
    AccessKey, BucketName, Credential, FilePath, Label, Origin, RulesChange, unix_ms,
};
use tonic::{Request, Response, Status};
use tracing::info;

use super::{Answer, Service, activity, backup, explain, find, refused, report, scrub};

/// Slower than this, a single chunk would hold up the mover for more than an hour.
const LEAST_BYTES_PER_SECOND: u64 = 1024;

impl Service {
    async fn change_bucket(
        &self,
        request: Request<v1::BucketRequest>,
        verb: &str,
        command: impl FnOnce(BucketName, RulesChange) -> Command,
    ) -> Answer<v1::Empty> {
        let request = request.into_inner();
        if request.lifetime_years.is_some_and(|years| !(0.0..f64::INFINITY).contains(&years)) {
            return Err(Malformed::Field("lifetime_years").into());
        }
        let sites = |names: &[String]| {
            names.iter().map(|site| name(site)).collect::<Result<BTreeSet<Label>, Malformed>>()
        };
        let change = RulesChange {
            min_copies: request.min_copies,
            max_copies: request.max_copies,
            lifetime_years: request.lifetime_years,
            max_wait_us: request.max_wait_us,
            pin: sites(&request.pin)?,
            unpin: sites(&request.unpin)?,
            forbid: sites(&request.forbid)?,
            allow: sites(&request.allow)?,
            stale_reads: request.stale_reads,
        };
        let leader = self.office.leader().await?;
        let bucket: BucketName = name(&request.name)?;
        let wanted = bucket.clone();
        let before = leader.consensus.read(move |view| view.bucket(&wanted)).await?;
        // What nodes know of a bucket would outlast it, and apply to a later one with its name.
        let must_be_known = change != RulesChange::default()
            || before.is_some_and(|old| old.rules.stale_reads || !old.rules.forbidden.is_empty());
        match command(bucket, change) {
            command if !must_be_known => leader.propose(command).await?,
            create @ Command::CreateBucket(..) => {
                leader.propose(create).await?.map_err(refused)?;
                leader.change_rules(Command::ReviseRules).await?
            }
            command => leader.change_rules(command).await?,
        }
        .map_err(refused)?;
        info!(bucket = %request.name, "bucket {verb}");
        leader.review_lifetimes().await?;
        Ok(Response::new(v1::Empty {}))
    }
}

#[tonic::async_trait]
impl v1::admin_server::Admin for Service {
    type BackupStream = BoxStream<'static, Result<v1::Data, Status>>;

    async fn create_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        let origin = Origin { unix_ms: unix_ms(), region: request.get_ref().s3_region.clone() };
        if origin.region.len() > 63 {
            return Err(Malformed::Field("s3_region").into());
        }
        self.change_bucket(request, "created", |name, rules| {
            Command::CreateBucket(name, rules, origin)
        })
        .await
    }

    async fn set_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.change_bucket(request, "changed", Command::SetBucket).await
    }

    async fn remove_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.change_bucket(request, "removed", |name, _| Command::RemoveBucket(name)).await
    }

    async fn list_buckets(&self, _: Request<v1::Empty>) -> Answer<v1::BucketList> {
        let leader = self.office.leader().await?;
        let buckets = leader
            .survey(|leader, view| Ok(report::buckets(&view.buckets()?, &leader.outlook())))
            .await?;
        Ok(Response::new(v1::BucketList { buckets }))
    }

    async fn locate(&self, request: Request<v1::FileName>) -> Answer<v1::Location> {
        let path = FilePath::try_from(request.into_inner())?;
        let leader = self.office.leader().await?;
        let found = leader.consensus.read(|view| find(view, path)).await?.map_err(refused)?;
        Ok(Response::new(report::location(&found, &leader.roster.lock())))
    }

    async fn get_status(&self, _: Request<v1::Empty>) -> Answer<v1::ClusterStatus> {
        let leader = self.office.leader().await?;
        let coordinators = leader.consensus.roll_call().await;
        let status =
            leader.survey(|leader, view| Ok(report::status(leader, &view.buckets()?))).await?;
        Ok(Response::new(v1::ClusterStatus {
            leader: self.name.to_string(),
            coordinators,
            ..status
        }))
    }

    async fn get_activity(&self, _: Request<v1::Empty>) -> Answer<v1::Activity> {
        self.office.leader().await?.survey(activity::activity).await.map(Response::new)
    }

    async fn explain(&self, request: Request<v1::FileName>) -> Answer<v1::Explanation> {
        let path = FilePath::try_from(request.into_inner())?;
        let leader = self.office.leader().await?;
        let explained = leader.survey(|leader, view| match find(view, path)? {
            Ok(found) => {
                Ok(Ok(explain::explanation(leader, &found, view.notes(&found.group.name)?)))
            }
            Err(refusal) => Ok(Err(refusal)),
        });
        explained.await?.map(Response::new).map_err(refused)
    }

    async fn drain(&self, request: Request<v1::DrainRequest>) -> Answer<v1::DrainReport> {
        let action =
            Action::try_from(request.get_ref().action).map_err(|_| Malformed::Field("action"))?;
        let node: Label = name(&request.get_ref().node)?;
        let leader = self.office.leader().await?;
        if action == Action::Cancel {
            leader.propose(Command::SetDraining(node.clone(), false)).await?.map_err(refused)?;
            info!(%node, "drain cancelled");
            return Ok(Response::new(v1::DrainReport::default()));
        }
        let prospect = leader.drain(&node, action == Action::DryRun).await?.map_err(refused)?;
        match prospect.obstacle {
            Some(obstacle) if action == Action::Start => {
                Err(Status::failed_precondition(format!("{node} cannot be drained: {obstacle}")))
            }
            obstacle => Ok(Response::new(v1::DrainReport {
                held_bytes: prospect.held_bytes,
                move_bytes: prospect.move_bytes,
                obstacle,
            })),
        }
    }

    async fn set_controls(&self, request: Request<v1::Controls>) -> Answer<v1::Empty> {
        let v1::Controls { paused, move_bytes_per_second } = request.into_inner();
        if move_bytes_per_second.is_some_and(|limit| (1..LEAST_BYTES_PER_SECOND).contains(&limit)) {
            return Err(Status::invalid_argument(
                "the limit must be at least 1KiB a second: to stop moves, use `isobar pause`",
            ));
        }
        let leader = self.office.leader().await?;
        let limit = move_bytes_per_second
            .map(|limit| Command::LimitMoves(Some(limit).filter(|&limit| limit > 0)));
        for command in paused.map(Command::Pause).into_iter().chain(limit) {
            leader.propose(command).await?.map_err(refused)?;
        }
        info!(paused, move_bytes_per_second, "controls changed");
        Ok(Response::new(v1::Empty {}))
    }

    async fn start_scrub(&self, _: Request<v1::Empty>) -> Answer<v1::Empty> {
        self.office.leader().await?.propose(Command::RequestScrub).await?.map_err(refused)?;
        Ok(Response::new(v1::Empty {}))
    }

    async fn get_scrub(&self, _: Request<v1::Empty>) -> Answer<v1::ScrubReport> {
        self.office.leader().await?.survey(scrub::report).await.map(Response::new)
    }

    async fn reclaim(&self, _: Request<v1::Empty>) -> Answer<v1::Empty> {
        self.office.leader().await?.free_set_aside(0.0).await?;
        Ok(Response::new(v1::Empty {}))
    }

    async fn backup(&self, _: Request<v1::Empty>) -> Answer<Self::BackupStream> {
        Ok(Response::new(backup::stream(self.office.leader().await?.consensus.clone())))
    }

    async fn set_coordinator(&self, request: Request<v1::CoordinatorRequest>) -> Answer<v1::Empty> {
        let request = request.into_inner();
        let member: Label = name(&request.name)?;
        let leader = self.office.leader().await?;
        match request
            .address
            .map(|address| address.parse::<Address>())
            .transpose()
            .map_err(|error| Status::invalid_argument(error.to_string()))?
        {
            Some(address) => leader
                .consensus
                .add_member(&member, &address)
                .await
                .inspect(|()| info!(%member, %address, "coordinator added"))?,
            None => {
                // Nodes hear of new members by heartbeat, and this one may be all that they know.
                tokio::time::sleep(leader.policy.timing.lease).await;
                leader.consensus.remove_member(&member).await?;
                info!(%member, "coordinator removed");
            }
        }
        Ok(Response::new(v1::Empty {}))
    }

    async fn create_key(&self, request: Request<v1::Key>) -> Answer<v1::Key> {
        let key = AccessKey {
            grants: grants(&request.get_ref().grants)?,
            credential: Credential::generate()?,
        };
        if key.grants.is_empty() {
            return Err(Status::invalid_argument("a key needs at least one right"));
        }
        self.office
            .leader()
            .await?
            .change_rules(Command::AddKey(key.clone()))
            .await?
            .map_err(refused)?;
        info!(id = key.credential.id, "key created");
        Ok(Response::new((&key).into()))
    }

    async fn list_keys(&self, _: Request<v1::Empty>) -> Answer<v1::KeyList> {
        let keys = self.office.leader().await?.consensus.read(View::keys).await?;
        Ok(Response::new(v1::KeyList {
            keys: keys
                .iter()
                .map(|key| v1::Key { credential: String::new(), ..key.into() })
                .collect(),
        }))
    }

    async fn revoke_key(&self, request: Request<v1::Key>) -> Answer<v1::Empty> {
        let id = request.into_inner().id;
        self.office
            .leader()
            .await?
            .change_rules(Command::RevokeKey(id.clone()))
            .await?
            .map_err(refused)?;
        info!(id, "key revoked");
        Ok(Response::new(v1::Empty {}))
    }
}
