//! One `isobar local`, known through its `cluster.json`.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use rustix::process::Signal;
use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;

use super::{Process, Run, eventually, free_address, isobar, peak_resident_mib, signal};

pub(crate) struct Cluster {
    manifest: Manifest,
    /// Daemons that were started again by hand.
    revived: Vec<Process>,
    local: Option<Process>,
    /// For the next start.
    pub(crate) options: String,
    environment: Vec<(String, String)>,
    folder: TempDir,
}

#[derive(Default, Deserialize)]
struct Manifest {
    nodes: Vec<Daemon>,
    coordinators: Vec<Daemon>,
}

#[derive(Clone, Deserialize)]
pub(crate) struct Daemon {
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) pid: u32,
    pub(crate) config: PathBuf,
    pub(crate) data_dir: PathBuf,
    log: PathBuf,
}

/// The fields of `isobar where --json` that scripts rely on.
#[derive(Debug, PartialEq, Deserialize)]
pub(crate) struct Location {
    pub(crate) size: u64,
    pub(crate) copies: u32,
    pub(crate) bytes: BTreeMap<String, u64>,
}

impl Location {
    pub(crate) fn fraction(&self, node: &str) -> f64 {
        self.bytes.get(node).map_or(0.0, |&bytes| bytes as f64 / self.size as f64)
    }
}

impl Cluster {
    /// `options` are those of `isobar local`.
    pub(crate) fn start(options: &str) -> Self {
        Self::start_with(options, &[])
    }

    pub(crate) fn start_with(options: &str, environment: &[(&str, &str)]) -> Self {
        Self::start_in(
            tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(),
            options,
            environment,
        )
    }

    pub(crate) fn start_in(folder: TempDir, options: &str, environment: &[(&str, &str)]) -> Self {
        let environment =
            environment.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let mut cluster = Self {
            manifest: Manifest::default(),
            revived: Vec::new(),
            local: None,
            options: options.into(),
            environment,
            folder,
        };
        cluster.restart();
        cluster
    }

    /// Kills `isobar local`, if it is running, and runs it on the same folder.
    pub(crate) fn restart(&mut self) {
        self.local = None;
        let path = self.path("cluster.json");
        let _ = fs::remove_file(&path);
        let mut command = isobar(&["local", "--log-format", "json", "--dir"]);
        command
            .arg(self.folder.path())
            .args(self.options.split(' '))
            .envs(self.environment.clone())
            .stdout(Stdio::null());
        let local = self.local.insert(command.start());
        let written = || {
            assert_eq!(local.0.try_wait().unwrap(), None, "isobar local has ended");
            fs::read_to_string(&path).ok()
        };
        self.manifest =
            serde_json::from_str(&eventually("cluster.json", written, Option::is_some).unwrap())
                .unwrap();
    }

    /// `kill -9` for every daemon at once.
    pub(crate) fn crash(&self) {
        self.daemons().for_each(|daemon| signal(daemon.pid, Signal::KILL));
        self.daemons().for_each(await_end);
    }

    pub(crate) fn kill(&self, name: &str) {
        signal(self.daemon(name).pid, Signal::KILL);
        await_end(self.daemon(name));
    }

    pub(crate) fn stop(&self, name: &str) {
        let pid = self.daemon(name).pid;
        signal(pid, Signal::TERM);
        eventually("the daemon to stop", || peak_resident_mib(pid), Option::is_none);
    }

    /// Starts a daemon that was killed, as an operator would.
    pub(crate) fn revive(&mut self, name: &str, environment: &[(&str, &str)]) {
        let role = if name.starts_with("coordinator") { "coordinator" } else { "node" };
        let Manifest { nodes, coordinators } = &mut self.manifest;
        let daemon =
            nodes.iter_mut().chain(coordinators).find(|daemon| daemon.name == name).unwrap();
        let log = File::options().append(true).open(&daemon.log).unwrap();
        let process = isobar(&[role, "--config"])
            .arg(&daemon.config)
            .envs(environment.iter().copied())
            .stderr(log)
            .start();
        daemon.pid = process.0.id();
        self.revived.push(process);
        eventually(
            "the daemon to be ready",
            || self.at(name, &["ready"]).feed(b""),
            |ready| ready.status.success(),
        );
    }

    pub(crate) fn daemons(&self) -> impl Iterator<Item = &Daemon> {
        self.manifest.nodes.iter().chain(&self.manifest.coordinators)
    }

    pub(crate) fn daemon(&self, name: &str) -> &Daemon {
        self.daemons().find(|daemon| daemon.name == name).unwrap()
    }

    /// A place for the test's own files.
    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A client command for one node, run in the cluster's folder.
    pub(crate) fn at(&self, node: &str, arguments: &[&str]) -> Command {
        let mut command = isobar(arguments);
        command.env("ISOBAR_NODE", &self.daemon(node).address).current_dir(self.folder.path());
        command
    }

    /// A client command for the last node, which tests therefore leave alive.
    pub(crate) fn ask(&self, arguments: &[&str]) -> Command {
        self.at(&self.manifest.nodes.last().unwrap().name, arguments)
    }

    /// Creates the bucket `b`.
    pub(crate) fn with_bucket(self, rules: &str) -> Self {
        self.ask(&["bucket", "create", "b"]).args(rules.split_whitespace()).succeeds();
        self
    }

    #[track_caller]
    pub(crate) fn put(&self, node: &str, path: &str, bytes: &[u8]) {
        let source = tempfile::NamedTempFile::new_in(self.folder.path()).unwrap();
        fs::write(&source, bytes).unwrap();
        self.at(node, &["put"]).arg(source.path()).arg(path).succeeds();
    }

