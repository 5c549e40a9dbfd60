//! One daemon of a test's cluster: its process, its data folder and its log.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use isobar_store::Store;
use isobar_types::ChunkId;
use serde::Deserialize;
use serde_json::Value;

use super::{
    machine::free_address,
    process::{Frozen, Run, has_ended, isobar},
    timing::NEVER_DEAD,
    wait::eventually,
};

/// Gives access to the process and the files of a daemon that `cluster.json` lists.
#[derive(Clone, Deserialize)]
pub(crate) struct Daemon {
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) pid: u32,
    pub(crate) config: PathBuf,
    pub(crate) data_dir: PathBuf,
    pub(super) log: PathBuf,
}

impl Daemon {
    /// Writes the settings of a new daemon into the new folder `home`, and starts nothing.
    pub(super) fn configure(name: &str, home: &Path, settings: &str) -> Self {
        let (address, config, log) = (free_address(), home.join("config.toml"), home.join("log"));
        let text = format!("name = '{name}'\ndata_dir = 'data'\nlisten = '{address}'\n{settings}");
        fs::create_dir(home).unwrap();
        fs::write(&config, text).unwrap();
        fs::write(&log, "").unwrap();
        Self { name: name.into(), address, pid: 0, config, data_dir: home.join("data"), log }
    }

    /// Returns the command that starts this daemon.
    pub(crate) fn command(&self) -> Command {
        self.command_with(&self.config)
    }

    /// Returns the command for a second daemon with the same settings, but `folder` and other ports.
    pub(crate) fn clone_command(&self, folder: &Path) -> Command {
        let mut settings = self.settings();
        settings.retain(|key, _| !["s3", "http", "advertise"].contains(&key));
        settings.insert("listen".into(), free_address().into());
        settings.insert("data_dir".into(), folder.to_str().unwrap().into());
        let config = self.config.with_file_name("second.toml");
        fs::write(&config, settings.to_string()).unwrap();
        self.command_with(&config)
    }

    fn command_with(&self, config: &Path) -> Command {
        let role = if self.name.starts_with("coordinator") { "coordinator" } else { "node" };
        let mut command = isobar(&[role, "--config"]);
        command.arg(config).envs([NEVER_DEAD]);
        command
    }

    pub(super) fn settings(&self) -> toml::Table {
        fs::read_to_string(&self.config).unwrap().parse().unwrap()
    }

    /// Makes this node use a fixed round trip to a node or a site, from its next start.
    pub(crate) fn override_link(&self, to: &str, round_trip: &str) {
        let link = format!("\n[[links]]\nto = '{to}'\nround_trip = '{round_trip}'\n");
        fs::write(&self.config, fs::read_to_string(&self.config).unwrap() + &link).unwrap();
    }

    /// Waits until the process has ended, and so has let go of its ports and its folder.
    #[track_caller]
    pub(crate) fn await_end(&self) {
        eventually(&format!("{} to end", self.name), || has_ended(self.pid), |&ended| ended);
    }

    pub(crate) fn freeze(&self) -> Frozen {
        Frozen::new(self.pid)
    }

    /// Copies the data folder as of one moment, as a snapshot of its disk would.
    pub(crate) fn copy_folder(&self) -> PathBuf {
        let copy = self.data_dir.with_extension(fastrand::u32(..).to_string());
        let _frozen = self.freeze();
        Command::new("cp").arg("-a").arg(&self.data_dir).arg(&copy).succeeds();
        copy
    }

    /// Replaces the data folder with an earlier copy. The daemon must have ended.
    pub(crate) fn put_back(&self, copy: &Path) {
        fs::remove_dir_all(&self.data_dir).unwrap();
        Command::new("cp").arg("-a").arg(copy).arg(&self.data_dir).succeeds();
    }

    /// Opens the store of a node that has ended, and lists every chunk in it.
    pub(crate) fn open_store(&self) -> (Store, Vec<ChunkId>) {
        let (store, _) = Store::open(&self.data_dir, None).unwrap();
        let chunks = (0..=u8::MAX).flat_map(|shard| store.list(shard).unwrap()).collect();
        (store, chunks)
    }

    /// Lists the files of this node's large chunks, in order of name.
    pub(super) fn chunks(&self) -> Vec<PathBuf> {
        let entries = walkdir::WalkDir::new(self.data_dir.join("chunks")).min_depth(2);
        let mut paths: Vec<_> = entries.into_iter().flatten().map(|it| it.into_path()).collect();
        paths.sort_by(|a, b| a.file_name().cmp(&b.file_name()));
        paths
    }

    pub(super) fn events(&self, message: &str) -> Vec<Value> {
        let log = fs::read_to_string(&self.log).unwrap();
        log.lines()
            .filter(|line| line.contains(message))
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .filter(|event| event["message"] == message)
            .collect()
    }

    pub(super) fn print_end_of_log(&self) {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        eprintln!("--- {}\n{}", self.name, lines[lines.len().saturating_sub(40)..].join("\n"));
    }
}
