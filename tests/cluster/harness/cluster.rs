//! One `isobar local`, known through its `cluster.json`.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use rustix::process::Signal;
use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;

use super::{
    daemon::Daemon,
    load::Load,
    machine::scratch_folder,
    process::{Process, Run, isobar, signal},
    timing::NEVER_DEAD,
    upload::Upload,
    wait::eventually,
};

/// A node looks for a leader for at least this long before it fails a request.
const LEADER_SEARCH: Duration = Duration::from_secs(10);

/// Runs one `isobar local`, and client commands against it.
///
/// Dropping a cluster stops its daemons. If the test is failing, it prints the ends of their logs.
pub(crate) struct Cluster {
    manifest: Manifest,
    /// The test has started these daemons itself.
    own_daemons: Vec<Process>,
    local: Option<Process>,
    /// `isobar local` was last run with these options.
    options: String,
    folder: TempDir,
}

/// Lists the daemons, as `cluster.json` does.
#[derive(Default, Deserialize)]
struct Manifest {
    nodes: Vec<Daemon>,
    coordinators: Vec<Daemon>,
}

/// A location has the fields of `isobar where --json` that scripts rely on.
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

/// These methods start and stop daemons.
impl Cluster {
    /// `options` are those of `isobar local`.
    pub(crate) fn start(options: &str) -> Self {
        Self::start_with(options, &[])
    }

    pub(crate) fn start_with(options: &str, environment: &[(&str, &str)]) -> Self {
        Self::start_in(scratch_folder(), options, environment)
    }

    pub(crate) fn start_in(folder: TempDir, options: &str, environment: &[(&str, &str)]) -> Self {
        let mut cluster = Self {
            manifest: Manifest::default(),
            own_daemons: Vec::new(),
            local: None,
            options: String::new(),
            folder,
        };
        cluster.restart_with(options, environment);
        cluster
    }

    /// Ends whatever is running, and runs `isobar local` again with the same folder and options.
    /// The variables of the last start no longer apply.
    pub(crate) fn restart(&mut self) {
        self.restart_with(&self.options.clone(), &[]);
    }

    pub(crate) fn restart_with(&mut self, options: &str, environment: &[(&str, &str)]) {
        self.own_daemons.clear();
        self.local = None;
        self.daemons().for_each(Daemon::await_end);
        let path = self.path("cluster.json");
        let _ = fs::remove_file(&path);
        let mut command = isobar(&["local", "--log-format", "json", "--dir"]);
        command.arg(self.folder.path()).args(options.split(' '));
        command.envs([NEVER_DEAD]).envs(environment.iter().copied());
        let errors = self.path("local.log");
        command.stdout(Stdio::null()).stderr(File::create(&errors).unwrap());
        let local = self.local.insert(command.start());
        let read = || {
            let ended = local.0.try_wait().unwrap();
            assert_eq!(ended, None, "isobar local has ended: {:?}", fs::read_to_string(&errors));
            fs::read_to_string(&path).ok()
        };
        let text = eventually("cluster.json", read, Option::is_some).unwrap();
        (self.manifest, self.options) = (serde_json::from_str(&text).unwrap(), options.into());
    }

    /// Sends SIGKILL to every daemon at once.
    pub(crate) fn crash(&self) {
        self.end_all(Signal::KILL);
    }

    /// Sends SIGTERM to every daemon at once.
    pub(crate) fn stop_all(&self) {
        self.end_all(Signal::TERM);
    }

    fn end_all(&self, how: Signal) {
        self.daemons().for_each(|daemon| signal(daemon.pid, how));
        self.daemons().for_each(Daemon::await_end);
    }

    pub(crate) fn kill(&self, name: &str) {
        signal(self.daemon(name).pid, Signal::KILL);
        self.daemon(name).await_end();
    }

    pub(crate) fn stop(&self, name: &str) {
        signal(self.daemon(name).pid, Signal::TERM);
        self.daemon(name).await_end();
    }

    /// Starts a daemon that is not running, as an operator would, and waits until it is ready.
    pub(crate) fn start_daemon(&mut self, name: &str, environment: &[(&str, &str)]) {
        let Manifest { nodes, coordinators } = &mut self.manifest;
        let daemon =
            nodes.iter_mut().chain(coordinators).find(|daemon| daemon.name == name).unwrap();
        let log = File::options().append(true).open(&daemon.log).unwrap();
        let mut process = daemon.command().envs(environment.iter().copied()).stderr(log).start();
        daemon.pid = process.0.id();
        let ask = || {
            assert_eq!(process.0.try_wait().unwrap(), None, "{name} has ended");
            self.at(name, &["ready"]).feed(b"")
        };
        eventually("the daemon to be ready", ask, |ready| ready.status.success());
        self.own_daemons.push(process);
    }

