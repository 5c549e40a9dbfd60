//! A database file that is only read, with the database's own writes kept in memory.
//!
//! After a failed write a database must be repaired before it can be read. This lets that happen on
//! a disk that takes no writes.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use parking_lot::RwLock;
use redb::StorageBackend;

/// A backend for the database that reads from its file and writes only to memory.
#[derive(Debug)]
pub(crate) struct Overlay {
    file: File,
    changes: RwLock<Changes>,
}

/// The writes that have been kept from the file.
#[derive(Debug)]
struct Changes {
    length: u64,
    /// The shortest that the length has been. What the file has beyond this was cut off.
    intact_length: u64,
    /// Each write with its offset, oldest first. A repair makes few.
    writes: Vec<(u64, Vec<u8>)>,
}

impl Overlay {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        let changes = Changes { length, intact_length: length, writes: Vec::new() };
        Ok(Self { file, changes: RwLock::new(changes) })
    }
}

impl StorageBackend for Overlay {
    fn len(&self) -> io::Result<u64> {
        Ok(self.changes.read().length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let (changes, end) = (self.changes.read(), offset + out.len() as u64);
        if end > changes.length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let stored_bytes = changes.intact_length.clamp(offset, end) - offset;
        let (stored, added) = out.split_at_mut(stored_bytes as usize);
        self.file.read_exact_at(stored, offset)?;
        added.fill(0);
        for (at, data) in &changes.writes {
            let (from, to) = (offset.max(*at), end.min(at + data.len() as u64));
            if from < to {
                let within = |start: u64| (from - start) as usize..(to - start) as usize;
                out[within(offset)].copy_from_slice(&data[within(*at)]);
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> io::Result<()> {
        let mut changes = self.changes.write();
        (changes.length, changes.intact_length) = (length, changes.intact_length.min(length));
        for (at, data) in &mut changes.writes {
            data.truncate(length.saturating_sub(*at) as usize);
        }
        Ok(())
    }

    fn sync_data(&self) -> io::Result<()> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.changes.write().writes.push((offset, data.to_vec()));
        Ok(())
    }
}
