//! The file that says whose data a folder holds, and in what format.

use std::{io, path::Path};

use isobar_types::{ClusterId, DiskId, Label};
use serde::{Deserialize, Serialize};

use crate::{Error, sync_folder};

pub(crate) const FILE_NAME: &str = "identity.json";
const FORMAT: u32 = 1;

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
        // `RandomState` is seeded by the operating system, so cloned machines draw different ids.
        let disk = DiskId(std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()));
        let identity = Self { format: FORMAT, disk, cluster: None, node: None };
        identity.write(folder)?;
        Ok(identity)
    }

    pub(crate) fn read(folder: &Path) -> Result<Option<Self>, Error> {
        #[derive(Deserialize)]
        struct AnyFormat {
            format: u32,
        }

        let text = match std::fs::read(folder.join(FILE_NAME)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            text => text?,
        };
        match serde_json::from_slice::<AnyFormat>(&text)?.format {
            FORMAT => Ok(Some(serde_json::from_slice(&text)?)),
            other => Err(Error::Format(other)),
        }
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
