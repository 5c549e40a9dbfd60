//! The node's gRPC edge.

mod admin;
mod files;
mod gate;
mod peer;

use std::sync::Arc;

use tonic::{Response, Status};

pub(crate) use self::gate::Keys;
use crate::Node;

#[derive(Clone)]
pub(crate) struct Service(pub(crate) Arc<Node>);

type Answer<T> = Result<Response<T>, Status>;
