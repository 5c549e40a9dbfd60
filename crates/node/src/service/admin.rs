//! Operators' requests: checked against their keys here, and then passed on to the coordinator.

use std::sync::Arc;

use isobar_daemon::DaemonChannel;
use isobar_proto::{
    name,
    v1::{self, admin_client::AdminClient},
};
use isobar_types::Right;
use tonic::{Request, Response, Streaming};

use crate::{
    auth::Authenticator,
    rpc::Reply,
    rpc::{CoordinatorClient, RetryPolicy, to_status},
};

/// The `Admin` service, which any node offers on the leader's behalf.
pub(crate) struct AdminService {
    pub(crate) auth: Arc<Authenticator>,
    pub(crate) coordinator: Arc<CoordinatorClient>,
}

/// What a request's key must allow.
enum Permission<M> {
    Any,
    Cluster(Right),
    /// The right is needed on the bucket that the message names.
    Bucket(Right, fn(&M) -> &str),
}

impl AdminService {
    async fn forward<M: Clone, T, F>(
        &self,
        request: Request<M>,
        permission: Permission<M>,
        retry: RetryPolicy,
        call: impl Fn(AdminClient<DaemonChannel>, M) -> F,
    ) -> Reply<T>
    where
        F: Future<Output = Reply<T>>,
    {
        let (shown, _, message) = request.into_parts();
        let caller = self.auth.current_caller(shown.as_ref(), Right::Admin, "").await?;
        match permission {
            Permission::Any => {}
            Permission::Cluster(right) => caller.require(right, None)?,
            Permission::Bucket(right, bucket) => {
                caller.require(right, Some(&name(bucket(&message))?))?
            }
        }
        let forwarded = self.coordinator.call_admin(retry, |client| call(client, message.clone()));
        forwarded.await.map(Response::new).map_err(to_status)
    }
}

/// Writes the service from a table of each call, what its key must allow, and how long it may take.
macro_rules! forwarded {
    ($($call:ident($request:ty) -> $answer:ty: $permission:expr, $retry:ident;)*) => {
        #[tonic::async_trait]
        impl v1::admin_server::Admin for AdminService {
            type BackupStream = Streaming<v1::Data>;

            /// Only the buckets that the key may read.
            async fn list_buckets(&self, request: Request<v1::Empty>) -> Reply<v1::BucketList> {
                let caller = self.auth.caller(request.metadata().as_ref())?;
                let list = |mut client: AdminClient<_>, all| async move { client.list_buckets(all).await };
                let mut answer = self.forward(request, Permission::Any, RetryPolicy::USUAL, list).await?;
                let may_read = |bucket| caller.require(Right::Read, Some(&bucket)).is_ok();
                answer.get_mut().buckets.retain(|bucket| name(&bucket.name).is_ok_and(may_read));
                Ok(answer)
            }

            $(async fn $call(&self, request: Request<$request>) -> Reply<$answer> {
                let call = |mut client: AdminClient<_>, message| async move { client.$call(message).await };
                self.forward(request, $permission, RetryPolicy::$retry, call).await
            })*
        }
    };
}

const BUCKET_ADMIN: Permission<v1::BucketRequest> =
    Permission::Bucket(Right::Admin, |bucket| &bucket.name);
const FILE_READER: Permission<v1::FileName> = Permission::Bucket(Right::Read, |file| &file.bucket);

forwarded! {
    create_bucket(v1::BucketRequest) -> v1::Empty: BUCKET_ADMIN, LONG;
    set_bucket(v1::BucketRequest) -> v1::Empty: BUCKET_ADMIN, LONG;
    remove_bucket(v1::BucketRequest) -> v1::Empty: BUCKET_ADMIN, USUAL;
    locate(v1::FileName) -> v1::Location: FILE_READER, USUAL;
    explain(v1::FileName) -> v1::Explanation: FILE_READER, USUAL;
    get_status(v1::Empty) -> v1::ClusterStatus: Permission::Cluster(Right::Read), USUAL;
    get_activity(v1::Empty) -> v1::Activity: Permission::Cluster(Right::Read), USUAL;
    drain(v1::DrainRequest) -> v1::DrainReport: Permission::Cluster(Right::Admin), LONG;
    set_controls(v1::Controls) -> v1::Empty: Permission::Cluster(Right::Admin), USUAL;
    start_scrub(v1::Empty) -> v1::Empty: Permission::Cluster(Right::Admin), USUAL;
    reclaim(v1::Empty) -> v1::Empty: Permission::Cluster(Right::Admin), USUAL;
    get_scrub(v1::Empty) -> v1::ScrubReport: Permission::Cluster(Right::Admin), LONG;
    backup(v1::Empty) -> Streaming<v1::Data>: Permission::Cluster(Right::Admin), USUAL;
    set_coordinator(v1::CoordinatorRequest) -> v1::Empty: Permission::Cluster(Right::Admin), LONG;
    create_key(v1::Key) -> v1::Key: Permission::Cluster(Right::Admin), LONG;
    list_keys(v1::Empty) -> v1::KeyList: Permission::Cluster(Right::Admin), USUAL;
    revoke_key(v1::Key) -> v1::Empty: Permission::Cluster(Right::Admin), LONG;
}
