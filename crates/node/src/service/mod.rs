//! The node's gRPC edge.

mod admin;
mod files;

mod peer;

use std::sync::Arc;

use isobar_types::Right;
use tonic::{Request, Response, Status, metadata::MetadataMap};

use crate::{Node, gate::Caller};

#[derive(Clone)]
pub(crate) struct Service(pub(crate) Arc<Node>);

type Answer<T> = Result<Response<T>, Status>;

impl Service {
    fn caller<T>(&self, request: &Request<T>) -> Result<Caller, Status> {
        self.0.caller(request.metadata().as_ref())
    }

    async fn require(&self, shown: &MetadataMap, right: Right, bucket: &str) -> Result<(), Status> {
        self.0.current_caller(shown.as_ref(), right, bucket).await?.require(right, bucket)
    }
}
