//! A local file that appears whole or not at all.

use std::{
    fs::{File, Permissions},
    io,
    os::{fd::AsRawFd, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
};

use rustix::fs::{AtFlags, CWD};
use tempfile::{Builder, TempPath};

/// A file being written, which takes its name only when it is finished.
pub(super) struct AtomicFile {
    pub(super) file: File,
    destination: PathBuf,
    state: State,
}

/// Where the bytes go until the file is complete.
enum State {
    /// It has no name yet, so not even `kill -9` leaves anything behind.
    Unnamed,
    /// It has a temporary name, removed on drop, where the system has no unnamed files.
    Named(TempPath),
    /// The destination is a pipe or a device, which must be written to and not replaced.
    InPlace,
}

impl AtomicFile {
    pub(super) fn create(destination: &Path) -> io::Result<Self> {
        if destination.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Ok(Self {
                file: File::create(destination)?,
                destination: destination.into(),
                state: State::InPlace,
            });
        }
        // A link keeps pointing where it did.
        let destination =
            destination.canonicalize().or_else(|_| std::path::absolute(destination))?;
        let folder = destination.parent().unwrap_or(Path::new("/"));
        if !folder.is_dir() {
            return Err(io::Error::new(
                io::ErrorKind::NotFound,
                "its folder does not exist: make that first",
            ));
        }
        let (file, state) = match unnamed_file(folder) {
            Some(file) => (file, State::Unnamed),
            None => {
                let (file, path) = temporary_name()
                    .permissions(Permissions::from_mode(0o666))
                    .tempfile_in(folder)?
                    .into_parts();
                (file, State::Named(path))
            }
        };
        if let Ok(existing) = destination.metadata() {
            file.set_permissions(existing.permissions())?;
        }
        Ok(Self { file, destination, state })
    }

    pub(super) fn finish(self) -> io::Result<()> {
        if !matches!(self.state, State::InPlace) {
            self.file.sync_all()?;
        }
        let temporary = match self.state {
            State::InPlace => return Ok(()),
            State::Named(path) => path,
            // A link cannot replace a file, so this too goes through a rename.
            State::Unnamed => {
                let link = |path: &Path| {
                    Ok(rustix::fs::linkat(
                        CWD,
                        descriptor_path(&self.file),
                        CWD,
                        path,
                        AtFlags::SYMLINK_FOLLOW,
                    )?)
                };
                temporary_name()
                    .make_in(self.destination.parent().unwrap_or(Path::new("/")), link)?
                    .into_temp_path()
            }
        };
        Ok(temporary.persist(&self.destination)?)
    }
}

fn temporary_name() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(".isobar-partial-");
    builder
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

#[cfg(target_os = "linux")]
fn unnamed_file(folder: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags};
    let file = rustix::fs::open(
        folder,
        OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC,
        Mode::from_raw_mode(0o666),
    );
    Some(File::from(file.ok()?)).filter(|file| descriptor_path(file).exists())
}

#[cfg(not(target_os = "linux"))]
fn unnamed_file(_: &Path) -> Option<File> {
    None
}
