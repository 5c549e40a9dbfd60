//! Sockets, set up the same way at both ends of every link.

use std::{collections::HashMap, error::Error, net::SocketAddr, time::Duration};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tonic::{
    Response, Status,
    transport::{self, Channel, ClientTlsConfig, Endpoint, Server, server::TcpIncoming},
};

use crate::{Address, security::Security};

/// Enough to keep a link of 100 ms busy at about a gigabit.
const STREAM_WINDOW_BYTES: u32 = 8 << 20;
const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 256 << 10;
const MAX_STREAMS: u32 = 1024;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(5);
const KEEP_ALIVE_TIMEOUT: Duration = Duration::from_secs(15);

pub fn endpoint(
    address: &Address,
    tls: Option<ClientTlsConfig>,
) -> Result<Endpoint, transport::Error> {
    let endpoint =
        Endpoint::from_shared(address.url(if tls.is_some() { "https" } else { "http" }))?
            .tcp_nodelay(true)
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL)
            .keep_alive_timeout(KEEP_ALIVE_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES);
    tls.into_iter().try_fold(endpoint, Endpoint::tls_config)
}

pub fn server(security: &Security) -> Result<Server, transport::Error> {
    let server = Server::builder()
        .http2_keepalive_interval(Some(KEEP_ALIVE_INTERVAL))
        .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT))
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(MAX_STREAMS);
    security.serving().into_iter().try_fold(server, Server::tls_config)
}

#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error(
        "`listen` is {0}, which other hosts can reach, and there is no `tls_dir`: make one with `isobar init`, or set `insecure = true` if you trust the whole network"
    )]
    Exposed(SocketAddr),
    #[error("cannot listen on {0}: {1}. Stop what is using it, or change `listen`")]
    Bind(SocketAddr, std::io::Error),
}

pub fn listen(address: SocketAddr, may_be_exposed: bool) -> Result<TcpIncoming, ListenError> {
    if !may_be_exposed && !address.ip().is_loopback() {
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
    security: Security,
    channels: Mutex<HashMap<Address, Channel>>,
}

impl Dialer {
    /// Addresses that daemons have left behind are shed by starting afresh at this many.
    const MAX_CHANNELS: usize = 4096;

    pub fn new(routes: Vec<Route>, security: Security) -> Self {
        Self { routes, security, channels: Mutex::default() }
    }

    pub fn channel(&self, address: &Address) -> Result<Channel, Status> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        if channels.len() >= Self::MAX_CHANNELS {
            channels.clear();
        }
        let via = self
            .routes
            .iter()
            .find(|route| route.to == *address)
            .map_or(address, |route| &route.via);
        let endpoint = endpoint(via, self.security.dialling())
            .map_err(|error| Status::internal(cause(&error)))?;
        Ok(channels.entry(address.clone()).or_insert(endpoint.connect_lazy()).clone())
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
