//! What the node and the coordinator share: ports, TLS, tasks, and placement's types on the wire.
//!
//! Internal to Isobar: programs use `isobar-client`.
#![doc(hidden)]

mod accept;
pub mod auth;
pub mod batch;
mod dialer;
pub mod http;
mod listen;
pub mod panics;
mod reflection;
mod request_log;
pub mod security;
mod task;
pub mod wire;

pub use crate::{
    accept::Acceptor,
    dialer::{DaemonChannel, Dialer, Route},
    listen::{ListenError, check_exposure, listen},
    reflection::reflection,
    request_log::{Logged, log_request},
    task::{blocking, computing, detached, serve_until},
};
