//! The file that says whose data a folder holds, and in what format.

use std::{io, path::Path};

use isobar_types::{ClusterId, DiskId, Label, random_id};
use serde::{Deserialize, Serialize};

use crate::{Error, folder::sync_folder};

pub(crate) const FILE_NAME: &str = "identity.json";
/// A folder of format 2 may have chunks of format 2, which an earlier release would take for damaged.
const FORMAT: u32 = 2;

/// The disk id of a data folder, and the cluster and node that it belongs to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    format: u32,
    pub disk: DiskId,
    /// Both are set when the node first joins, before it stores anything.
    pub cluster: Option<ClusterId>,
    pub node: Option<Label>,
}

impl Identity {
    pub(crate) fn create(folder: &Path) -> Result<Self, Error> {
        let disk = DiskId(random_id());
        let identity = Self { format: FORMAT, disk, cluster: None, node: None };
        identity.write(folder)?;
        Ok(identity)
    }

    pub(crate) fn read(folder: &Path) -> Result<Option<Self>, Error> {
        #[derive(Deserialize)]
        struct FormatVersion {
            format: u32,
        }

        let text = match std::fs::read(folder.join(FILE_NAME)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            text => text?,
        };
        match serde_json::from_slice::<FormatVersion>(&text)?.format {
            1 | FORMAT => Ok(Some(serde_json::from_slice(&text)?)),
            other => Err(Error::Format(other)),
        }
    }

    /// The caller holds the folder's lock.
    pub(crate) fn upgraded(mut self, folder: &Path) -> Result<Self, Error> {
        if std::mem::replace(&mut self.format, FORMAT) != FORMAT {
            self.write(folder)?;
        }
        Ok(self)
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<(), Error> {
        let file = tempfile::NamedTempFile::new_in(folder)?;
        serde_json::to_writer_pretty(file.as_file(), self)?;
        file.as_file().sync_all()?;
        file.persist(folder.join(FILE_NAME)).map_err(io::Error::from)?;
        sync_folder(folder)?;
        // The folder itself may be new.
        Ok(sync_folder(&folder.join(".."))?)
    }
}
