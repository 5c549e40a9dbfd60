//! Sockets, set up the same way at both ends of every link.

use std::{collections::HashMap, error::Error, net::SocketAddr, time::Duration};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tonic::{
    Response, Status,
    transport::{Channel, Endpoint, Server, server::TcpIncoming},
};

use crate::Address;

/// Enough to keep a link of 100 ms busy at about a gigabit.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 256 << 10;
const MAX_STREAMS: u32 = 1024;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(15);

pub fn endpoint(address: &Address) -> Endpoint {
    Endpoint::from(address.uri())
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL)
        .keep_alive_timeout(KEEP_ALIVE_TIMEOUT)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
}

pub fn server() -> Server {
    Server::builder()
        .http2_keepalive_interval(Some(KEEP_ALIVE_INTERVAL))
        .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT))
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(MAX_STREAMS)
}

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error(
        "`listen` is {0}, which other hosts can reach, and Isobar neither encrypts nor authenticates: listen on loopback, or set `insecure = true` if you trust the whole network"
    )]
    Exposed(SocketAddr),
    #[error("cannot listen on {0}: {1}. Stop what is using it, or change `listen`")]
    Bind(SocketAddr, std::io::Error),
}

pub fn listen(address: SocketAddr, insecure: bool) -> Result<TcpIncoming, ListenError> {
    if !insecure && !address.ip().is_loopback() {
        return Err(ListenError::Exposed(address));
    }
    Ok(TcpIncoming::bind(address)
        .map_err(|error| ListenError::Bind(address, error))?
        .with_nodelay(Some(true)))
}

/// Reach the daemon that advertises `to` by dialling `via`: a tunnel, a relay or a forwarded port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub to: Address,
    pub via: Address,
}

/// One connection to each daemon, made when first needed and made again when it breaks.
pub struct Dialer {
    routes: Vec<Route>,
    channels: Mutex<HashMap<Address, Channel>>,
}

impl Dialer {
    /// Addresses that daemons have left behind are shed by starting afresh at this many.
    const MAX_CHANNELS: usize = 4096;

    pub fn new(routes: Vec<Route>) -> Self {
        Self { routes, channels: Mutex::default() }
    }

    pub fn channel(&self, address: &Address) -> Channel {
        let mut channels = self.channels.lock();
        if channels.len() >= Self::MAX_CHANNELS {
            channels.clear();
        }
        let connect = || {
            let route = self.routes.iter().find(|route| route.to == *address);
            endpoint(route.map_or(address, |route| &route.via)).connect_lazy()
        };
        channels.entry(address.clone()).or_insert_with(connect).clone()
    }
}

/// Makes a call with a time limit. A broken connection and a missing answer are both `UNAVAILABLE`.
pub async fn within<T>(
    limit: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Status> {
    match tokio::time::timeout(limit, call).await {
        Ok(Ok(response)) => Ok(response.into_inner()),
        Ok(Err(status)) if status.source().is_some() => Err(Status::unavailable(cause(&status))),
        Ok(Err(status)) => Err(status),
        Err(_) => Err(Status::unavailable(format!("no answer in {:.1} s", limit.as_secs_f64()))),
    }
}

/// The innermost cause of an error, which for a connection is the only part that people can use.
pub fn cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
