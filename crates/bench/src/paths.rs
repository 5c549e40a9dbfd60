//! Where the benchmarks find the program and put their data.

use std::path::PathBuf;

/// The paths that every benchmark needs to start a cluster.
pub(crate) struct Paths {
    /// The `isobar` binary.
    pub(crate) isobar: PathBuf,
    /// The folder in which clusters keep their data.
    pub(crate) scratch: PathBuf,
}