    /// Kills a node and starts it again with one setting changed. Every other node must be running.
    pub(crate) fn reconfigure(&mut self, node: &str, setting: &str, value: &str) {
        self.kill(node);
        self.start_daemon(node, &[(&format!("ISOBAR_NODE_{}", setting.to_uppercase()), value)]);
        self.await_links();
    }

    /// Restarts every node with fixed round trips: 200 µs within a site, and `between_sites` to others.
    ///
    /// A busy machine adds a different millisecond or two to each measured link. That is enough
    /// to change the best split among nodes that are meant to be equal.
    pub(crate) fn with_round_trips(mut self, between_sites: &str) -> Self {
        let site = |node: &Daemon| node.settings()["site"].clone();
        let nodes = self.manifest.nodes.clone();
        for node in &nodes {
            for peer in nodes.iter().filter(|peer| peer.name != node.name) {
                let round_trip = if site(peer) == site(node) { "200us" } else { between_sites };
                node.override_link(&peer.name, round_trip);
            }
            self.kill(&node.name);
            self.start_daemon(&node.name, &[]);
        }
        self.await_links();
        self
    }

    /// Kills the only coordinator, and starts it again from a backup.
    pub(crate) fn restore(&mut self, backup: &str) {
        self.kill("coordinator-1");
        let coordinator = self.daemon("coordinator-1");
        fs::remove_dir_all(&coordinator.data_dir).unwrap();
        coordinator.command().arg("--restore").arg(self.path(backup)).succeeds();
        self.start_daemon("coordinator-1", &[]);
    }

    /// Starts a node that `isobar local` knows nothing of. Every other node must be running.
    pub(crate) fn add_node(&mut self, name: &str, site: &str) {
        let coordinator = &self.manifest.coordinators[0].address;
        let settings = format!("site = '{site}'\ncoordinators = ['{coordinator}']");
        self.manifest.nodes.insert(0, Daemon::configure(name, &self.path(name), &settings));
        self.start_daemon(name, &[]);
        self.await_links();
    }

    /// Starts a coordinator that waits to be added, and returns its address.
    pub(crate) fn start_joining_coordinator(&mut self, name: &str) -> String {
        let founder = self.manifest.coordinators[0].settings();
        let settings = format!("join = true\n[timing]\n{}", founder["timing"].as_table().unwrap());
        self.manifest.coordinators.push(Daemon::configure(name, &self.path(name), &settings));
        self.start_daemon(name, &[]);
        self.daemon(name).address.clone()
    }
}

/// These methods run client commands.
impl Cluster {
    /// Returns a client command for one node, which runs in the cluster's folder.
    pub(crate) fn at(&self, node: &str, arguments: &[&str]) -> Command {
        let mut command = isobar(arguments);
        command.env("ISOBAR_NODE", &self.daemon(node).address).current_dir(self.folder.path());
        command
    }

    /// Returns a client command for the last node, which tests therefore leave alive.
    pub(crate) fn ask(&self, arguments: &[&str]) -> Command {
        self.at(&self.manifest.nodes.last().unwrap().name, arguments)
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

    /// Puts a file while there may be no leader. Split votes can make an election take any time, so
    /// the put is repeated, but only if the node has looked for a leader for as long as it should.
    #[track_caller]
    pub(crate) fn put_during_election(&self, node: &str, path: &str, bytes: &[u8]) {
        let put = || {
            let began = Instant::now();
            let put = self.at(node, &["put", "-", path]).feed(bytes);
            let has_searched = began.elapsed() >= LEADER_SEARCH
                && String::from_utf8_lossy(&put.stderr).contains("no leader");
            assert!(put.status.success() || has_searched, "{put:?}");
            put
        };
        eventually("a leader to take the put", put, |put| put.status.success());
    }

    pub(crate) fn begin_upload(&self, node: &str, path: &str) -> Upload {
        Upload::begin(self.at(node, &["put", "-", path]))
    }

    #[track_caller]
    pub(crate) fn check(&self, node: &str, path: &str, expected: &[u8]) {
        assert!(
            self.at(node, &["get", path, "-"]).succeeds() == expected,
            "{path} has the wrong bytes at {node}"
        );
    }

    /// Reads a file `rate` times a second, until the result is dropped.
    pub(crate) fn load(&self, node: &str, path: &str, rate: u32) -> Load {
        self.load_files(node, vec![path.into()], self.locate(path).size, rate)
    }

    /// Like [`Self::load`], but reads any of `paths`, whose files all have `size` bytes.
    pub(crate) fn load_files(&self, node: &str, paths: Vec<String>, size: u64, rate: u32) -> Load {
        let seed = node.bytes().fold(u64::from(rate), |seed, byte| seed << 8 | u64::from(byte));
        Load::start(&self.daemon(node).address, paths, size, rate, seed)
    }
}

/// These methods observe the cluster.
impl Cluster {
    pub(crate) fn daemons(&self) -> impl Iterator<Item = &Daemon> {
        self.manifest.nodes.iter().chain(&self.manifest.coordinators)
    }