    #[track_caller]
    pub(crate) fn check(&self, node: &str, path: &str, expected: &[u8]) {
        assert!(
            self.at(node, &["get", path, "-"]).succeeds() == expected,
            "{path} has the wrong bytes at {node}"
        );
    }

    /// Reads until the result is dropped.
    pub(crate) fn load(&self, node: &str, path: &str, rate: u32) -> Process {
        self.at(node, &["load", path, "--duration", "10m", "--rate", &rate.to_string()])
            .stdout(Stdio::null())
            .start()
    }

    pub(crate) fn locate(&self, path: &str) -> Location {
        serde_json::from_value(self.ask(&["where", path, "--json"]).json()).unwrap()
    }

    pub(crate) fn status(&self) -> Value {
        self.ask(&["status", "--json"]).json()
    }

    pub(crate) fn moved_bytes(&self) -> u64 {
        self.status()["moved_bytes"].as_u64().unwrap()
    }

    /// Runs a command that is written as one line.
    #[track_caller]
    pub(crate) fn run(&self, command: &str) -> Value {
        self.ask(&command.split(' ').collect::<Vec<_>>()).arg("--json").json()
    }

    #[track_caller]
    pub(crate) fn refuses(&self, command: &str, phrases: &[&str]) {
        self.ask(&command.split(' ').collect::<Vec<_>>()).fails_saying(phrases);
    }

    /// Why each of a group's last targets was chosen, oldest first.
    pub(crate) fn reasons(&self, path: &str) -> Vec<String> {
        let explanation = self.run(&format!("explain {path}"));
        explanation["decisions"]
            .as_array()
            .unwrap()
            .iter()
            .map(|decision| decision["reason"].as_str().unwrap().into())
            .collect()
    }

    /// The kinds of limit that bind a group.
    pub(crate) fn limits(&self, path: &str) -> Vec<String> {
        let explanation = self.run(&format!("explain {path}"));
        explanation["limits"]
            .as_array()
            .unwrap()
            .iter()
            .map(|limit| limit["kind"].as_str().unwrap().into())
            .collect()
    }

    /// Starts a node that `isobar local` knows nothing of, as an operator would.
    pub(crate) fn add_node(&mut self, name: &str, site: &str) {
        let daemon = self.prepare(
            name,
            &format!(
                "site = '{site}'\ncoordinators = ['{}']",
                self.manifest.coordinators[0].address
            ),
        );
        self.manifest.nodes.insert(0, daemon);
        self.revive(name, &[]);
    }

    /// Starts a coordinator that waits to be added, and returns its address.
    pub(crate) fn start_joining_coordinator(&mut self, name: &str) -> String {
        let local: toml::Table =
            fs::read_to_string(&self.manifest.coordinators[0].config).unwrap().parse().unwrap();
        let daemon = self.prepare(
            name,
            &format!("join = true\n[timing]\n{}", local["timing"].as_table().unwrap()),
        );
        self.manifest.coordinators.push(daemon);
        self.revive(name, &[]);
        self.daemon(name).address.clone()
    }

    fn prepare(&self, name: &str, settings: &str) -> Daemon {
        let (home, address) = (self.path(name), free_address());
        let (config, log) = (home.join("config.toml"), home.join("log"));
        fs::create_dir(&home).unwrap();
        fs::write(
            &config,
            format!("name = '{name}'\ndata_dir = 'data'\nlisten = '{address}'\n{settings}"),
        )
        .unwrap();
        fs::write(&log, "").unwrap();
        Daemon { name: name.into(), address, pid: 0, config, data_dir: home.join("data"), log }
    }

    /// The files of a node's large chunks, in order of name.
    pub(crate) fn chunks_at(&self, node: &str) -> Vec<PathBuf> {
        let entries = walkdir::WalkDir::new(self.daemon(node).data_dir.join("chunks")).min_depth(2);
        let mut paths: Vec<PathBuf> =
            entries.into_iter().map(|entry| entry.unwrap().into_path()).collect();
        paths.sort_by(|a, b| a.file_name().cmp(&b.file_name()));
        paths
    }

    /// Kills a node and starts it again with one setting changed.
    pub(crate) fn reconfigure(&mut self, node: &str, setting: &str, value: &str) {
        self.kill(node);
        self.revive(node, &[(&format!("ISOBAR_NODE_{}", setting.to_uppercase()), value)]);
    }

    /// One field of every node's status, in order of name.
    pub(crate) fn of_nodes(&self, field: &str) -> Vec<Value> {
        self.status()["nodes"].as_array().unwrap().iter().map(|node| node[field].clone()).collect()
    }

    #[track_caller]
    pub(crate) fn await_convergence(&self) -> Value {
        eventually("convergence", || self.status(), |status| status["converged"] == true)
    }

    /// The lines of a daemon's log that have this message.
    pub(crate) fn events(&self, daemon: &str, message: &str) -> Vec<Value> {
        let log = fs::read_to_string(&self.daemon(daemon).log).unwrap();
        log.lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .filter(|event| event["message"] == message)
            .collect()
    }
}

pub(crate) fn await_end(daemon: &Daemon) {
    eventually(
        "the daemon's port to close",
        || std::net::TcpStream::connect(&daemon.address),
        Result::is_err,
    )
    .unwrap_err();
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for daemon in self.daemons() {
                let log = fs::read_to_string(&daemon.log).unwrap_or_default();
                let lines: Vec<_> = log.lines().collect();
                eprintln!(
                    "--- {}\n{}",
                    daemon.name,
                    lines[lines.len().saturating_sub(40)..].join("\n")
                );
            }
        }
        self.revived.clear();
        if let Some(local) = &mut self.local
            && let Ok(None) = local.0.try_wait()
        {
            signal(local.0.id(), Signal::TERM);
            let _ = local.0.wait();
        }
    }
}
