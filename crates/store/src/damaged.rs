//! A database of small chunks that failed its check, kept aside until its chunks have been got out.
//!
//! The database refuses all of itself for one flipped bit. But each envelope lies whole in the file and
//! has its own checksums, so a search finds the sound ones with no knowledge of the database's format.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use bytes::Bytes;
use isobar_types::ChunkId;
use rustix::fs::{CWD, RenameFlags, renameat_with};

use crate::{
    Error,
    envelope::{self, Backing, Envelope, PREFIX_BYTES},
    folder::{SMALL_CHUNKS_FILE, sync_folder},
};

const FILE_NAME: &str = "small.damaged";
const SEARCH_BYTES: u64 = 64 << 10;

/// A damaged database file, with an index of the chunks that may still be read out of it.
pub struct DamagedDatabase {
    path: PathBuf,
    file: File,
    /// The positions that look like the starts of envelopes, in order of id.
    starts: Vec<(ChunkId, usize)>,
}

impl DamagedDatabase {
    /// Fails if there is one already, since it may have the last copy of something.
    pub(crate) fn set_aside(folder: &Path) -> Result<(), Error> {
        let (from, to) = (folder.join(SMALL_CHUNKS_FILE), folder.join(FILE_NAME));
        match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            Err(rustix::io::Errno::EXIST) => Err(Error::DamagedAgain(FILE_NAME)),
            renamed => Ok(renamed.map_err(io::Error::from).and_then(|()| sync_folder(folder))?),
        }
    }

    pub(crate) fn is_in(folder: &Path) -> io::Result<bool> {
        folder.join(FILE_NAME).try_exists()
    }

    pub(crate) fn search(folder: &Path) -> io::Result<Self> {
        let path = folder.join(FILE_NAME);
        let file = File::open(&path)?;
        let (mut starts, mut unsearched, mut position) = (Vec::new(), Vec::new(), 0);
        while (&file).take(SEARCH_BYTES).read_to_end(&mut unsearched)? > 0 {
            let prefixes = unsearched.windows(PREFIX_BYTES);
            let searched = prefixes.len();
            starts.extend(
                prefixes.zip(position..).filter_map(|(bytes, at)| Some((envelope::id(bytes)?, at))),
            );
            unsearched.drain(..searched);
            position += searched;
        }
        starts.sort_unstable();
        Ok(Self { path, file, starts })
    }

    /// Lists every chunk found, even those that are damaged or had been deleted.
    pub fn list(&self) -> Vec<ChunkId> {
        self.starts.chunk_by(|a, b| a.0 == b.0).map(|same| same[0].0).collect()
    }

    /// Returns everything that looks like this chunk. Only its digest can tell which is real,
    /// because a stored file may itself contain an envelope.
    pub fn candidates(&self, id: ChunkId) -> Result<Vec<Bytes>, Error> {
        let first = self.starts.partition_point(|&(other, _)| other < id);
        let starts = self.starts[first..].iter().take_while(|&&(other, _)| other == id);
        starts
            .map(|&(_, start)| Envelope::open(Backing::Within(&self.file, start), id)?.read_all())
            .filter(|read| !read.as_ref().is_err_and(Error::is_loss))
            .collect()
    }

    pub fn discard(&self) -> Result<(), Error> {
        Ok(fs::remove_file(&self.path)?)
    }
}
