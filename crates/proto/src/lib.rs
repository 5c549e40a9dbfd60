//! The gRPC contract: generated code, conversions to and from the records in `isobar-types`, and connections.
//!
//! Internal to Isobar: programs use `isobar-client`, or generate their own code from `proto/`.
#![doc(hidden)]

mod address;
mod convert;
mod data;
mod reason;
pub mod request;
mod transport;

use isobar_types::FilePath;

pub use crate::{
    address::Address,
    convert::{
        Malformed, at_most, chunk_id, chunk_ids, collect, digest, grants, id_list, name, quantity,
        required, upload_id, write_id,
    },
    data::DamagedInTransit,
    reason::Reason,
    request::RequestId,
    transport::{CERTIFICATE_NAME, cause, endpoint, server_builder, trusting, with_timeout},
};

#[allow(clippy::all, unreachable_pub)]
pub mod v1 {
    tonic::include_proto!("isobar.v1");
}

/// The contract in the form that gRPC reflection serves.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The metadata in which a coordinator that does not lead names the one that does.
pub const LEADER_HINT: &str = "isobar-leader";

/// Leases are kept by slot rather than by path, which bounds the coordinator's table of them.
pub fn lease_slot(path: &FilePath) -> u32 {
    crc32fast::hash(path.as_str().as_bytes()) & 0xf_ffff
}

/// Raises a generated client's or server's message limit to Isobar's.
#[macro_export]
macro_rules! sized {
    ($service:expr) => {
        $service.max_decoding_message_size(isobar_types::limits::MAX_MESSAGE_BYTES)
    };
}
