//! File bytes on the wire, with a CRC-32 for each hop.

use bytes::Bytes;
use tonic::Status;

use crate::v1;

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("data was damaged on the network: try again")]
pub struct DamagedInTransit;

impl From<DamagedInTransit> for Status {
    fn from(error: DamagedInTransit) -> Self {
        Self::data_loss(error.to_string())
    }
}

impl v1::Data {
    /// This is well within the default message limit of any gRPC client.
    pub const MAX_BYTES: usize = 256 << 10;

    pub fn with_crc(bytes: Bytes) -> Self {
        Self { crc32: Some(crc32fast::hash(&bytes)), bytes }
    }

    pub fn verified(self) -> Result<Bytes, DamagedInTransit> {
        match self.crc32 {
            Some(expected) if expected != crc32fast::hash(&self.bytes) => Err(DamagedInTransit),
            _ => Ok(self.bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damaged_data_is_refused() {
        let data = v1::Data::with_crc("123456789".into());
        assert_eq!(data.crc32, Some(0xcbf4_3926), "the contract promises zlib's CRC-32");
        assert_eq!(data.clone().verified().unwrap(), "123456789");
        assert!(v1::Data { bytes: "123456780".into(), ..data }.verified().is_err());
    }
}
