//! Requests from operators, which nodes pass on.

use isobar_catalog::Command;
use isobar_proto::{name, required, v1};
use isobar_types::{BucketName, Rules};
use tonic::{Request, Response};
use tracing::info;

use super::{Answer, Service, find, refused, report};

impl Service {
    async fn change_bucket(
        &self,
        request: Request<v1::BucketRequest>,
        verb: &str,
        command: fn(BucketName, Rules) -> Command,
    ) -> Answer<v1::Empty> {
        let v1::BucketRequest { name: bucket, min_copies, max_copies } = request.into_inner();
        let command = command(name(&bucket)?, Rules { min_copies, max_copies });
        self.office.leader().await?.propose(command).await?.map_err(refused)?;
        info!(%bucket, min_copies, max_copies, "bucket {verb}");
        Ok(Response::new(v1::Empty {}))
    }
}

#[tonic::async_trait]
impl v1::admin_server::Admin for Service {
    async fn create_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.change_bucket(request, "created", Command::CreateBucket).await
    }

    async fn set_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.change_bucket(request, "changed", Command::SetBucket).await
    }

    async fn remove_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.change_bucket(request, "removed", |name, _| Command::RemoveBucket(name)).await
    }

    async fn list_buckets(&self, _: Request<v1::Empty>) -> Answer<v1::BucketList> {
        let leader = self.office.leader().await?;
        let (buckets, node_count) =
            leader.consensus.read(|view| Ok((view.buckets()?, view.node_count()?))).await?;
        Ok(Response::new(v1::BucketList {
            buckets: buckets.iter().map(|bucket| report::bucket(bucket, node_count)).collect(),
        }))
    }

    async fn locate(&self, request: Request<v1::FileName>) -> Answer<v1::Location> {
        let path = required(Some(request.into_inner()), "name")?;
        let leader = self.office.leader().await?;
        let found = leader.consensus.read(|view| find(view, path)).await?.map_err(refused)?;
        Ok(Response::new(report::location(&found, &leader.roster.lock())))
    }

    async fn get_status(&self, _: Request<v1::Empty>) -> Answer<v1::ClusterStatus> {
        let leader = self.office.leader().await?;
        let (buckets, totals) =
            leader.consensus.read(|view| Ok((view.buckets()?, view.totals()?))).await?;
        let nodes = report::nodes(&leader.roster.lock());
        let (agenda, pending_moves) =
            (leader.agenda.lock(), leader.dispatch.lock().pending() as u64);
        let is_calm = |node: &v1::NodeStatus| {
            node.health() != v1::node_status::Health::Silent
                && node.converged_groups == node.active_groups
        };
        Ok(Response::new(v1::ClusterStatus {
            leader: self.name.to_string(),
            files: buckets.iter().map(|bucket| bucket.files).sum(),
            bytes: buckets.iter().map(|bucket| bucket.bytes).sum(),
            moved_bytes: totals.moved_bytes,
            pending_moves,
            chunks_below_minimum: agenda.short_chunks(),
            converged: pending_moves == 0 && agenda.is_clear() && nodes.iter().all(is_calm),
            nodes,
        }))
    }
}
