//! The `Coordinator` service, which nodes call.

use std::sync::Arc;

use isobar_proto::v1;
use tonic::Request;

use super::{
    error::{Reply, reply},
    heartbeat, inventory, join, moves, reads, writes,
};
use crate::leader::Leadership;

/// Routes each request from a node to its handler.
pub(crate) struct NodeService {
    pub(crate) leadership: Arc<Leadership>,
}

#[tonic::async_trait]
impl v1::coordinator_server::Coordinator for NodeService {
    async fn join(&self, request: Request<v1::JoinRequest>) -> Reply<v1::JoinResponse> {
        reply(join::join(&self.leadership, request.into_inner()).await)
    }

    async fn heartbeat(
        &self,
        request: Request<v1::HeartbeatRequest>,
    ) -> Reply<v1::HeartbeatResponse> {
        reply(heartbeat::heartbeat(&self.leadership, request.into_inner()).await)
    }

    async fn lookup(&self, request: Request<v1::LookupRequest>) -> Reply<v1::LookupResponse> {
        reply(reads::lookup(&self.leadership, request.into_inner()).await)
    }

    async fn list_files(&self, request: Request<v1::ListFilesRequest>) -> Reply<v1::ListResponse> {
        reply(reads::list_files(&self.leadership, request.into_inner()).await)
    }

    async fn browse(&self, request: Request<v1::BrowseRequest>) -> Reply<v1::BrowseResponse> {
        reply(reads::browse(&self.leadership, request.into_inner()).await)
    }

    async fn find_upload(
        &self,
        request: Request<v1::FindUploadRequest>,
    ) -> Reply<v1::FindUploadResponse> {
        reply(reads::find_upload(&self.leadership, request.into_inner()).await)
    }

    async fn prepare_write(
        &self,
        request: Request<v1::PrepareWriteRequest>,
    ) -> Reply<v1::PrepareWriteResponse> {
        reply(writes::prepare(&self.leadership, request.into_inner()).await)
    }

    async fn commit(&self, request: Request<v1::CommitRequest>) -> Reply<v1::CatalogPosition> {
        reply(writes::commit(&self.leadership, request.into_inner()).await)
    }

    async fn propose_shares(
        &self,
        request: Request<v1::ProposeSharesRequest>,
    ) -> Reply<v1::ProposeSharesResponse> {
        reply(moves::propose_shares(&self.leadership, request.into_inner()).await)
    }

    async fn take_orders(&self, request: Request<v1::TakeOrdersRequest>) -> Reply<v1::Orders> {
        reply(moves::take_orders(&self.leadership, request.into_inner()).await)
    }

    async fn list_held(
        &self,
        request: Request<v1::ListHeldRequest>,
    ) -> Reply<v1::ListHeldResponse> {
        reply(inventory::list_held(&self.leadership, request.into_inner()).await)
    }

    async fn judge(&self, request: Request<v1::JudgeRequest>) -> Reply<v1::JudgeResponse> {
        reply(inventory::judge(&self.leadership, request.into_inner()).await)
    }

    async fn describe(&self, request: Request<v1::DescribeRequest>) -> Reply<v1::DescribeResponse> {
        reply(inventory::describe(&self.leadership, request.into_inner()).await)
    }
}
