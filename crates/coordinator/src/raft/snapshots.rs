//! The one snapshot on disk: `format:u8 | length:u32 | Position | the catalog's export`.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Read, Seek, Write},
    path::{Path, PathBuf},
};

use isobar_catalog::Catalog;
use isobar_proto::v1::Position;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::watch;
use tracing::warn;

use super::{
    convert::{LogId, SnapshotMeta, read_position},
    error::FolderError,
};

const FORMAT: u8 = 1;

/// Builds, receives and checks the snapshot in a data folder.
pub(super) struct SnapshotStore {
    folder: PathBuf,
    /// One may be built while another is received.
    replacing: Mutex<()>,
    /// The last entry that would outlast a crash without the log.
    saved: watch::Sender<Option<LogId>>,
}

impl SnapshotStore {
    /// `catalog` has just been opened, so all that it has is on disk.
    pub(super) fn open(folder: &Path, catalog: &Catalog) -> Result<Self, FolderError> {
        let (folder, saved) = (folder.into(), watch::Sender::default());
        let snapshots = Self { folder, replacing: Mutex::default(), saved };
        if snapshots.is_damaged()? {
            // The catalog and the log make another, unless the catalog is damaged too.
            std::fs::rename(snapshots.path(), snapshots.path().with_extension("damaged"))?;
        }
        snapshots.catch_up(catalog)?;
        snapshots.mark_saved(position_of(catalog)?);
        Ok(snapshots)
    }

    pub(super) fn saved(&self) -> watch::Receiver<Option<LogId>> {
        self.saved.subscribe()
    }

    /// Returns the snapshot, open at its beginning.
    pub(super) fn current(&self) -> Result<Option<(SnapshotMeta, File)>, FolderError> {
        let Some(mut file) = self.file()? else { return Ok(None) };
        let meta = read_header(&mut file)?;
        file.rewind()?;
        Ok(Some((meta, file)))
    }

    /// Reads the snapshot whole, and warns if it is not as it was written.
    pub(super) fn is_damaged(&self) -> io::Result<bool> {
        let Some(Err(error)) = self.file()?.as_ref().map(check) else { return Ok(false) };
        warn!(%error, "the snapshot is damaged, and will be made again: check the disk");
        Ok(true)
    }

    pub(super) fn build(&self, catalog: &Catalog) -> Result<(), FolderError> {
        let view = catalog.view()?;
        let position = view.log_position()?.unwrap_or_default();
        self.replace(|output| {
            output.write_all(&[FORMAT])?;
            output.write_all(&(position.len() as u32).to_be_bytes())?;
            output.write_all(&position)?;
            Ok(view.export(output)?)
        })
    }

    pub(super) fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.folder)
    }

    pub(super) fn receive(&self, mut received: File) -> Result<(), FolderError> {
        check(&received).map_err(|error| FolderError::SnapshotReceivedDamaged(error.into()))?;
        received.rewind()?;
        self.replace(|output| Ok(io::copy(&mut received, output).map(drop)?))
    }

    /// Brings the catalog up to the snapshot if it is behind: after receiving one, or after a crash.
    pub(super) fn catch_up(&self, catalog: &Catalog) -> Result<(), FolderError> {
        if let Some((meta, file)) = self.current()?
            && meta.last_log_id > position_of(catalog)?.last_log_id
        {
            let mut input = BufReader::new(file);
            read_header(&mut input)?;
            catalog.import(&mut input)?;
        }
        Ok(())
    }

    /// Writes a new snapshot, and keeps it unless it is older than what is saved already.
    fn replace(
        &self,
        write: impl FnOnce(&mut BufWriter<File>) -> Result<(), FolderError>,
    ) -> Result<(), FolderError> {
        let _guard = self.replacing.lock();
        let path = self.folder.join("snapshot.new");
        let mut output = BufWriter::new(File::create(&path)?);
        write(&mut output)?;
        output.into_inner().map_err(io::Error::from)?.sync_all()?;
        let new = read_header(&mut File::open(&path)?)?;
        if *self.saved.borrow() > new.last_log_id {
            return Ok(std::fs::remove_file(path)?);
        }
        std::fs::rename(path, self.path())?;
        File::open(&self.folder)?.sync_all()?;
        self.mark_saved(new);
        Ok(())
    }

    fn path(&self) -> PathBuf {
        self.folder.join("snapshot")
    }

    fn file(&self) -> io::Result<Option<File>> {
        match File::open(self.path()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            file => file.map(Some),
        }
    }

    fn mark_saved(&self, position: SnapshotMeta) {
        self.saved.send_modify(|saved| *saved = position.last_log_id.max(*saved));
    }
}

pub(super) fn position_of(catalog: &Catalog) -> Result<SnapshotMeta, FolderError> {
    decode_position(&catalog.view()?.log_position()?.unwrap_or_default())
}

fn decode_position(bytes: &[u8]) -> Result<SnapshotMeta, FolderError> {
    Ok(read_position(Position::decode(bytes)?))
}

fn check(mut snapshot: &File) -> Result<(), FolderError> {
    snapshot.rewind()?;
    let mut input = BufReader::new(snapshot);
    let header = read_header(&mut input)?;
    // The header is outside the checksum, but the export has the position too.
    let exported = decode_position(&Catalog::check_export(&mut input)?.unwrap_or_default())?;
    if header == exported { Ok(()) } else { Err(FolderError::SnapshotHeader) }
}

fn read_header(input: &mut impl Read) -> Result<SnapshotMeta, FolderError> {
    let mut start = [0; 5];
    input.read_exact(&mut start)?;
    let [FORMAT, length @ ..] = start else {
        return Err(FolderError::SnapshotFormat);
    };
    let mut position = Vec::new();
    input.take(u32::from_be_bytes(length).into()).read_to_end(&mut position)?;
    decode_position(&position)
}
