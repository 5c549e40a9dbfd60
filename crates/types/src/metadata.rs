//! What is known of a file besides its bytes, and what a write may demand of the file that it replaces.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// HTTP headers to give back with a file, by lower-case name.
pub type Headers = BTreeMap<String, String>;

/// The metadata that S3 keeps with a file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FileMetadata {
    /// The MD5 of the bytes, or of the parts' MD5s. Files from release 0.1 have none.
    pub md5: Option<u128>,
    /// The number of parts, or zero if it was not uploaded in parts.
    pub parts: u32,
    pub checksum: Option<Checksum>,
    pub headers: Headers,
}

/// A checksum algorithm that S3 clients may ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}

/// How a checksum is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChecksumScheme {
    pub algorithm: Algorithm,
    /// It is made from the parts' checksums, rather than from the bytes.
    pub is_composite: bool,
}

/// A checksum that is kept for clients to check. The store itself relies on its chunks' digests.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum {
    pub scheme: ChecksumScheme,
    #[serde(with = "serde_bytes")]
    pub value: Vec<u8>,
}

/// What must be under a key for a change to it to take effect.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Condition {
    #[default]
    Anything,
    Nothing,
    AnyFile,
    FileTagged(String),
}
