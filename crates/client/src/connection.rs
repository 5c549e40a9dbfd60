//! The channel to a node: dialling, access keys, timeouts, and turning statuses into errors.

use std::time::Duration;

use isobar_proto::{Address, RequestId, cause, v1::files_client::FilesClient, with_timeout};
use isobar_types::Credential;
use tonic::{
    Request, Response, Status,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Channel, ClientTlsConfig},
};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::Error;

/// This is longer than a node spends on finding a coordinator, so that the node's own account of a
/// failure arrives first.
const CALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The channel to one node, with the access key to present on it.
#[derive(Clone, Debug)]
pub(crate) struct Connection {
    address: Address,
    channel: Channel,
    bearer: Bearer,
}

/// A channel that adds the access key and the request id to each request.
pub(crate) type AuthorizedChannel = InterceptedService<Channel, Bearer>;

impl Connection {
    pub(crate) async fn open(
        address: &str,
        tls: Option<ClientTlsConfig>,
        key: Option<&str>,
    ) -> Result<Self, Error> {
        let bearer = Bearer(key.map(authorization).transpose()?);
        let address: Address = address.parse().map_err(Error::invalid)?;
        let channel = async { isobar_proto::endpoint(&address, tls)?.connect().await }.await;
        let channel = channel.map_err(|error| Error::unreachable(&address, &cause(&error)))?;
        Ok(Self { address, channel, bearer })
    }

    pub(crate) fn channel(&self) -> AuthorizedChannel {
        InterceptedService::new(self.channel.clone(), self.bearer.clone())
    }

    pub(crate) fn files(&self) -> FilesClient<AuthorizedChannel> {
        FilesClient::new(self.channel())
    }

    pub(crate) async fn is_serving(&self) -> Result<bool, Error> {
        let mut client = HealthClient::new(self.channel.clone());
        let answer =
            with_timeout(Duration::from_secs(5), client.check(HealthCheckRequest::default())).await;
        Ok(answer.map_err(|status| Error::unreachable(&self.address, status.message()))?.status()
            == ServingStatus::Serving)
    }

    pub(crate) async fn call<T>(
        &self,
        call: impl Future<Output = Result<Response<T>, Status>>,
    ) -> Result<T, Error> {
        self.with_timeout(call).await.map(Response::into_inner)
    }

    pub(crate) async fn with_timeout<T>(
        &self,
        answer: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Error> {
        let answer = tokio::time::timeout(CALL_TIMEOUT, answer).await;
        answer
            .map_err(|_| Error::unreachable(&self.address, "no answer in a minute"))?
            .map_err(|status| self.error(status))
    }

    pub(crate) fn error(&self, status: Status) -> Error {
        Error::from_status(&self.address, status)
    }
}

/// Adds the access key to each request, if there is one.
#[derive(Clone, Debug)]
pub(crate) struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        RequestId::attach(request)
    }
}

fn authorization(key: &str) -> Result<AsciiMetadataValue, Error> {
    let credential: Credential = key.parse().map_err(Error::invalid)?;
    let mut value: AsciiMetadataValue =
        format!("Bearer {}", credential.reveal()).parse().map_err(Error::invalid)?;
    value.set_sensitive(true);
    Ok(value)
}
