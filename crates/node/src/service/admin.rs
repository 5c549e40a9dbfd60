//! Operators' requests, passed on to the coordinator.

use isobar_proto::{
    sized,
    v1::{self, admin_client::AdminClient},
};
use tonic::{Request, Response, transport::Channel};

use super::{Answer, Service};
use crate::coordinator::Patience;

impl Service {
    async fn forward<M: Clone, T, F>(
        &self,
        request: Request<M>,
        call: impl Fn(AdminClient<Channel>, M) -> F,
    ) -> Answer<T>
    where
        F: Future<Output = Answer<T>>,
    {
        let message = request.into_inner();
        let forwarded = self.0.coordinator.call(Patience::USUAL, |channel| {
            call(sized!(AdminClient::new(channel)), message.clone())
        });
        forwarded.await.map(Response::new)
    }
}

#[tonic::async_trait]
impl v1::admin_server::Admin for Service {
    async fn create_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.forward(
            request,
            |mut client, message| async move { client.create_bucket(message).await },
        )
        .await
    }

    async fn set_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.forward(request, |mut client, message| async move { client.set_bucket(message).await })
            .await
    }

    async fn remove_bucket(&self, request: Request<v1::BucketRequest>) -> Answer<v1::Empty> {
        self.forward(
            request,
            |mut client, message| async move { client.remove_bucket(message).await },
        )
        .await
    }

    async fn list_buckets(&self, request: Request<v1::Empty>) -> Answer<v1::BucketList> {
        self.forward(
            request,
            |mut client, message| async move { client.list_buckets(message).await },
        )
        .await
    }

    async fn locate(&self, request: Request<v1::FileName>) -> Answer<v1::Location> {
        self.forward(request, |mut client, message| async move { client.locate(message).await })
            .await
    }

    async fn get_status(&self, request: Request<v1::Empty>) -> Answer<v1::ClusterStatus> {
        self.forward(request, |mut client, message| async move { client.get_status(message).await })
            .await
    }

    async fn explain(&self, request: Request<v1::FileName>) -> Answer<v1::Explanation> {
        self.forward(request, |mut client, message| async move { client.explain(message).await })
            .await
    }

    async fn set_controls(&self, request: Request<v1::Controls>) -> Answer<v1::Empty> {
        self.forward(
            request,
            |mut client, message| async move { client.set_controls(message).await },
        )
        .await
    }

    async fn drain(&self, request: Request<v1::DrainRequest>) -> Answer<v1::DrainReport> {
        // Its check reads the record of every chunk.
        let message = request.get_ref();
        let drain = |channel| async move { AdminClient::new(channel).drain(message.clone()).await };
        self.0.coordinator.call(Patience::LONG, drain).await.map(Response::new)
    }
}
