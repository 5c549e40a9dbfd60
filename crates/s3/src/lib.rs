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
mod operations;
mod unsupported;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use isobar_node::Gateway;
use isobar_proto::http::Handler;
use s3s::{
    config::{S3Config, StaticConfigProvider},
    dto::Timestamp,
    service::S3ServiceBuilder,
};

/// Of any bucket that was not given another. Requests may be signed for any region.
const REGION: &str = "us-east-1";

/// Every key belongs to this one account.
const OWNER: &str = "isobar";

pub fn front_end(gateway: Gateway) -> Arc<dyn Handler> {
    let mut config = S3Config::default();
    // Enough for a thousand of the longest keys, escaped.
    config.xml_max_body_size = 8 << 20;
    let mut builder = S3ServiceBuilder::new(operations::Operations(gateway.clone()));
    builder.set_config(Arc::new(StaticConfigProvider::new(Arc::new(config))));
    builder.set_auth(access::Access(gateway.clone()));
    builder.set_access(access::Access(gateway.clone()));
    builder.set_host(hosts::Hosts::of(gateway.settings()));
    builder.set_validation(hosts::BucketNames);
    Arc::new(edge::Edge { gateway, service: builder.build() })
}

/// In whole seconds, so that listings and headers agree.
fn timestamp(unix_ms: u64) -> Timestamp {
    (SystemTime::UNIX_EPOCH + Duration::from_secs(unix_ms / 1000)).into()
}
