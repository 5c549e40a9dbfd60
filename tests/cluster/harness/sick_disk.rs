//! A node whose disk can be made to refuse writes, or to take 20 s over each sync.

use std::{fs, process::Command};

use tempfile::TempDir;

use super::{cluster::Cluster, machine::folder_on_disk, process::Run};

/// Switches disk faults on and off, through a library that is preloaded into one node.
pub(crate) struct SickDisk {
    /// It holds the library, and a file for each fault that is switched on.
    control: TempDir,
}

impl SickDisk {
    /// Starts the node again, on a disk that is sound so far.
    pub(crate) fn under(cluster: &mut Cluster, node: &str) -> Self {
        // A file system in memory may forbid running code from it.
        let control = folder_on_disk();
        let library = control.path().join("sick_disk.so");
        let mut compile = Command::new("cc");
        compile.args(["-shared", "-fPIC", "-x", "c", "-", "-ldl", "-o"]).arg(&library);
        let compiled = compile.feed(include_bytes!("sick_disk.c"));
        assert!(compiled.status.success(), "{}", String::from_utf8_lossy(&compiled.stderr));

        let folder = cluster.daemon(node).data_dir.canonicalize().unwrap();
        let settings = [
            ("LD_PRELOAD", library.as_path()),
            ("SICK_CONTROL", control.path()),
            ("SICK_FOLDER", &folder),
            ("ISOBAR_NODE_DATA_DIR", &folder),
        ];
        cluster.kill(node);
        cluster.start_daemon(node, &settings.map(|(name, path)| (name, path.to_str().unwrap())));
        cluster.await_links();
        Self { control }
    }

    /// `fault` is `read-only` or `slow`.
    pub(crate) fn set(&self, fault: &str, is_on: bool) {
        let path = self.control.path().join(fault);
        if is_on { fs::write(path, "") } else { fs::remove_file(path) }.unwrap();
    }
}
