//! Connections to a daemon, as clients and other daemons make them.

use std::{error::Error, time::Duration};

use tonic::{
    Response, Status,
    transport::{self, Certificate, ClientTlsConfig, Endpoint, Server},
};

use crate::Address;

/// Every daemon's certificate has this name, so that addresses, tunnels and relays do not matter.
pub const CERTIFICATE_NAME: &str = "isobar";

/// The windows keep a link of 100 ms busy at about a gigabit.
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

/// The other end of [`endpoint`], with the same windows.
pub fn server_builder() -> Server {
    Server::builder()
        .http2_keepalive_interval(Some(KEEP_ALIVE_INTERVAL))
        .http2_keepalive_timeout(Some(KEEP_ALIVE_TIMEOUT))
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(MAX_STREAMS)
}

/// TLS settings that accept the daemons of the cluster whose authority this is.
pub fn trusting(authority: Certificate) -> ClientTlsConfig {
    ClientTlsConfig::new().ca_certificate(authority).domain_name(CERTIFICATE_NAME)
}

/// Makes a call with a time limit. A broken connection and a missing answer are both `UNAVAILABLE`.
pub async fn with_timeout<T>(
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
