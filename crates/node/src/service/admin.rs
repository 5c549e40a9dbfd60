//! Operators' requests, passed on to the coordinator.

use isobar_proto::{
    sized,
    v1::{self, admin_client::AdminClient},
};
use tonic::{Request, Response, Streaming, transport::Channel};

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
        self.forward_with(Patience::USUAL, request, call).await
    }

    async fn forward_with<M: Clone, T, F>(
        &self,
        patience: Patience,
        request: Request<M>,
        call: impl Fn(AdminClient<Channel>, M) -> F,
    ) -> Answer<T>
    where
        F: Future<Output = Answer<T>>,
    {
        let message = request.into_inner();
        let forwarded = self
            .0
            .coordinator
            .call(patience, |channel| call(sized!(AdminClient::new(channel)), message.clone()));
        forwarded.await.map(Response::new)
    }
}

#[tonic::async_trait]
impl v1::admin_server::Admin for Service {
    type BackupStream = Streaming<v1::Data>;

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

    async fn start_scrub(&self, request: Request<v1::Empty>) -> Answer<v1::Empty> {
        self.forward(
            request,
            |mut client, message| async move { client.start_scrub(message).await },
        )
        .await
    }

    async fn backup(&self, request: Request<v1::Empty>) -> Answer<Self::BackupStream> {
        self.forward(request, |mut client, message| async move { client.backup(message).await })
            .await
    }

    async fn drain(&self, request: Request<v1::DrainRequest>) -> Answer<v1::DrainReport> {
        self.forward_with(Patience::LONG, request, |mut client, message| async move {
            client.drain(message).await
        })
        .await
    }

    async fn get_scrub(&self, request: Request<v1::Empty>) -> Answer<v1::ScrubReport> {
        self.forward_with(Patience::LONG, request, |mut client, message| async move {
            client.get_scrub(message).await
        })
        .await
    }

    async fn set_coordinator(&self, request: Request<v1::CoordinatorRequest>) -> Answer<v1::Empty> {
        self.forward_with(Patience::LONG, request, |mut client, message| async move {
            client.set_coordinator(message).await
        })
        .await
    }
}
