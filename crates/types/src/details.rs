//! What is known of a file besides its bytes, and what a write may demand of the file that it replaces.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::File;

/// HTTP headers to give back with a file, by lower-case name.
pub type Headers = BTreeMap<String, String>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Details {
    /// Of the bytes, or of the parts' MD5s. Files from release 0.1 have none.
    pub md5: Option<u128>,
    /// Zero unless it was uploaded in parts.
    pub parts: u32,
    pub checksum: Option<Checksum>,
    pub headers: Headers,
}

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
pub struct Recipe {
    pub algorithm: Algorithm,
    /// From the parts' checksums, rather than from the bytes.
    pub is_composite: bool,
}

/// For clients to check. The store itself relies on its chunks' digests.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum {
    pub recipe: Recipe,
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

impl File {
    /// S3's ETag. Clients take one with a dash in it for no MD5, so that is what a file without gets.
    pub fn tag(&self) -> String {
        match (self.details.md5, self.details.parts) {
            (Some(md5), 0) => format!("{md5:032x}"),
            (Some(md5), parts) => format!("{md5:032x}-{parts}"),
            (None, _) => format!("{:032x}-1", u128::from_be_bytes(self.version.to_bytes())),
        }
    }
}
