//! S3 on a node's own data path. s3s parses and checks signatures; the rules of each operation are here.
//!
//! Internal to Isobar: programs use any S3 client.
#![doc(hidden)]

mod access;
mod body;
mod checksum;
mod conditions;
mod edge;
mod errors;
mod headers;
mod hosts;
mod metadata;
mod operations;
mod service;
mod unsupported;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use isobar_node::Gateway;
use isobar_proto::http::Handler;
use s3s::dto::Timestamp;

/// Of any bucket that was not given another. Requests may be signed for any region.
const REGION: &str = "us-east-1";

/// Every key belongs to this one account.
const OWNER: &str = "isobar";

pub fn front_end(gateway: Gateway) -> Arc<dyn Handler> {
    Arc::new(edge::Edge { service: service::Service::new(&gateway), gateway })
}

/// In whole seconds, so that listings and headers agree.
fn timestamp(unix_ms: u64) -> Timestamp {
    (SystemTime::UNIX_EPOCH + Duration::from_secs(unix_ms / 1000)).into()
}
