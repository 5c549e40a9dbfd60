//! The edge at which the node answers gRPC. Errors become statuses here.
#![allow(clippy::disallowed_types, reason = "this is a gRPC edge")]

mod admin;
mod files;
mod peer;

use isobar_daemon::security::Security;
use isobar_proto::{
    sized,
    v1::{admin_server::AdminServer, files_server::FilesServer, peer_server::PeerServer},
};
use tonic::service::Routes;
use tonic_health::server::{HealthReporter, health_reporter};

pub(crate) use self::{admin::AdminService, files::FilesService, peer::PeerService};

/// Every service of the gRPC port, and the handle that sets what its health check answers.
pub(crate) fn routes(
    security: &Security,
    admin: AdminService,
    files: FilesService,
    peer: PeerService,
) -> (Routes, HealthReporter) {
    let (health, health_service) = health_reporter();
    let routes = isobar_daemon::reflection(&["Admin", "Files", "Peer"])
        .add_service(health_service)
        .add_service(sized!(FilesServer::new(files)))
        .add_service(security.for_daemons_only(sized!(PeerServer::new(peer))))
        .add_service(AdminServer::new(admin));
    (routes, health)
}
