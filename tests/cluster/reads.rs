//! Reads under a lease, and without one.

use crate::harness::*;

#[test]
fn a_frozen_reader_never_answers_from_a_record_that_was_replaced_meanwhile() {
    let cluster = Cluster::start("--sites a:1,b:1,c:1").with_bucket("");
    cluster.put("a-1", "b/file", b"old");
    cluster.check("c-1", "b/file", b"old");
    let reader = cluster.daemon("c-1").freeze();
    cluster.put("a-1", "b/file", b"new");
    drop(reader);
    cluster.check("c-1", "b/file", b"new");
}

#[test]
fn a_repeated_read_of_a_local_file_needs_nobody_else_and_only_a_stale_one_outlasts_the_lease() {
    let cluster = Cluster::start_with("--sites a:1,b:1", &[LONG_LEASE]).with_bucket("");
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

#[test]
fn a_leader_without_its_majority_finds_files_only_while_the_readers_lease_runs() {
    let cluster =
        Cluster::start_with("--sites a:1 --coordinators 3", &[LONG_LEASE]).with_bucket("");
    cluster.put("a-1", "b/file", b"here");
    let leader = cluster.leader();
    for follower in (1..=3).map(|number| format!("coordinator-{number}")) {
        if follower != leader {
            cluster.kill(&follower);
        }
    }
    cluster.check("a-1", "b/file", b"here");

    std::thread::scope(|scope| {
        // No lease covers a file's absence.
        scope.spawn(|| cluster.refuses("get b/absent -", &["no leader"]));
        let read = || cluster.ask(&["get", "b/file", "-"]).feed(b"");
        let refused = eventually("the lease to end", read, |read| !read.status.success());
        assert!(String::from_utf8_lossy(&refused.stderr).contains("no leader"));
    });
}
