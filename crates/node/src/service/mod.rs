//! The node's gRPC edge.

mod admin;
mod files;
mod peer;

use std::sync::Arc;

use tonic::{Response, Status};

use crate::Node;

#[derive(Clone)]
pub(crate) struct Service(pub(crate) Arc<Node>);

type Answer<T> = Result<Response<T>, Status>;
