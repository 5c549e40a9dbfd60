//! A node whose disk can be made to refuse writes, or to take 20 s over each sync.

use std::{fs, path::PathBuf, process::Command};

use super::{Cluster, Run};

pub(crate) struct SickDisk {
    control: PathBuf,
}

impl SickDisk {
    /// Starts the node again, on a disk that is sound so far.
    pub(crate) fn under(cluster: &mut Cluster, node: &str) -> Self {
        let control = cluster.path(format!("{node}.disk"));
        let library = control.join("sick_disk.so");
        fs::create_dir(&control).unwrap();
        let mut compile = Command::new("cc");
        compile.args(["-shared", "-fPIC", "-x", "c", "-", "-ldl", "-o"]).arg(&library);
        let compiled = compile.feed(include_bytes!("sick_disk.c"));
        assert!(compiled.status.success(), "{}", String::from_utf8_lossy(&compiled.stderr));

        let folder = cluster.daemon(node).data_dir.canonicalize().unwrap();
        let settings = [
            ("LD_PRELOAD", &library),
            ("SICK_CONTROL", &control),
            ("SICK_FOLDER", &folder),
            ("ISOBAR_NODE_DATA_DIR", &folder),
        ];
        cluster.kill(node);
        cluster.revive(node, &settings.map(|(name, path)| (name, path.to_str().unwrap())));
        Self { control }
    }

    /// `illness` is `read-only` or `slow`.
    pub(crate) fn set(&self, illness: &str, has_it: bool) {
        let path = self.control.join(illness);
        if has_it { fs::write(path, "") } else { fs::remove_file(path) }.unwrap();
    }
}
