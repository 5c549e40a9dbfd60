//! TLS. The cluster has its own authority, and whoever holds one of its certificates is a daemon.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use isobar_types::{AccessKey, BucketName, Right};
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
    transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig},
};

use crate::cause;

/// Every daemon's certificate has this name, so that addresses, tunnels and relays do not matter.
pub const CERTIFICATE_NAME: &str = "isobar";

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

pub(crate) type Guard = fn(Request<()>) -> Result<Request<()>, Status>;

impl Security {
    pub fn load(folder: Option<&Path>) -> Result<Self, SecurityError> {
        let Some(folder) = folder else { return Ok(Self(None)) };
        let read = |name| {
            std::fs::read(folder.join(name))
                .map_err(|error| SecurityError(folder.join(name), error.to_string()))
        };
        let identity = Identity::from_pem(read(CERTIFICATE_FILE)?, read(PRIVATE_KEY_FILE)?);
        let security = Self(Some((Certificate::from_pem(read(AUTHORITY_FILE)?), identity)));
        crate::server(&security).map_err(|error| SecurityError(folder.into(), cause(&error)))?;
        Ok(security)
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// Clients have no certificate and share the port, so a service that is not for them needs this.
    pub fn for_daemons_only<S>(&self, service: S) -> InterceptedService<S, Guard> {
        let guard: Guard = |request| match request.peer_certs() {
            Some(chain) if !chain.is_empty() => Ok(request),
            _ => Err(Status::permission_denied(
                "this service is for the cluster's daemons, and an access key does not open it",
            )),
        };
        InterceptedService::new(service, if self.is_on() { guard } else { Ok })
    }

    pub(crate) fn serving(&self) -> Option<ServerTlsConfig> {
        let (authority, identity) = self.0.clone()?;
        let config = ServerTlsConfig::new()
            .identity(identity)
            .client_ca_root(authority)
            .client_auth_optional(true);
        Some(config.timeout(std::time::Duration::from_secs(10)))
    }

    pub(crate) fn dialling(&self) -> Option<ClientTlsConfig> {
        self.0.clone().map(|(authority, identity)| trusting(authority).identity(identity))
    }
}

/// For reaching the daemons of the cluster whose authority this is.
pub fn trusting(authority: Certificate) -> ClientTlsConfig {
    ClientTlsConfig::new().ca_certificate(authority).domain_name(CERTIFICATE_NAME)
}

/// For an HTTPS port, whose clients show no certificate.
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

pub fn wrong_key() -> Status {
    Status::unauthenticated("the access key is wrong or has been revoked: ask for a new one")
}

/// With no bucket, the right is one over the whole cluster.
pub fn require(key: &AccessKey, right: Right, bucket: Option<&BucketName>) -> Result<(), Status> {
    if key.allows(right, bucket) {
        return Ok(());
    }
    let (right, scope) =
        (format!("{right:?}").to_lowercase(), bucket.map_or("'*'", BucketName::as_str));
    Err(Status::permission_denied(format!(
        "the key {} lacks the right to do that: it takes one made with --{right} {scope}",
        key.credential.id
    )))
}
