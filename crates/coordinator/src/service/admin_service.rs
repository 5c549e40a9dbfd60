//! The `Admin` service, whose requests nodes pass on from operators.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use isobar_proto::v1;
use isobar_types::Label;
use tonic::Request;

use super::{
    activity, backup, buckets,
    error::{Reply, ReplyStream, reply},
    explain, keys, operations, scrub, status,
};
use crate::leader::{BucketOperation, Leadership};

/// Routes each request from an operator to its handler.
pub(crate) struct AdminService {
    pub(crate) leadership: Arc<Leadership>,
    /// The name of this coordinator.
    pub(crate) name: Label,
}

#[tonic::async_trait]
impl v1::admin_server::Admin for AdminService {
    type BackupStream = ReplyStream<v1::Data>;

    async fn backup(&self, _: Request<v1::Empty>) -> Reply<Self::BackupStream> {
        reply(backup::backup(&self.leadership).await.map(|stream| stream.err_into().boxed()))
    }

    async fn create_bucket(&self, request: Request<v1::BucketRequest>) -> Reply<v1::Empty> {
        reply(buckets::create(&self.leadership, request.into_inner()).await)
    }

    async fn set_bucket(&self, request: Request<v1::BucketRequest>) -> Reply<v1::Empty> {
        reply(buckets::change(&self.leadership, request.into_inner(), BucketOperation::Set).await)
    }

    async fn remove_bucket(&self, request: Request<v1::BucketRequest>) -> Reply<v1::Empty> {
        reply(
            buckets::change(&self.leadership, request.into_inner(), BucketOperation::Remove).await,
        )
    }

    async fn list_buckets(&self, _: Request<v1::Empty>) -> Reply<v1::BucketList> {
        reply(buckets::list(&self.leadership).await)
    }

    async fn locate(&self, request: Request<v1::FileName>) -> Reply<v1::Location> {
        reply(explain::locate(&self.leadership, request.into_inner()).await)
    }

    async fn explain(&self, request: Request<v1::FileName>) -> Reply<v1::Explanation> {
        reply(explain::explain(&self.leadership, request.into_inner()).await)
    }

    async fn get_status(&self, _: Request<v1::Empty>) -> Reply<v1::ClusterStatus> {
        reply(status::status(&self.leadership, &self.name).await)
    }

    async fn get_activity(&self, _: Request<v1::Empty>) -> Reply<v1::Activity> {
        reply(activity::activity(&self.leadership).await)
    }

    async fn drain(&self, request: Request<v1::DrainRequest>) -> Reply<v1::DrainReport> {
        reply(operations::drain(&self.leadership, request.into_inner()).await)
    }

    async fn set_controls(&self, request: Request<v1::Controls>) -> Reply<v1::Empty> {
        reply(operations::set_controls(&self.leadership, request.into_inner()).await)
    }

    async fn reclaim(&self, _: Request<v1::Empty>) -> Reply<v1::Empty> {
        reply(operations::reclaim(&self.leadership).await)
    }

    async fn set_coordinator(&self, request: Request<v1::CoordinatorRequest>) -> Reply<v1::Empty> {
        reply(operations::set_coordinator(&self.leadership, request.into_inner()).await)
    }

    async fn start_scrub(&self, _: Request<v1::Empty>) -> Reply<v1::Empty> {
        reply(scrub::start(&self.leadership).await)
    }

    async fn get_scrub(&self, _: Request<v1::Empty>) -> Reply<v1::ScrubReport> {
        reply(scrub::progress(&self.leadership).await)
    }

    async fn create_key(&self, request: Request<v1::Key>) -> Reply<v1::Key> {
        reply(keys::create(&self.leadership, request.into_inner()).await)
    }

    async fn list_keys(&self, _: Request<v1::Empty>) -> Reply<v1::KeyList> {
        reply(keys::list(&self.leadership).await)
    }

    async fn revoke_key(&self, request: Request<v1::Key>) -> Reply<v1::Empty> {
        reply(keys::revoke(&self.leadership, request.into_inner()).await)
    }
}
