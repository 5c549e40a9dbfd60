//! Pins, bans, the pause and the throttle: the operator overrides the planner.

use std::time::Instant;

use crate::harness::*;

#[test]
fn a_forbidden_site_stores_nothing_even_when_it_writes_reads_and_others_fail() {
    let cluster = Cluster::start_with("--sites a:1,b:1,z:1 --delay 10ms", &[SOON_DEAD])
        .with_bucket("--forbid z");
    let bytes = noise(1, 2 * MIB);
    cluster.put("z-1", "b/file", &bytes);
    let load = cluster.load("z-1", "b/file", 40);
    cluster.await_limit("b/file", "forbid");
    throughout(7, || assert_eq!(cluster.node_fields("used_bytes")[2], 0));

    cluster.kill("a-1");
    cluster.refuses("put cluster.json b/", &["needs 2 copies"]);
    eventually(
        "the shortfall to be known",
        || cluster.status()["chunks_below_minimum"].clone(),
        |count| *count != 0,
    );
    throughout(3, || assert_eq!(cluster.node_fields("used_bytes")[2], 0));
    drop(load);
    cluster.run("bucket set b --allow z");
    cluster.await_whole_copy("b/file", "z-1");
}

#[test]
fn a_misplaced_copy_is_replaced_without_ever_going_below_the_minimum() {
    let cluster = Cluster::start("--sites a:1,b:1,c:2,d:1").with_bucket("--pin b --max-copies 2");
    let bytes = noise(2, 8 * MIB);
    cluster.put("a-1", "b/file", &bytes);
    assert_eq!(cluster.locate("b/file").bytes.into_keys().collect::<Vec<_>>(), ["a-1", "b-1"]);
    let replace = || {
        cluster.run("throttle 8MiB");
        cluster.run("bucket set b --unpin b --forbid a,b --pin c");
        eventually(
            "the banned disks to be empty",
            || cluster.node_fields("used_bytes"),
            |used| used[..2] == [0, 0] && used[4] != 0,
        );
    };
    assert_eq!(fewest_copies_during(&cluster, "b/file", replace), (2, 2));
    let location = cluster.locate("b/file");
    assert_eq!(
        [location.fraction("c-1") + location.fraction("c-2"), location.fraction("d-1")],
        [1.0, 1.0]
    );
    cluster.check("a-1", "b/file", &bytes);
}

#[test]
fn a_pinned_copy_stays_whole_wherever_the_readers_are() {
    let cluster = Cluster::start("--sites a:1,z:1 --delay 10ms")
        .with_bucket("--min-copies 1 --max-copies 1 --pin a");
    cluster.put("z-1", "b/file", &noise(3, 2 * MIB));
    let _load = cluster.load("z-1", "b/file", 40);
    cluster.await_limit("b/file", "pin");
    throughout(8, || assert_eq!(cluster.locate("b/file").fraction("a-1"), 1.0));
}

#[test]
fn a_pause_stops_optimisation_but_not_repair_and_outlasts_a_restart() {
    let mut cluster =
        Cluster::start("--sites a:1,b:1,c:1,z:1 --delay 10ms").with_bucket("--forbid z");
    cluster.put("a-1", "b/file", &noise(4, 2 * MIB));
    cluster.run("bucket create other --min-copies 1");
    cluster.put("a-1", "other/file", &noise(5, 2 * MIB));
    cluster.run("pause");
    cluster.kill("coordinator-1");
    cluster.start_daemon("coordinator-1", &[SOON_DEAD]);
    let _load = cluster.load("z-1", "other/file", 40);
    cluster.await_limit("other/file", "paused");

    let second = cluster.locate("b/file").bytes.into_keys().next_back().unwrap();
    cluster.kill(&second);
    eventually(
        "the repair",
        || cluster.locate("b/file"),
        |location| location.copies == 2 && !location.bytes.contains_key(&second),
    );
    assert_eq!(
        (cluster.locate("other/file").fraction("z-1"), cluster.moved_bytes()),
        (0.0, 2 * MIB as u64)
    );
    cluster.run("resume");
    cluster.await_whole_copy("other/file", "z-1");
}

#[test]
fn moves_never_run_ahead_of_the_throttle() {
    let cluster = Cluster::start("--sites a:1,z:1").with_bucket("--min-copies 1 --max-copies 1");
    cluster.put("a-1", "b/file", &noise(6, 8 * MIB));
    cluster.run("throttle 1MiB");
    let began = Instant::now();
    cluster.run("bucket set b --pin z");
    let within_the_limit = || {
        let moved_mib = cluster.moved_bytes() as f64 / MIB as f64;
        // A chunk is paid for after it is sent.
        assert!(
            moved_mib <= began.elapsed().as_secs_f64() + 0.25,
            "{moved_mib} MiB in {:?}",
            began.elapsed()
        );
        moved_mib
    };
    eventually("half of the move", within_the_limit, |&moved_mib| moved_mib >= 4.0);
    assert_eq!(cluster.run("throttle none"), serde_json::json!({"move_bytes_per_second": null}));
    eventually("the rest", || cluster.moved_bytes(), |&moved| moved == 8 * MIB as u64);
}
