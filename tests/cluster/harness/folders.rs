//! Copying daemons' folders and putting them back, and writes that such things happen in the middle of.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use rustix::process::Signal;

use super::{Cluster, Process, Run, Stopped, await_end, eventually, free_address, isobar, signal};

/// A put whose bytes arrive when the test says.
pub(crate) struct Upload(Process);

impl Cluster {
    /// Copies a daemon's folder as of one moment, as a snapshot of its disk would.
    pub(crate) fn copy_folder(&self, name: &str) -> PathBuf {
        let copy = self.path(format!("{name}.{}", fastrand::u32(..)));
        let _frozen = Stopped::new(self.daemon(name).pid);
        Command::new("cp").arg("-a").arg(&self.daemon(name).data_dir).arg(&copy).succeeds();
        copy
    }

    /// The daemon must have ended.
    pub(crate) fn put_back(&self, name: &str, copy: &Path) {
        let folder = &self.daemon(name).data_dir;
        fs::remove_dir_all(folder).unwrap();
        Command::new("cp").arg("-a").arg(copy).arg(folder).succeeds();
    }

    /// Kills the only coordinator, and starts it again from a backup.
    pub(crate) fn restore(&mut self, backup: &str) {
        self.kill("coordinator-1");
        let coordinator = self.daemon("coordinator-1");
        fs::remove_dir_all(&coordinator.data_dir).unwrap();
        let mut restore = isobar(&["coordinator", "--config"]);
        restore.arg(&coordinator.config).arg("--restore").arg(self.path(backup)).succeeds();
        self.revive("coordinator-1", &[]);
    }

    /// SIGTERM for every daemon at once.
    pub(crate) fn stop_all(&self) {
        self.daemons().for_each(|daemon| signal(daemon.pid, Signal::TERM));
        self.daemons().for_each(await_end);
        for daemon in self.daemons() {
            eventually(
                "the daemon to stop",
                || super::peak_resident_mib(daemon.pid),
                Option::is_none,
            );
        }
    }

    /// The command for a second daemon with the settings of `name`, on `folder` and other ports.
    pub(crate) fn second(&self, name: &str, folder: &Path) -> Command {
        let role = if name.starts_with("coordinator") { "coordinator" } else { "node" };
        let original = fs::read_to_string(&self.daemon(name).config).unwrap();
        let mut settings: toml::Table = original.parse().unwrap();
        settings.retain(|key, _| !["s3", "http", "advertise"].contains(&key));
        settings.insert("listen".into(), free_address().into());
        settings.insert("data_dir".into(), folder.to_str().unwrap().into());
        let config = self.daemon(name).config.with_file_name("second.toml");
        fs::write(&config, settings.to_string()).unwrap();
        let mut command = isobar(&[role, "--config"]);
        command.arg(config);
        command
    }

    /// Waits until every node is up and has compared its disk with the catalog.
    #[track_caller]
    pub(crate) fn await_reconciled(&self) {
        let status = || self.ask(&["status", "--json"]).feed(b"").stdout;
        let nodes = || serde_json::from_slice::<serde_json::Value>(&status()).unwrap_or_default();
        eventually("the nodes to reconcile", nodes, |status| {
            status["nodes"].as_array().is_some_and(|nodes| {
                nodes.iter().all(|node| node["health"] == "up" && node["reconciling"] == false)
            })
        });
    }

    pub(crate) fn begin_upload(&self, node: &str, path: &str) -> Upload {
        Upload(
            self.at(node, &["put", "-", path]).stdin(Stdio::piped()).stdout(Stdio::null()).start(),
        )
    }
}

impl Upload {
    pub(crate) fn send(&mut self, bytes: &[u8]) {
        self.0.0.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    #[track_caller]
    pub(crate) fn finish(mut self) {
        drop(self.0.0.stdin.take());
        assert!(self.0.0.wait().unwrap().success(), "the put failed");
    }
}
