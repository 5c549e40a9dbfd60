//! TLS. The cluster has its own authority, and whoever holds one of its certificates is a daemon.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use isobar_proto::{cause, server_builder, trusting};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{
        ServerConfig,
        crypto::ring,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    },
};
use tonic::{
    Request, Status,
    service::interceptor::InterceptedService,
    transport::{self, Certificate, ClientTlsConfig, Identity, Server, ServerTlsConfig},
};

/// The files in a daemon's `tls_dir`. Only a coordinator has the last.
pub const AUTHORITY_FILE: &str = "ca.pem";
pub const CERTIFICATE_FILE: &str = "certificate.pem";
pub const PRIVATE_KEY_FILE: &str = "private-key.pem";
pub const ADMIN_KEY_FILE: &str = "admin.key";

/// A daemon's certificate, and the authority that it trusts. Without them it speaks plain HTTP/2.
#[derive(Clone)]
pub struct Security(Option<(Certificate, Identity)>);

#[derive(Debug, thiserror::Error)]
#[error("cannot use {0}: {1}. `isobar init` makes the files for `tls_dir`")]
pub struct SecurityError(pub PathBuf, pub String);

pub(crate) type Interceptor = fn(Request<()>) -> Result<Request<()>, Status>;

impl Security {
    pub fn load(folder: Option<&Path>) -> Result<Self, SecurityError> {
        let Some(folder) = folder else { return Ok(Self(None)) };
        let read = |name| {
            std::fs::read(folder.join(name))
                .map_err(|error| SecurityError(folder.join(name), error.to_string()))
        };
        let identity = Identity::from_pem(read(CERTIFICATE_FILE)?, read(PRIVATE_KEY_FILE)?);
        let security = Self(Some((Certificate::from_pem(read(AUTHORITY_FILE)?), identity)));
        security.server().map_err(|error| SecurityError(folder.into(), cause(&error)))?;
        Ok(security)
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// Clients have no certificate and share the port, so a service that is not for them needs this.
    pub fn for_daemons_only<S>(&self, service: S) -> InterceptedService<S, Interceptor> {
        let guard: Interceptor = |request| match request.peer_certs() {
            Some(chain) if !chain.is_empty() => Ok(request),
            _ => Err(Status::permission_denied(
                "this service is for the cluster's daemons, and an access key does not open it",
            )),
        };
        InterceptedService::new(service, if self.is_on() { guard } else { Ok })
    }

    /// A gRPC server that speaks TLS if there are certificates.
    pub fn server(&self) -> Result<Server, transport::Error> {
        self.server_config().into_iter().try_fold(server_builder(), Server::tls_config)
    }

    fn server_config(&self) -> Option<ServerTlsConfig> {
        let (authority, identity) = self.0.clone()?;
        let config = ServerTlsConfig::new()
            .identity(identity)
            .client_ca_root(authority)
            .client_auth_optional(true);
        Some(config.timeout(std::time::Duration::from_secs(10)))
    }

    pub(crate) fn client_config(&self) -> Option<ClientTlsConfig> {
        self.0.clone().map(|(authority, identity)| trusting(authority).identity(identity))
    }
}

/// Loads the certificate of an HTTPS port, whose clients show no certificate.
pub(crate) fn https(folder: &Path) -> Result<TlsAcceptor, SecurityError> {
    let [certificate, key] = [CERTIFICATE_FILE, PRIVATE_KEY_FILE].map(|name| folder.join(name));
    let chain = CertificateDer::pem_file_iter(&certificate).and_then(Iterator::collect);
    let chain = chain.map_err(|error| SecurityError(certificate, error.to_string()))?;
    let key = PrivateKeyDer::from_pem_file(&key)
        .map_err(|error| SecurityError(key, error.to_string()))?;
    #[allow(deprecated, reason = "the provider that is recommended instead needs cmake")]
    let builder = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()));
    let config = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(|error| SecurityError(folder.into(), error.to_string()))?).into())
}
