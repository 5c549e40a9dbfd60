//! The clients, and a pin that keeps moving so that data does too.

use std::{
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use futures::future::try_join_all;
use isobar_client::{Client, ErrorKind, Rules};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use crate::{
    access::Access,
    cluster::RECOVERY_TIMEOUT,
    history::{Action, Entry, History},
    host::{Host, NODES, SITES},
    system::poll_until,
    version::Version,
    violation::Violation,
};

pub(crate) const BUCKET: &str = "workload";
pub(crate) const MINIMUM_COPIES: u32 = 2;

/// A file of this size is large enough to be cut into chunks, and placed on its own.
pub(crate) const LARGE_BYTES: u32 = 1200 << 10;

/// Every client reads and writes this many shared keys.
const HOT_KEYS: u32 = 8;

/// This many files are large and written once, so there is always something to move.
const ARCHIVE_KEYS: u32 = 4;

/// A client waits this long: longer than a write waits for a lease, and less than many faults last.
pub(crate) const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

/// One site stays pinned for this long.
const PIN_PERIOD: Duration = Duration::from_secs(4);

/// This many writes are acknowledged before each fault and after the last, so that any could lose some.
const WRITES_BETWEEN_FAULTS: usize = 20;

/// Runs the clients, and holds the clock, the history and the count of puts that they share.
pub(crate) struct Workload {
    access: Access,
    pub(crate) history: Mutex<History>,
    began: Instant,
    puts: AtomicU32,
    pub(crate) failed_reads: AtomicU32,
    is_over: AtomicBool,
}

/// Sends requests to one node, and records each in the history.
pub(crate) struct RecordedClient<'a> {
    workload: &'a Workload,
    pub(crate) node: Host,
    connection: Client,
}

impl Workload {
    pub(crate) fn new(access: Access) -> Self {
        Self {
            access,
            history: Mutex::default(),
            began: Instant::now(),
            puts: 0.into(),
            failed_reads: 0.into(),
            is_over: false.into(),
        }
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    pub(crate) async fn recorded_client(&self, node: Host) -> Result<RecordedClient<'_>> {
        Ok(RecordedClient { workload: self, node, connection: self.connect(node).await? })
    }

    /// What this client does is not part of the history.
    pub(crate) async fn connect(&self, node: Host) -> Result<Client> {
        self.access.connect(node).await
    }

    /// Returns contents that no other put has.
    pub(crate) fn version(&self, size: u32) -> Version {
        Version { number: self.puts.fetch_add(1, Relaxed), size }
    }

    /// Makes the bucket and its archive, and a client for each node.
    pub(crate) async fn prepare(&self, rules: Rules) -> Result<Vec<RecordedClient<'_>>> {
        let clients = try_join_all(NODES.map(|node| self.recorded_client(node))).await?;
        clients[0].connection.create_bucket(BUCKET, rules.min_copies(MINIMUM_COPIES)).await?;
        for (number, client) in (0..ARCHIVE_KEYS).zip(&clients) {
            client.put(&format!("archive/{number}"), LARGE_BYTES).await;
        }
        Ok(clients)
    }

    /// Returns after [`Self::finish`], or as soon as a client is given wrong bytes.
    pub(crate) async fn run(&self, clients: &[RecordedClient<'_>], mut random: Rng) -> Result<()> {
        let pinning = self.move_pin(clients, random.fork());
        let requests = clients.iter().map(|client| {
            let (reads, writes) = (client.read(random.fork()), client.write(random.fork()));
            // This runs apart from the writer, which stands still whenever a hot key waits for a lease.
            let unique_writes = client.write_unique_keys(random.fork());
            async { tokio::try_join!(reads, writes, unique_writes) }
        });
        tokio::try_join!(pinning, try_join_all(requests)).map(drop)
    }

    pub(crate) async fn await_writes(&self) -> Result<()> {
        let since = self.elapsed();
        let is_new_write = |entry: &Entry| {
            entry.called > since
                && entry.answered.is_some()
                && !matches!(entry.action, Action::Saw(_))
        };
        poll_until(RECOVERY_TIMEOUT, async || {
            let writes = self.history.lock().count(is_new_write);
            ensure!(writes >= WRITES_BETWEEN_FAULTS, "only {writes} writes succeeded");
            Ok(())
        })
        .await
    }

    pub(crate) fn finish(&self) {
        self.is_over.store(true, Relaxed);
    }

    /// Moves the pin. With only two copies allowed, each new one must replace an old one.
    async fn move_pin(&self, clients: &[RecordedClient<'_>], mut random: Rng) -> Result<()> {
        for pinned in SITES.into_iter().cycle().take_while(|_| !self.is_over.load(Relaxed)) {
            let rules = Rules::default().max_copies(random.u32(MINIMUM_COPIES..=3)).pin(pinned);
            let rules = SITES.into_iter().filter(|&site| site != pinned).fold(rules, Rules::unpin);
            let connection = &clients[random.usize(..clients.len())].connection;
            // A fault may defeat this change. The run fails if too little moves in the end.
            let _ = tokio::join!(
                timeout(PIN_PERIOD, connection.set_bucket(BUCKET, rules)),
                sleep(PIN_PERIOD)
            );
        }
        Ok(())
    }

    /// Pauses for up to `longest_ms`, and says whether the clients should go on.
    async fn pause(&self, random: &mut Rng, longest_ms: u64) -> bool {
        sleep(Duration::from_millis(random.u64(..longest_ms))).await;
        !self.is_over.load(Relaxed)
    }

    /// Goes round at half the pace of the pin, so that demand and rules often pull apart.
    fn busiest_site(&self) -> &'static str {
        SITES[(self.elapsed().as_secs() / (2 * PIN_PERIOD.as_secs())) as usize % SITES.len()]
    }
}

