//! The gRPC reflection service.

use tonic::service::Routes;

/// Lets tools such as grpcurl find out what a daemon serves, by either version of the protocol.
pub fn reflection(services: &[&str]) -> Routes {
    let builder = || {
        let builder = tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(isobar_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
            .with_service_name("grpc.health.v1.Health");
        services
            .iter()
            .fold(builder, |builder, name| builder.with_service_name(format!("isobar.v1.{name}")))
    };
    let valid = "the descriptors were compiled with the binary";
    Routes::new(builder().build_v1().expect(valid))
        .add_service(builder().build_v1alpha().expect(valid))
}
