//! Limits, awkward keys, and stopping.

use std::{fs, io::Write, process::Stdio};

use isobar_proto::v1::{FileName, files_client::FilesClient};
use rustix::process::Signal;

use crate::harness::*;

/// A put that has begun, and has stored some of its bytes.
fn half_a_put(cluster: &Cluster, bytes: &[u8]) -> Process {
    let put =
        cluster.ask(&["put", "-", "b/slow"]).stdin(Stdio::piped()).stdout(Stdio::null()).start();
    put.0.stdin.as_ref().unwrap().write_all(&bytes[..bytes.len() / 2]).unwrap();
    eventually("chunks to be stored", || cluster.chunks_at("a-1"), |chunks| !chunks.is_empty());
    put
}

fn finish(mut put: Process, bytes: &[u8]) {
    put.0.stdin.take().unwrap().write_all(&bytes[bytes.len() / 2..]).unwrap();
    assert!(put.0.wait().unwrap().success());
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
    eventually(
        "it to hear",
        || cluster.events("a-1", "stopping, once the requests in flight are done"),
        |events| !events.is_empty(),
    );
    finish(put, &bytes);
    let pid = cluster.daemon("a-1").pid;
    eventually("it to stop", || peak_resident_mib(pid), Option::is_none);
    cluster.revive("a-1", &[]);
    cluster.check("a-1", "b/slow", &bytes);

    // But not for ever.
    let _stalled = half_a_put(&cluster, &bytes);
    let pid = cluster.daemon("a-1").pid;
    signal(pid, Signal::TERM);
    eventually("it to stop regardless", || peak_resident_mib(pid), Option::is_none);
}
