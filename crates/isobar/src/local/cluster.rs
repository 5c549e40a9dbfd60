//! The processes of a local cluster.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use isobar_client::Client;
use isobar_daemon::security::ADMIN_KEY_FILE;
use isobar_types::Credential;
use rustix::process::{Pid, Signal, kill_process};
use tokio::task::JoinSet;

use super::{
    layout::{DaemonSpec, Layout},
    manifest::{Daemon, Manifest, Node},
    ports::PortAllocator,
};
use crate::{
    daemon::{NodeRemoved, read_text},
    init::write_private,
    role::Role,
};

const START_TIMEOUT: Duration = Duration::from_secs(60);
const STOP_TIMEOUT: Duration = Duration::from_secs(3);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The running daemons and relays of a cluster on this machine. Dropping it stops them all.
pub(crate) struct LocalCluster {
    pub(crate) manifest: Manifest,
    folder: PathBuf,
    running: Vec<(Daemon, Child)>,
    _ports: PortAllocator,
    _relays: JoinSet<()>,
    _lock: File,
}

impl LocalCluster {
    /// Returns once the cluster can take writes.
    pub(crate) async fn start(folder: &Path, layout: Layout) -> Result<Self> {
        let unusable = || format!("cannot use the folder {}", folder.display());
        fs::create_dir_all(folder).with_context(unusable)?;
        let lock = File::create(folder.join("lock")).with_context(unusable)?;
        lock.try_lock().map_err(|_| {
            anyhow!(
                "another `isobar local` is running in {}: stop it, or use another folder",
                folder.display()
            )
        })?;
        let (mut ports, mut relays) = (PortAllocator::default(), JoinSet::new());
        let mut specs = layout.allocate(&mut ports, &mut relays).await?;
        let mut cluster = Self {
            manifest: Manifest::default(),
            folder: folder.canonicalize()?,
            running: Vec::new(),
            _ports: ports,
            _relays: relays,
            _lock: lock,
        };
        cluster.remove_manifest();
        let key = first_key(&cluster.folder.join(ADMIN_KEY_FILE))?;

        for index in 0..specs.len() {
            let settings = layout.settings(&specs[index], &specs)?;
            let spec = &mut specs[index];
            let daemon = cluster
                .spawn(spec, &settings)
                .with_context(|| format!("cannot start {}", spec.name))?;
            match spec.role {
                Role::Coordinator => cluster.manifest.coordinators.push(daemon),
                Role::Node => cluster.manifest.nodes.push(Node {
                    daemon,
                    site: layout.sites[spec.site].name.to_string(),
                    s3_url: spec.s3.map(|address| format!("http://{address}")),
                }),
            }
        }
        cluster.await_ready().await?;
        let first = &cluster.manifest.nodes[0];
        cluster.manifest.env = BTreeMap::from([
            ("ISOBAR_NODE", first.daemon.address.clone()),
            ("AWS_ENDPOINT_URL", first.s3_url.clone().unwrap_or_default()),
            ("AWS_ACCESS_KEY_ID", key.id.clone()),
            ("AWS_SECRET_ACCESS_KEY", key.secret().into()),
            ("AWS_DEFAULT_REGION", "us-east-1".into()),
        ]);

        write_private(
            &cluster.folder.join("cluster.json"),
            &(serde_json::to_string_pretty(&cluster.manifest)? + "\n"),
        )?;
        Ok(cluster)
    }

    /// Reports daemons that end, and does not restart them. The relays go on, for one started by hand.
    pub(super) async fn watch(mut self) -> Result<()> {
        loop {
            while let Some((daemon, how)) = self.reap() {
                let role = if self.manifest.nodes.iter().any(|node| node.daemon.pid == daemon.pid) {
                    Role::Node
                } else {
                    Role::Coordinator
                };
                eprintln!(
                    "{} has ended ({how}). To start it again: isobar {} --config {}",
                    daemon.name,
                    role.name(),
                    daemon.config.display()
                );
            }
            tokio::time::sleep(2 * POLL_INTERVAL).await;
        }
    }