    pub(crate) fn daemon(&self, name: &str) -> &Daemon {
        self.daemons().find(|daemon| daemon.name == name).unwrap()
    }

    /// Returns a place for the test's own files.
    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    #[track_caller]
    pub(crate) fn locate(&self, path: &str) -> Location {
        serde_json::from_value(self.ask(&["where", path, "--json"]).json()).unwrap()
    }

    #[track_caller]
    pub(crate) fn status(&self) -> Value {
        self.ask(&["status", "--json"]).json()
    }

    /// Returns one field of every node's status, in order of name.
    pub(crate) fn node_fields(&self, field: &str) -> Vec<Value> {
        self.status()["nodes"].as_array().unwrap().iter().map(|node| node[field].clone()).collect()
    }

    pub(crate) fn leader(&self) -> String {
        self.status()["leader"].as_str().unwrap().into()
    }

    pub(crate) fn moved_bytes(&self) -> u64 {
        self.status()["moved_bytes"].as_u64().unwrap()
    }

    /// Returns why each of a group's last targets was chosen, oldest first.
    pub(crate) fn reasons(&self, path: &str) -> Vec<String> {
        self.explain(path, "decisions", "reason")
    }

    /// Returns the kinds of limit that bind a group.
    pub(crate) fn limits(&self, path: &str) -> Vec<String> {
        self.explain(path, "limits", "kind")
    }

    fn explain(&self, path: &str, list: &str, field: &str) -> Vec<String> {
        let explanation = self.run(&format!("explain {path}"));
        let items = explanation[list].as_array().unwrap().iter();
        items.map(|item| item[field].as_str().unwrap().into()).collect()
    }

    /// Lists the files of a node's large chunks, in order of name.
    pub(crate) fn chunks_at(&self, node: &str) -> Vec<PathBuf> {
        self.daemon(node).chunks()
    }

    /// Counts the nodes that have each large chunk on disk.
    pub(crate) fn chunk_files(&self) -> BTreeMap<OsString, usize> {
        let mut counts = BTreeMap::new();
        for path in self.manifest.nodes.iter().flat_map(Daemon::chunks) {
            *counts.entry(path.file_name().unwrap().to_owned()).or_default() += 1;
        }
        counts
    }

    /// Returns the lines of a daemon's log that have this message.
    pub(crate) fn events(&self, daemon: &str, message: &str) -> Vec<Value> {
        self.daemon(daemon).events(message)
    }

    /// Waits until every node is up and has compared its disk with the catalog.
    #[track_caller]
    pub(crate) fn await_reconciled(&self) {
        self.await_nodes("the nodes to reconcile", |_| true);
    }

    /// Like [`Self::await_reconciled`], but each node must also have reported a link to every other.
    #[track_caller]
    pub(crate) fn await_links(&self) {
        let peers = self.manifest.nodes.len() - 1;
        self.await_nodes("the links", |node| {
            node["round_trip_ms"].as_object().is_some_and(|links| links.len() >= peers)
        });
    }

    /// The status may be refused meanwhile, for want of a leader.
    #[track_caller]
    fn await_nodes(&self, what: &str, holds: impl Fn(&Value) -> bool) {
        let output = || self.ask(&["status", "--json"]).feed(b"").stdout;
        let status = || serde_json::from_slice::<Value>(&output()).unwrap_or_default();
        let is_ready =
            |node: &Value| node["health"] == "up" && node["reconciling"] == false && holds(node);
        eventually(what, status, |status| {
            status["nodes"].as_array().is_some_and(|nodes| nodes.iter().all(is_ready))
        });
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.daemons().for_each(Daemon::print_end_of_log);
        }
        self.own_daemons.clear();
        if let Some(local) = &mut self.local
            && let Ok(None) = local.0.try_wait()
        {
            signal(local.0.id(), Signal::TERM);
            let _ = local.0.wait();
        }
    }
}
