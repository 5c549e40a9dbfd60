//! Reads under a lease, and without one.

use crate::harness::*;

#[test]
fn a_frozen_reader_never_answers_from_a_record_that_was_replaced_meanwhile() {
    let cluster = Cluster::start("--sites a:1,b:1,c:1").with_bucket("");
    cluster.put("a-1", "b/file", b"old");
    cluster.check("c-1", "b/file", b"old");
    let reader = Stopped::new(cluster.daemon("c-1").pid);
    cluster.put("a-1", "b/file", b"new");
    drop(reader);
    cluster.check("c-1", "b/file", b"new");
}

#[test]
fn a_repeated_read_of_a_local_file_needs_nobody_else_and_only_a_stale_one_outlasts_the_lease() {
    let lease = [
        ("ISOBAR_COORDINATOR_TIMING__LEASE", "8s"),
        ("ISOBAR_COORDINATOR_TIMING__DEAD_AFTER", "1m"),
    ];
    let cluster = Cluster::start_with("--sites a:1,b:1", &lease).with_bucket("");
    cluster.run("bucket create lax --stale-reads on");
    for path in ["b/file", "lax/file"] {
        cluster.put("a-1", path, b"here");
        cluster.check("b-1", path, b"here");
    }
    cluster.kill("coordinator-1");
    cluster.kill("a-1");
    cluster.check("b-1", "b/file", b"here");

    let strict = eventually(
        "the lease to end",
        || cluster.ask(&["get", "b/file", "-"]).feed(b""),
        |read| !read.status.success(),
    );
    assert!(String::from_utf8_lossy(&strict.stderr).contains("out of reach"));
    cluster.check("b-1", "lax/file", b"here");
}