    /// Ends a daemon as `kill -9` does.
    pub(crate) fn kill(&mut self, name: &str) -> Result<()> {
        let (_, child) = self
            .running
            .iter_mut()
            .find(|(daemon, _)| daemon.name == name)
            .context("no such daemon is running")?;
        Ok(child.kill()?)
    }

    fn spawn(&mut self, spec: &mut DaemonSpec, settings: &str) -> Result<Daemon> {
        let home = self.folder.join(spec.role.folder()).join(spec.name.as_str());
        let (config, log) = (home.join("config.toml"), home.join("log"));
        fs::create_dir_all(&home)?;
        fs::write(&config, settings)?;
        spec.reservations.clear();
        let child = Command::new(std::env::current_exe()?)
            .args([spec.role.name(), "--config"])
            .arg(&config)
            .arg("--attached")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(File::options().create(true).append(true).open(&log)?)
            .spawn()?;
        let daemon = Daemon {
            name: spec.name.to_string(),
            address: spec.address.to_string(),
            http_url: format!("http://{}", spec.http),
            pid: child.id(),
            config,
            data_dir: home.join("data"),
            log,
        };
        self.running.push((daemon.clone(), child));
        Ok(daemon)
    }

    async fn await_ready(&mut self) -> Result<()> {
        let began = Instant::now();
        loop {
            while let Some((daemon, how)) = self.reap() {
                if how.code() == Some(NodeRemoved::EXIT_CODE.into())
                    && self.manifest.nodes.len() > 1
                {
                    self.manifest.nodes.retain(|node| node.daemon.pid != daemon.pid);
                    continue;
                }
                let log = fs::read_to_string(&daemon.log).unwrap_or_default();
                let last_error = log
                    .rsplit_once("error: ")
                    .map_or(how.to_string(), |(_, error)| error.trim_end().into());
                bail!("{} could not start: {last_error}", daemon.name);
            }
            if tokio::time::timeout(Duration::from_secs(2), self.is_ready())
                .await
                .is_ok_and(|ready| ready.unwrap_or(false))
            {
                return Ok(());
            }
            ensure!(
                began.elapsed() < START_TIMEOUT,
                "the cluster did not start in a minute: see the logs in {}",
                self.folder.display()
            );
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Whether every node has joined, and has measured its link to every other.
    async fn is_ready(&self) -> Result<bool> {
        let nodes = &self.manifest.nodes;
        for node in nodes {
            ensure!(Client::connect(&node.daemon.address).await?.is_ready().await?);
        }
        let status = Client::connect(&nodes[0].daemon.address).await?.status().await?;
        Ok(status.nodes.iter().filter(|node| node.round_trip_ms.len() + 1 >= nodes.len()).count()
            >= nodes.len())
    }

    /// Takes a daemon that has ended off the list of those running.
    fn reap(&mut self) -> Option<(Daemon, ExitStatus)> {
        let mut running = self.running.iter_mut().enumerate();
        let (index, status) =
            running.find_map(|(index, (_, child))| Some((index, child.try_wait().ok()??)))?;
        Some((self.running.remove(index).0, status))
    }

    fn remove_manifest(&self) {
        let _ = fs::remove_file(self.folder.join("cluster.json"));
    }
}

/// S3 needs a key even where nothing else does. It lasts as long as the folder.
fn first_key(path: &Path) -> Result<Credential> {
    if !path.try_exists()? {
        write_private(path, &(Credential::generate()?.reveal() + "\n"))?;
    }
    read_text(path)
        .and_then(|text| Ok(text.parse()?))
        .with_context(|| format!("cannot use {}", path.display()))
}

impl Drop for LocalCluster {
    fn drop(&mut self) {
        self.remove_manifest();
        for (_, child) in &self.running {
            let _ = kill_process(Pid::from_child(child), Signal::TERM);
        }
        let began = Instant::now();
        while !self.running.is_empty() && began.elapsed() < STOP_TIMEOUT {
            if self.reap().is_none() {
                std::thread::sleep(POLL_INTERVAL / 5);
            }
        }
        for (_, child) in &mut self.running {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}