impl RecordedClient<'_> {
    /// Returns `None` if the node gave no answer, and otherwise what the key held.
    pub(crate) async fn get(&self, key: &str) -> Result<Option<Option<Version>>> {
        let called = self.workload.elapsed();
        let download = async { self.connection.get(BUCKET, key, ..).await?.into_bytes().await };
        let version = match timeout(REQUEST_TIMEOUT, download).await {
            Ok(Ok(bytes)) => match Version::recognise(&bytes) {
                None => bail!(Violation::WrongBytes { key: key.into(), node: self.node }),
                version => version,
            },
            Ok(Err(error)) if error.kind() == ErrorKind::NotFound => None,
            _ => {
                self.workload.failed_reads.fetch_add(1, Relaxed);
                return Ok(None);
            }
        };
        self.record(key, Action::Saw(version), called, true);
        Ok(Some(version))
    }

    /// Returns whether the put was acknowledged in time.
    pub(crate) async fn put_within(&self, limit: Duration, key: &str, version: Version) -> bool {
        let (contents, called) = (version.contents(), self.workload.elapsed());
        let upload = self.connection.put(BUCKET, key, &contents[..], Some(version.size.into()));
        let is_answered = matches!(timeout(limit, upload).await, Ok(Ok(_)));
        self.record(key, Action::Put(version), called, is_answered);
        is_answered
    }

    async fn put(&self, key: &str, size: u32) {
        self.put_within(REQUEST_TIMEOUT, key, self.workload.version(size)).await;
    }

    async fn delete(&self, key: &str) {
        let called = self.workload.elapsed();
        match timeout(REQUEST_TIMEOUT, self.connection.delete(BUCKET, key)).await {
            Ok(Err(error)) if error.kind() == ErrorKind::NotFound => {
                self.record(key, Action::Saw(None), called, true);
            }
            outcome => self.record(key, Action::Delete, called, matches!(outcome, Ok(Ok(())))),
        }
    }

    /// Only reads, so that it keeps asking a node whose writes are stuck.
    async fn read(&self, mut random: Rng) -> Result<()> {
        while self.workload.pause(&mut random, 60).await {
            let key = match self.node.site == self.workload.busiest_site() && random.u8(..8) == 0 {
                true => format!("archive/{}", random.u32(..ARCHIVE_KEYS)),
                false => hot_key(&mut random),
            };
            self.get(&key).await?;
        }
        Ok(())
    }

    async fn write(&self, mut random: Rng) -> Result<()> {
        while self.workload.pause(&mut random, 500).await {
            let key = hot_key(&mut random);
            match random.u8(..4) {
                0 => self.delete(&key).await,
                _ => self.put(&key, size(&mut random)).await,
            }
            self.get(&key).await?;
        }
        Ok(())
    }

    /// Puts each key once and deletes some, so that no later write can hide a loss or a return.
    async fn write_unique_keys(&self, mut random: Rng) -> Result<()> {
        let key = |number| format!("kept-{}/{number}", self.node);
        let mut count = 0;
        while self.workload.pause(&mut random, 1000).await {
            if count > 0 && random.u8(..3) == 0 {
                self.delete(&key(random.u32(..count))).await;
            } else {
                self.put(&key(count), size(&mut random)).await;
                count += 1;
            }
        }
        Ok(())
    }

    fn record(&self, key: &str, action: Action, called: Duration, is_answered: bool) {
        let answered = is_answered.then(|| self.workload.elapsed());
        self.workload
            .history
            .lock()
            .record(key, Entry { node: self.node, action, called, answered });
    }
}

fn hot_key(random: &mut Rng) -> String {
    format!("hot/{}", random.u32(..HOT_KEYS))
}

/// Covers the three ways in which a file is stored: in the database, as one file, and as many.
fn size(random: &mut Rng) -> u32 {
    match random.u8(..50) {
        0 => LARGE_BYTES,
        1..15 => random.u32(32 << 10..64 << 10),
        _ => random.u32(Version::LABEL_BYTES..4 << 10),
    }
}
