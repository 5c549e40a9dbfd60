//! S3 on a node's own data path. s3s parses and checks signatures; the rules of each operation are here.
//!
//! Internal to Isobar: programs use any S3 client.
#![doc(hidden)]

mod access;
mod account;
mod body;
mod checksum;
mod conditions;
mod errors;
mod handler;
mod headers;
mod hosts;
mod metadata;
mod operations;
mod original;
mod service;
mod time;
mod unsupported;

use std::sync::Arc;

use isobar_daemon::http::Handler;
use isobar_node::Gateway;

pub fn front_end(gateway: Gateway) -> Arc<dyn Handler> {
    Arc::new(handler::S3Handler { service: service::Service::new(&gateway), gateway })
}
