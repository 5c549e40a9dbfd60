//! Operators' requests: checked against their keys here, and then passed on to the coordinator.

use isobar_proto::{
    Line, sized,
    v1::{self, admin_client::AdminClient},
};
use isobar_types::Right;
use tonic::{Request, Response, Streaming};

use super::{Answer, Service};
use crate::coordinator::Patience;

/// What a request's key must allow.
enum Needs<M> {
    Any,
    Cluster(Right),
    /// On the bucket that the message names.
    Bucket(Right, fn(&M) -> &str),
}

impl Service {
    async fn forward<M: Clone, T, F>(
        &self,
        request: Request<M>,
        needs: Needs<M>,
        patience: Patience,
        call: impl Fn(AdminClient<Line>, M) -> F,
    ) -> Answer<T>
    where
        F: Future<Output = Answer<T>>,
    {
        let (shown, _, message) = request.into_parts();
        let caller = self.0.current_caller(shown.as_ref(), Right::Admin, "").await?;
        match needs {
            Needs::Any => {}
            Needs::Cluster(right) => caller.require_of_cluster(right)?,
            Needs::Bucket(right, bucket) => caller.require(right, bucket(&message))?,
        }
        let forwarded = self
            .0
            .coordinator
            .call(patience, |line| call(sized!(AdminClient::new(line)), message.clone()));
        forwarded.await.map(Response::new)
    }
}

/// Writes the service from a table of each call, what its key must allow, and how long it may take.
macro_rules! forwarded {
    ($($call:ident($request:ty) -> $answer:ty: $needs:expr, $patience:ident;)*) => {
        #[tonic::async_trait]
        impl v1::admin_server::Admin for Service {
            type BackupStream = Streaming<v1::Data>;

            /// Only the buckets that the key may read.
            async fn list_buckets(&self, request: Request<v1::Empty>) -> Answer<v1::BucketList> {
                let caller = self.caller(&request)?;
                let list = |mut client: AdminClient<_>, all| async move { client.list_buckets(all).await };
                let mut answer = self.forward(request, Needs::Any, Patience::USUAL, list).await?;
                answer.get_mut().buckets.retain(|bucket| caller.require(Right::Read, &bucket.name).is_ok());
                Ok(answer)
            }

            $(async fn $call(&self, request: Request<$request>) -> Answer<$answer> {
                let call = |mut client: AdminClient<_>, message| async move { client.$call(message).await };
                self.forward(request, $needs, Patience::$patience, call).await
            })*
        }
    };
}

const BUCKET_ADMIN: Needs<v1::BucketRequest> = Needs::Bucket(Right::Admin, |bucket| &bucket.name);
const FILE_READER: Needs<v1::FileName> = Needs::Bucket(Right::Read, |file| &file.bucket);

forwarded! {
    create_bucket(v1::BucketRequest) -> v1::Empty: BUCKET_ADMIN, LONG;
    set_bucket(v1::BucketRequest) -> v1::Empty: BUCKET_ADMIN, LONG;
    remove_bucket(v1::BucketRequest) -> v1::Empty: BUCKET_ADMIN, USUAL;
    locate(v1::FileName) -> v1::Location: FILE_READER, USUAL;
    explain(v1::FileName) -> v1::Explanation: FILE_READER, USUAL;
    get_status(v1::Empty) -> v1::ClusterStatus: Needs::Cluster(Right::Read), USUAL;
    get_activity(v1::Empty) -> v1::Activity: Needs::Cluster(Right::Read), USUAL;
    drain(v1::DrainRequest) -> v1::DrainReport: Needs::Cluster(Right::Admin), LONG;
    set_controls(v1::Controls) -> v1::Empty: Needs::Cluster(Right::Admin), USUAL;
    start_scrub(v1::Empty) -> v1::Empty: Needs::Cluster(Right::Admin), USUAL;
    reclaim(v1::Empty) -> v1::Empty: Needs::Cluster(Right::Admin), USUAL;
    get_scrub(v1::Empty) -> v1::ScrubReport: Needs::Cluster(Right::Admin), LONG;
    backup(v1::Empty) -> Streaming<v1::Data>: Needs::Cluster(Right::Admin), USUAL;
    set_coordinator(v1::CoordinatorRequest) -> v1::Empty: Needs::Cluster(Right::Admin), LONG;
    create_key(v1::Key) -> v1::Key: Needs::Cluster(Right::Admin), LONG;
    list_keys(v1::Empty) -> v1::KeyList: Needs::Cluster(Right::Admin), USUAL;
    revoke_key(v1::Key) -> v1::Empty: Needs::Cluster(Right::Admin), LONG;
}
