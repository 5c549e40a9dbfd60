//! The Rust client for the Isobar file store.
//!
//! A client talks to one node, and its reads and writes count as demand there, so choose the nearest.
//!
//! ```no_run
//! # async fn example() -> Result<(), isobar_client::Error> {
//! use isobar_client::{Client, Rules};
//!
//! let client = Client::connect("127.0.0.1:7100").await?;
//! client.create_bucket("notes", Rules::default().min_copies(2)).await?;
//! client.put("notes", "hello.txt", &b"hello"[..], None).await?;
//! assert_eq!(client.get("notes", "hello.txt", 1..4).await?.into_bytes().await?, b"ell");
//! # Ok(())
//! # }
//! ```
#![warn(missing_docs)]

mod admin;
mod error;
mod files;
mod keys;
mod reports;

use std::time::Duration;

use isobar_proto::{Address, RequestId, cause, security::trusting, within};
use isobar_types::Credential;
use tonic::{
    Request, Response, Status,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Certificate, Channel, ClientTlsConfig},
};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

pub use crate::{
    admin::Rules,
    error::{Error, ErrorKind},
    files::{Download, Listing},
    keys::{Key, Right},
    reports::*,
};

/// Longer than a node spends on finding a coordinator, so that the node's own account of a failure arrives first.
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A connection to one node. Clones share it, and it is made again if it breaks.
#[derive(Clone, Debug)]
pub struct Client {
    address: Address,
    channel: Channel,
    bearer: Bearer,
}

type Connection = InterceptedService<Channel, Bearer>;

/// Adds the access key to each request, if there is one.
#[derive(Clone, Debug)]
struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        RequestId::attach(request)
    }
}

impl Client {
    /// Connects to the node at `HOST:PORT`, in a cluster that has no TLS.
    pub async fn connect(address: &str) -> Result<Self, Error> {
        Self::dial(address, None, Bearer(None)).await
    }

    /// Connects over TLS. `authority` is the contents of the cluster's `ca.pem`, and `key` an access
    /// key, `ID:SECRET`. Without a key, only [`Self::is_ready`] works.
    pub async fn connect_securely(
        address: &str,
        authority: &[u8],
        key: Option<&str>,
    ) -> Result<Self, Error> {
        let header = |key: &str| {
            let credential: Credential = key.parse().map_err(Error::invalid)?;
            let mut value: AsciiMetadataValue =
                format!("Bearer {}", credential.reveal()).parse().map_err(Error::invalid)?;
            value.set_sensitive(true);
            Ok(value)
        };
        Self::dial(
            address,
            Some(trusting(Certificate::from_pem(authority))),
            Bearer(key.map(header).transpose()?),
        )
        .await
    }

    async fn dial(
        address: &str,
        tls: Option<ClientTlsConfig>,
        bearer: Bearer,
    ) -> Result<Self, Error> {
        let address: Address = address.parse().map_err(Error::invalid)?;
        let channel = async { isobar_proto::endpoint(&address, tls)?.connect().await }.await;
        Ok(Self {
            channel: channel.map_err(|error| Error::unreachable(&address, &cause(&error)))?,
            address,
            bearer,
        })
    }

    fn connection(&self) -> Connection {
        InterceptedService::new(self.channel.clone(), self.bearer.clone())
    }

    /// Whether the daemon has finished starting: for a node, that it has joined its cluster.
    pub async fn is_ready(&self) -> Result<bool, Error> {
        let mut client = HealthClient::new(self.channel.clone());
        let answer =
            within(Duration::from_secs(5), client.check(HealthCheckRequest::default())).await;
        Ok(answer.map_err(|status| Error::unreachable(&self.address, status.message()))?.status()
            == ServingStatus::Serving)
    }

    async fn call<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Result<T, Error> {
        self.in_time(call).await.map(Response::into_inner)
    }

    async fn in_time<T>(
        &self,
        answer: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Error> {
        let answer = tokio::time::timeout(CALL_TIMEOUT, answer).await;
        answer
            .map_err(|_| Error::unreachable(&self.address, "no answer in a minute"))?
            .map_err(|status| self.error(status))
    }

    fn error(&self, status: Status) -> Error {
        Error::from_status(&self.address, status)
    }
}
