//! Large chunks, a file each: `chunks/SHARD/ID`.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use isobar_types::ChunkId;

use crate::{
    Error,
    folder::{shard, sync_folder},
};

/// The chunks that have a file each.
pub(crate) struct LargeChunks {
    chunks: PathBuf,
    /// Files are written here and then renamed, so a chunk's name never stands for half of it.
    incoming: PathBuf,
}

impl LargeChunks {
    /// Makes the folders and clears unfinished writes. The caller holds the data folder's lock.
    pub(crate) fn open(folder: &Path) -> Result<Self, Error> {
        let store = Self { chunks: folder.join("chunks"), incoming: folder.join("incoming") };
        unless_absent(fs::remove_dir_all(&store.incoming))?;
        fs::create_dir(&store.incoming)?;
        for shard in 0..=u8::MAX {
            fs::create_dir_all(store.folder(shard))?;
        }
        sync_folder(&store.chunks)?;
        sync_folder(folder)?;
        Ok(store)
    }

    /// Returns the size of what it replaced.
    pub(crate) fn put(&self, id: ChunkId, header: &[u8], data: &[u8]) -> Result<u64, Error> {
        let mut file = tempfile::NamedTempFile::new_in(&self.incoming)?;
        file.write_all(header)?;
        file.write_all(data)?;
        file.as_file().sync_data()?;
        let replaced_bytes = self.size(id)?;
        file.persist(self.path(id)).map_err(io::Error::from)?;
        sync_folder(&self.folder(shard(id)))?;
        Ok(replaced_bytes)
    }

    /// Writes and syncs a file that never gets a name.
    pub(crate) fn probe(&self) -> Result<(), Error> {
        let mut file = tempfile::tempfile_in(&self.incoming)?;
        file.write_all(&[0])?;
        Ok(file.sync_data()?)
    }

    /// Removes the folders, which must be empty.
    pub(crate) fn remove(&self) -> io::Result<()> {
        let shards = (0..=u8::MAX).map(|shard| self.folder(shard));
        shards.chain([self.chunks.clone(), self.incoming.clone()]).try_for_each(fs::remove_dir)
    }

    pub(crate) fn get(&self, id: ChunkId) -> Result<Option<File>, Error> {
        unless_absent(File::open(self.path(id)))
    }

    /// Returns the size of what it deleted.
    pub(crate) fn delete(&self, id: ChunkId) -> Result<u64, Error> {
        let bytes = self.size(id)?;
        unless_absent(fs::remove_file(self.path(id)))?;
        Ok(bytes)
    }

    /// Files that are not named as chunks are somebody else's, and are left alone.
    pub(crate) fn list(&self, shard: u8) -> Result<Vec<ChunkId>, Error> {
        let mut ids = Vec::new();
        for entry in fs::read_dir(self.folder(shard))? {
            ids.extend(entry?.file_name().to_str().and_then(ChunkId::parse));
        }
        Ok(ids)
    }

    pub(crate) fn used_bytes(&self) -> Result<u64, Error> {
        (0..=u8::MAX)
            .map(|shard| {
                self.list(shard)?.into_iter().map(|id| self.size(id)).sum::<Result<u64, _>>()
            })
            .sum()
    }

    /// Returns the size of a chunk's file, or zero if there is none.
    pub(crate) fn size(&self, id: ChunkId) -> Result<u64, Error> {
        Ok(unless_absent(fs::metadata(self.path(id)))?.map_or(0, |metadata| metadata.len()))
    }

    fn folder(&self, shard: u8) -> PathBuf {
        self.chunks.join(format!("{shard:02x}"))
    }

    fn path(&self, id: ChunkId) -> PathBuf {
        self.folder(shard(id)).join(id.to_string())
    }
}

fn unless_absent<T>(result: io::Result<T>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => Ok(Some(result?)),
    }
}
