//! The gRPC contract: generated code, conversions to and from Isobar's own types, and connections.
//!
//! Internal to Isobar: programs use `isobar-client`, or generate their own code from `proto/`.
#![doc(hidden)]

mod accept;
mod address;
mod convert;
pub mod http;
pub mod panics;
mod reason;
pub mod request;
pub mod security;
mod task;
mod transport;

use bytes::Bytes;
use isobar_types::FilePath;
use tonic::Status;

pub use crate::{
    accept::Acceptor,
    address::Address,
    convert::{
        Malformed, chunk_id, chunk_ids, collect, digest, grants, id_list, name, quantity, required,
        upload_id, write_id,
    },
    reason::Reason,
    request::RequestId,
    task::{blocking, computing, detached, serve_until},
    transport::{
        Dialer, Line, ListenError, Route, cause, check_exposure, endpoint, listen, reflection,
        server, within,
    },
};

#[allow(clippy::all, unreachable_pub)]
pub mod v1 {
    tonic::include_proto!("isobar.v1");
}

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

impl v1::Data {
    pub fn sealed(bytes: Bytes) -> Self {
        Self { crc32: Some(crc32fast::hash(&bytes)), bytes }
    }

    pub fn verified(self) -> Result<Bytes, Status> {
        match self.crc32 {
            Some(expected) if expected != crc32fast::hash(&self.bytes) => {
                Err(Status::data_loss("data was damaged on the network: try again"))
            }
            _ => Ok(self.bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damaged_data_is_refused() {
        let sealed = v1::Data::sealed("123456789".into());
        assert_eq!(sealed.crc32, Some(0xcbf4_3926), "the contract promises zlib's CRC-32");
        assert_eq!(sealed.clone().verified().unwrap(), "123456789");
        assert!(v1::Data { bytes: "123456780".into(), ..sealed }.verified().is_err());
    }
}
