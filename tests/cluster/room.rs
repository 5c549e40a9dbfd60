//! Disks that are too small for everything that wants to be on them.

use std::fs;

use crate::harness::*;

/// A group that found no room is tried again after half of this time.
const RETRY_FOR_ROOM: (&str, &str) = dead_after("20s");

fn holds(cluster: &Cluster, node: &str, path: &str) -> f64 {
    cluster.locate(path).fraction(node)
}

/// Stores `files` of 8 MiB at `a`. The far site `z` has room for 12 MiB.
fn with_a_small_far_site(files: &[&str], environment: &[(&str, &str)]) -> Cluster {
    let environment = [environment, &[RETRY_FOR_ROOM]].concat();
    let mut cluster = Cluster::start_with("--sites a:1,z:1 --delay 20ms", &environment)
        .with_bucket("--min-copies 1 --pin a");
    cluster.reconfigure("z-1", "capacity", "12MiB");
    for (seed, path) in (0..).zip(files) {
        cluster.put("a-1", path, &noise(seed, 8 * MIB));
    }
    cluster
}

#[test]
fn with_room_for_one_of_two_hot_groups_the_one_that_saves_more_gets_it() {
    let cluster = with_a_small_far_site(&["b/warm", "b/hot"], &[]);
    let _warm = cluster.load("z-1", "b/warm", 10);
    cluster.await_whole_copy("b/warm", "z-1");
    let _hot = cluster.load("z-1", "b/hot", 50);
    let at_z = || ["b/warm", "b/hot"].map(|path| holds(&cluster, "z-1", path));
    eventually("the hotter to take its place", at_z, |&held| held == [0.0, 1.0]);
    assert_eq!(cluster.reasons("b/warm")[1..], ["another group saves more with the room"]);

    cluster.await_limit("b/warm", "room");
    eventually(
        "the loser to be counted",
        || cluster.status()["groups_short_of_room"].clone(),
        |count| *count == 1,
    );
    throughout(8, || assert_eq!(at_z(), [0.0, 1.0]));
}

#[test]
fn a_longest_wait_wins_the_room_from_a_group_that_would_save_more() {
    let cluster = with_a_small_far_site(&["b/hot"], &[]);
    cluster.run("bucket create quick --min-copies 1 --pin a --max-wait 20ms");
    cluster.put("a-1", "quick/file", &noise(9, 8 * MIB));
    let _hot = cluster.load("z-1", "b/hot", 50);
    cluster.await_whole_copy("b/hot", "z-1");
    let _light = cluster.load("z-1", "quick/file", 5);
    eventually(
        "the rule to win",
        || ["b/hot", "quick/file"].map(|path| holds(&cluster, "z-1", path)),
        |&held| held == [0.0, 1.0],
    );
    assert_eq!(cluster.reasons("quick/file"), ["readers wait longer than the bucket allows"]);
}

#[test]
fn an_optional_copy_makes_way_for_a_write_that_needs_its_room() {
    // A write waits two leases for room to be made.
    let cluster = with_a_small_far_site(&["b/hot"], &[LONG_LEASE]);
    let _hot = cluster.load("z-1", "b/hot", 25);
    cluster.await_whole_copy("b/hot", "z-1");
    cluster.run("bucket create growing --min-copies 2");
    let bytes = noise(5, 9 * MIB);
    cluster.put("a-1", "growing/file", &bytes);
    assert_eq!(
        [holds(&cluster, "z-1", "growing/file"), holds(&cluster, "z-1", "b/hot")],
        [1.0, 0.0]
    );
    assert_eq!(cluster.reasons("b/hot")[1..], ["new writes need the room"]);
    cluster.check("z-1", "growing/file", &bytes);
}

#[test]
fn shares_stop_at_the_room_that_a_reader_has() {
    let mut cluster = Cluster::start_with("--sites a:1,z:1 --delay 20ms", &[RETRY_FOR_ROOM])
        .with_bucket("--min-copies 1 --max-copies 1");
    cluster.reconfigure("z-1", "capacity", "8MiB");
    cluster.put("a-1", "b/file", &noise(1, 16 * MIB));
    let _load = cluster.load("z-1", "b/file", 25);
    eventually("as much as fits", || holds(&cluster, "z-1", "b/file"), |&held| held > 0.4);
    cluster.await_convergence();
    assert!(cluster.run("where b/file")["target"][0]["shares"]["z-1"].as_f64() <= Some(0.5));
    assert!(cluster.events("z-1", "chunks could not be moved here").is_empty());
}

#[test]
fn a_node_that_is_99_percent_full_receives_nothing() {
    let mut cluster =
        Cluster::start_with("--sites a:1,b:1,z:1 --delay 10ms", &[RETRY_FOR_ROOM]).with_bucket("");
    cluster.run("bucket create filler --min-copies 1 --max-copies 1 --pin z");
    cluster.put("z-1", "filler/file", &noise(1, 99 * MIB / 4));
    cluster.reconfigure("z-1", "capacity", "25MiB");
    let filler =
        eventually("its report", || cluster.node_fields("used_bytes").remove(2), |used| *used != 0);

    // Each would fit in the last hundredth.
    for index in 0..5 {
        cluster.put("z-1", &format!("b/small/{index}"), &noise(index, 20_000));
    }
    let _load = cluster.load("z-1", "b/small/0", 25);
    eventually(
        "the planner to want a copy there",
        || cluster.status()["groups_short_of_room"].clone(),
        |count| *count == 1,
    );
    throughout(6, || assert_eq!(cluster.node_fields("used_bytes")[2], filler));
    assert_eq!(cluster.locate("b/small/0").copies, 2);
}

#[test]
fn a_filling_cluster_forecasts_it_then_refuses_writes_while_reads_and_deletes_work() {
    // A write waits two leases for the room of a deleted file.
    let cluster =
        Cluster::start_with("--sites a:1,b:1 --capacity 16MiB", &[LONG_LEASE]).with_bucket("");
    assert!(cluster.node_fields("seconds_until_full").iter().all(|forecast| forecast.is_null()));
    let bytes = noise(1, 3 * MIB);
    (0..3).for_each(|index| cluster.put("a-1", &format!("b/{index}"), &bytes));
    let is_budgeted = |node: &serde_json::Value| {
        node["seconds_until_full"].is_number()
            && node["allotted_bytes"]["b"].is_number()
            && node["reserved_bytes"] != 0
    };
    eventually("a forecast and a budget", || cluster.status()["nodes"][0].clone(), is_budgeted);
    (3..5).for_each(|index| cluster.put("a-1", &format!("b/{index}"), &bytes));

    fs::write(cluster.path("more"), &bytes).unwrap();
    cluster.refuses("put more b/0", &["no room is left", "delete files or add a node"]);
    cluster.check("b-1", "b/0", &bytes);
    cluster.run("rm b/1");
    cluster.run("put more b/more");
    cluster.check("a-1", "b/more", &bytes);
}
