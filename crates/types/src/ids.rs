//! Identifiers, each of a type of its own so that none is taken for another.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Identifies a cluster, and so keeps a node from obeying a foreign catalog. It is drawn at random
/// when the first node joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClusterId(pub u64);

/// Identifies a data folder. It is drawn at random when the folder is made, so a wiped disk is a
/// new node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DiskId(pub u64);

/// The catalog's number for one data folder. It is never given out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u32);

/// One stay of a node in the cluster, from joining until it joins again or is declared dead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Session {
    pub node: NodeId,
    pub number: u32,
}

/// How far a catalog has come. A node remembers this, and so can tell one that has gone back in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Each leader draws one at random, so a catalog that goes another way never passes for this one.
    pub epoch: u64,
    /// The number of changes so far, in all epochs.
    pub index: u64,
}

/// One change that a node asks of the catalog. The id of a put is also the file's version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct WriteId {
    pub session: Session,
    /// It starts at random and rises in random steps, because a restored catalog can repeat a session.
    pub sequence: u64,
}

impl WriteId {
    /// The bytes are big-endian, so that they sort as ids do.
    pub fn to_bytes(self) -> [u8; 16] {
        let Session { node, number } = self.session;
        (u128::from(node.0) << 96 | u128::from(number) << 64 | u128::from(self.sequence))
            .to_be_bytes()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let bits = u128::from_be_bytes(bytes.try_into().ok()?);
        let session = Session { node: NodeId((bits >> 96) as u32), number: (bits >> 64) as u32 };
        Some(Self { session, sequence: bits as u64 })
    }
}

/// The piece of a write that begins at `offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ChunkId {
    pub write: WriteId,
    pub offset: u64,
}

impl ChunkId {
    pub const BYTES: usize = 24;

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..16].copy_from_slice(&self.write.to_bytes());
        bytes[16..].copy_from_slice(&self.offset.to_be_bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (write, offset) = bytes.split_last_chunk()?;
        Some(Self { write: WriteId::from_bytes(write)?, offset: u64::from_be_bytes(*offset) })
    }

    /// Reads what [`fmt::Display`] writes.
    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split('-');
        let session = Session {
            node: NodeId(parts.next()?.parse().ok()?),
            number: parts.next()?.parse().ok()?,
        };
        let write = WriteId { session, sequence: parts.next()?.parse().ok()? };
        let id = Self { write, offset: parts.next()?.parse().ok()? };
        parts.next().is_none().then_some(id)
    }
}

impl fmt::Display for ChunkId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let WriteId { session, sequence } = self.write;
        write!(formatter, "{}-{}-{sequence}-{}", session.node.0, session.number, self.offset)
    }
}

/// Asks the operating system each time, since a generator in memory is copied with a virtual machine.
pub fn random_id() -> u64 {
    getrandom::u64().expect("Linux's source of random numbers does not fail")
}

/// The first 128 bits of a chunk's BLAKE3 hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Digest(pub u128);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        let mut prefix = [0; 16];
        prefix.copy_from_slice(&blake3::hash(bytes).as_bytes()[..16]);
        Self(u128::from_be_bytes(prefix))
    }

    pub fn to_bytes(self) -> [u8; 16] {
        self.0.to_be_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunk(node: u32, number: u32, sequence: u64, offset: u64) -> ChunkId {
        ChunkId {
            write: WriteId { session: Session { node: NodeId(node), number }, sequence },
            offset,
        }
    }

    #[test]
    fn chunk_ids_survive_both_encodings_and_sort_as_their_bytes_do() {
        let ids = [
            chunk(1, 1, 255, 0),
            chunk(1, 1, 256, 0),
            chunk(1, 2, 0, u64::MAX),
            chunk(u32::MAX, 0, 0, 0),
        ];
        assert!(ids.is_sorted() && ids.map(ChunkId::to_bytes).is_sorted());
        for id in ids {
            assert_eq!(ChunkId::from_bytes(&id.to_bytes()), Some(id));
            assert_eq!(ChunkId::parse(&id.to_string()), Some(id));
        }
    }

    #[test]
    fn a_stray_name_is_no_chunk_id() {
        for name in ["", "1-2-3", "1-2-3-4-5", "1-2-3-4.bak"] {
            assert_eq!(ChunkId::parse(name), None);
        }
    }
}
