//! Files that arrive in parts. Each part is a write of its own, which the finished file then names.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Checksum, ChecksumScheme, FilePath, Headers, WriteId};

/// Identifies a multipart upload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct UploadId {
    /// This comes first, so that the uploads of one key sort by when they began.
    pub began_unix_ms: u64,
    /// The write that began it, and the version of the file that it becomes.
    pub write: WriteId,
}

/// The record of a multipart upload that has not been completed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Upload {
    pub path: FilePath,
    pub id: UploadId,
    pub headers: Headers,
    pub scheme: Option<ChecksumScheme>,
}

/// The record of one uploaded part.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub number: u32,
    /// The write that its chunks belong to.
    pub write: WriteId,
    pub size: u64,
    pub modified_unix_ms: u64,
    pub md5: u128,
    pub checksums: Vec<Checksum>,
}

impl UploadId {
    pub fn to_bytes(self) -> Vec<u8> {
        [&self.began_unix_ms.to_be_bytes()[..], &self.write.to_bytes()].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (began, write) = bytes.split_first_chunk()?;
        Some(Self { began_unix_ms: u64::from_be_bytes(*began), write: WriteId::from_bytes(write)? })
    }

    /// Reads what [`fmt::Display`] writes.
    pub fn parse(text: &str) -> Option<Self> {
        let (began, write) = text.split_at_checked(16)?;
        let id = Self {
            began_unix_ms: u64::from_str_radix(began, 16).ok()?,
            write: WriteId::from_bytes(&u128::from_str_radix(write, 16).ok()?.to_be_bytes())?,
        };
        (id.to_string() == text).then_some(id)
    }
}

impl fmt::Display for UploadId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let write = u128::from_be_bytes(self.write.to_bytes());
        write!(formatter, "{:016x}{write:032x}", self.began_unix_ms)
    }
}
