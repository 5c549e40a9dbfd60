//! Limits, awkward keys, and stopping.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    time::{Duration, Instant},
};

use isobar_proto::v1::{FileName, files_client::FilesClient};
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};

use crate::harness::*;

/// Begins a put, and waits until it has stored some of its bytes.
fn half_a_put(cluster: &Cluster, bytes: &[u8]) -> Upload {
    let (before, mut put) = (cluster.chunks_at("a-1").len(), cluster.begin_upload("a-1", "b/slow"));
    put.send(&bytes[..bytes.len() / 2]);
    eventually("chunks to be stored", || cluster.chunks_at("a-1").len(), |&chunks| chunks > before);
    put
}

fn finish(mut put: Upload, bytes: &[u8]) {
    put.send(&bytes[bytes.len() / 2..]);
    put.finish();
}

#[test]
fn what_is_beyond_a_limit_is_refused() {
    let cluster =
        Cluster::start_with("--sites a:1", &[("ISOBAR_NODE_MAX_REQUESTS", "1")]).with_bucket("");
    cluster.put("a-1", &format!("b/{}", "k".repeat(1024)), b"just fits");
    cluster.refuses(
        &format!("put cluster.json b/{}", "k".repeat(1025)),
        &["1025 bytes", "at most 1024"],
    );
    fs::File::create(cluster.path("sparse")).unwrap().set_len((256 << 30) + 1).unwrap();
    cluster.refuses("put sparse b/", &["at most 256 GiB"]);

    let oversized = tokio::runtime::Runtime::new().unwrap().block_on(async {
        let mut client = FilesClient::connect(format!("http://{}", cluster.daemon("a-1").address))
            .await
            .unwrap();
        client.stat(FileName { bucket: "b".into(), key: "k".repeat(16 * MIB) }).await.unwrap_err()
    });
    assert!(oversized.message().contains("16777216"), "{oversized}");

    let bytes = noise(1, 4 * MIB);
    let put = half_a_put(&cluster, &bytes);
    cluster.refuses("ls b", &["`max_requests` of 1"]);
    finish(put, &bytes);
    cluster.check("a-1", "b/slow", &bytes);
}

#[test]
fn a_link_in_the_destination_does_not_lead_a_fetch_out_of_it() {
    let cluster = Cluster::start("--sites a:1").with_bucket("");
    ["b/door/in/file", "b/window", "b/plain"]
        .iter()
        .for_each(|path| cluster.put("a-1", path, b"new"));
    ["out", "outside"].iter().for_each(|folder| fs::create_dir(cluster.path(folder)).unwrap());
    fs::write(cluster.path("outside/kept"), "old").unwrap();
    std::os::unix::fs::symlink(cluster.path("outside"), cluster.path("out/door")).unwrap();
    std::os::unix::fs::symlink(cluster.path("outside/kept"), cluster.path("out/window")).unwrap();
    cluster.refuses("get -r b out", &["fetched 1 file, but not 2"]);
    assert_eq!(fs::read_dir(cluster.path("outside")).unwrap().count(), 1);
    assert_eq!(fs::read(cluster.path("outside/kept")).unwrap(), b"old");
}

#[test]
fn a_node_that_is_told_to_stop_first_finishes_what_is_in_flight() {
    let mut cluster = Cluster::start("--sites a:1").with_bucket("");
    let bytes = noise(2, 4 * MIB);
    let put = half_a_put(&cluster, &bytes);
    signal(cluster.daemon("a-1").pid, Signal::TERM);
    cluster.await_event("a-1", "stopping, once the requests in flight are done");
    finish(put, &bytes);
    cluster.daemon("a-1").await_end();
    cluster.start_daemon("a-1", &[]);
    cluster.check("a-1", "b/slow", &bytes);

    // It does not wait for ever.
    let _stalled = half_a_put(&cluster, &bytes);
    cluster.stop("a-1");
}

/// Lets a process open no more files, or as many as its hard limit allows.
fn allow_descriptors(pid: u32, is_allowed: bool) {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = if is_allowed { maximum } else { Some(0) };
    prlimit(Pid::from_raw(pid as i32), Resource::Nofile, Rlimit { current, maximum }).unwrap();
}

/// A process that spins takes all of a core, and one that waits about a hundredth.
#[track_caller]
fn check_is_waiting(pid: u32) {
    let used = || {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
        let user_and_system = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
        // Linux counts these in hundredths of a second.
        Duration::from_millis(user_and_system.map(|ticks| 10 * ticks.parse::<u64>().unwrap()).sum())
    };
    let (before, began) = (used(), Instant::now());
    throughout(3, || {
        let spent = used() - before;
        assert!(spent < Duration::from_millis(300) + began.elapsed() / 8, "it has spent {spent:?}");
    });
}

#[test]
fn a_daemon_with_no_descriptors_left_waits_and_recovers() {
    let cluster = Cluster::start("--sites a:1").with_bucket("");
    for name in ["a-1", "coordinator-1"] {
        let daemon = cluster.daemon(name);
        allow_descriptors(daemon.pid, false);
        let mut queued = TcpStream::connect(&daemon.address).unwrap();
        check_is_waiting(daemon.pid);
        cluster.await_event(name, "cannot accept connections for now");
        allow_descriptors(daemon.pid, true);
        // An HTTP/2 server speaks first.
        queued.set_read_timeout(Some(DEADLINE)).unwrap();
        queued.read_exact(&mut [0]).unwrap();
        cluster.put("a-1", "b/after", name.as_bytes());
        cluster.check("a-1", "b/after", name.as_bytes());
    }
}

#[test]
fn a_relay_with_no_descriptors_left_waits_and_recovers() {
    let (address, target) = (free_address(), TcpListener::bind("127.0.0.1:0").unwrap());
    let relay =
        isobar(&["relay", &address, &target.local_addr().unwrap().to_string(), "1ms"]).start();
    let accept = || eventually("a connection", || target.accept(), Result::is_ok).unwrap().0;
    target.set_nonblocking(true).unwrap();
    let _first =
        (eventually("the relay", || TcpStream::connect(&address), Result::is_ok), accept());

    allow_descriptors(relay.0.id(), false);
    TcpStream::connect(&address).unwrap().write_all(b"queued").unwrap();
    check_is_waiting(relay.0.id());
    allow_descriptors(relay.0.id(), true);
    assert_eq!(std::io::read_to_string(accept()).unwrap(), "queued");
}
