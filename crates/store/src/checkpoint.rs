//! The file in which a node notes how far it has seen the catalog get.
//!
//! ```text
//! format:u8 | node:u32 | session:u32 | epoch:u64 | index:u64 | CRC-32 of all that
//! ```
//!
//! It is overwritten in place, within one sector, so that a full disk can still take it.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use bytes::Buf;
use isobar_types::{NodeId, Position, Session};

use crate::folder::sync_folder;

const FILE_NAME: &str = "checkpoint";
const FORMAT: u8 = 1;

/// A node's latest session, and the latest position of the catalog that it knew of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Checkpoint {
    pub session: Session,
    pub position: Position,
}

impl Checkpoint {
    /// A damaged one counts as none, which leaves it to the other nodes to notice a rollback.
    pub(crate) fn read(folder: &Path) -> Option<Self> {
        let stored = std::fs::read(folder.join(FILE_NAME)).ok()?;
        let mut fields = stored.get(1..)?;
        let session = Session {
            node: NodeId(fields.try_get_u32().ok()?),
            number: fields.try_get_u32().ok()?,
        };
        let position =
            Position { epoch: fields.try_get_u64().ok()?, index: fields.try_get_u64().ok()? };
        Some(Self { session, position }).filter(|read| read.to_bytes() == stored)
    }

    pub(crate) fn write(self, folder: &Path) -> io::Result<()> {
        let path = folder.join(FILE_NAME);
        let is_new = !path.try_exists()?;
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        let bytes = self.to_bytes();
        file.write_all_at(&bytes, 0)?;
        file.set_len(bytes.len() as u64)?;
        file.sync_data()?;
        if is_new { sync_folder(folder) } else { Ok(()) }
    }

    fn to_bytes(self) -> Vec<u8> {
        let Self { session: Session { node, number }, position: Position { epoch, index } } = self;
        let mut bytes = vec![FORMAT];
        bytes.extend([node.0, number].into_iter().flat_map(u32::to_be_bytes));
        bytes.extend([epoch, index].into_iter().flat_map(u64::to_be_bytes));
        bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
        bytes
    }
}
