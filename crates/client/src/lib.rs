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
mod reports;

use std::time::Duration;

use isobar_proto::{Address, cause, within};
use tonic::{Response, Status, transport::Channel};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

pub use crate::{
    admin::Rules,
    error::{Error, ErrorKind},
    files::{Download, Listing},
    reports::*,
};

/// Longer than a node spends on finding a coordinator, so that the node's own account of a failure arrives first.
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A connection to one node. Clones share it, and it is made again if it breaks.
#[derive(Clone, Debug)]
pub struct Client {
    address: Address,
    channel: Channel,
}

impl Client {
    /// Connects to the node at `HOST:PORT`.
    pub async fn connect(address: &str) -> Result<Self, Error> {
        let address: Address = address.parse().map_err(Error::invalid)?;
        let channel = isobar_proto::endpoint(&address).connect().await;
        Ok(Self {
            channel: channel.map_err(|error| Error::unreachable(&address, &cause(&error)))?,
            address,
        })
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
