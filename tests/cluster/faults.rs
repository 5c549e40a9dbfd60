//! Processes that are killed or frozen, and disks that are damaged.

use std::{
    fs,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    time::Instant,
};

use crate::harness::*;

/// The files are large, small and empty, and lie in several groups.
fn assorted_files() -> Vec<(String, Vec<u8>)> {
    let sizes = [0, 1, 5000, 100_000, MIB, 3 * MIB + 17, 9 * MIB];
    (0..14)
        .map(|index| {
            (format!("b/{}/{index}", index % 3), noise(index as u64, sizes[index % sizes.len()]))
        })
        .collect()
}

#[test]
fn after_a_node_is_killed_every_file_is_readable_and_copies_return_to_the_minimum() {
    let mut cluster =
        Cluster::start_with("--sites east:2,north:1,west:1", &[SOON_DEAD]).with_bucket("");
    let files = assorted_files();
    files.iter().for_each(|(path, bytes)| cluster.put("north-1", path, bytes));
    cluster.kill("north-1");
    files.iter().for_each(|(path, bytes)| cluster.check("west-1", path, bytes));
    cluster.put("east-1", "b/0/meanwhile", b"written with a node down");

    let locations =
        |cluster: &Cluster| files.iter().map(|(path, _)| cluster.locate(path)).collect::<Vec<_>>();
    let is_repaired =
        |location: &Location| location.copies == 2 && !location.bytes.contains_key("north-1");
    let repaired =
        eventually("the repair", || locations(&cluster), |all| all.iter().all(is_repaired));
    assert!(
        repaired.iter().all(|location| location.size == 0 || location.fraction("west-1") == 1.0),
        "both copies are in one site"
    );
    assert_eq!(cluster.await_convergence()["chunks_below_minimum"], 0);
    for message in ["node failed", "copies decided", "copies below minimum", "repair complete"] {
        cluster.await_event("coordinator-1", message);
    }

    cluster.start_daemon("north-1", &[]);
    eventually(
        "its surplus to be reclaimed",
        || cluster.node_fields("used_bytes"),
        |used| used[2] == 0,
    );
    assert_eq!(locations(&cluster), repaired);
    // The new copies are real: they alone can serve.
    cluster.kill("east-1");
    cluster.kill("east-2");
    files.iter().for_each(|(path, bytes)| cluster.check("north-1", path, bytes));
}

#[test]
fn after_everything_is_killed_amid_writes_every_acknowledged_one_is_there() {
    let mut cluster = Cluster::start("--sites east:2,west:1").with_bucket("");
    let contents = |index: u64| noise(index, [300, 70_000, 1_200_000][index as usize % 3]);
    let (mut acknowledged, next) = (Vec::new(), AtomicU64::new(0));
    cluster.put("east-1", "b/deleted", b"gone");
    for is_first_crash in [true, false] {
        let (crashed, successes) = (AtomicBool::new(false), AtomicU64::new(0));
        let began = Instant::now();
        let write = |node: &str| {
            let mut acknowledged = Vec::new();
            // The deadline ends the writers if the test fails before the crash.
            while !crashed.load(SeqCst) && began.elapsed() < 2 * DEADLINE {
                let index = next.fetch_add(1, SeqCst);
                let output =
                    cluster.at(node, &["put", "-", &format!("b/{index}")]).feed(&contents(index));
                if output.status.success() {
                    acknowledged.push(index);
                    successes.fetch_add(1, SeqCst);
                }
            }
            acknowledged
        };
        std::thread::scope(|scope| {
            let writers =
                ["east-1", "east-2", "west-1"].map(|node| scope.spawn(move || write(node)));
            eventually("some writes", || successes.load(SeqCst), |&count| count > 40);
            if is_first_crash {
                cluster.ask(&["rm", "b/deleted"]).succeeds();
            }
            cluster.crash();
            crashed.store(true, SeqCst);
            acknowledged.extend(writers.into_iter().flat_map(|writer| writer.join().unwrap()));
        });
        cluster.restart();
    }

    assert!(acknowledged.len() > 60);
    for index in 0..next.load(SeqCst) {
        let read = cluster.ask(&["get", &format!("b/{index}"), "-"]).feed(b"");
        let is_absent = String::from_utf8_lossy(&read.stderr).contains("there is no file");
        assert!(
            read.stdout == contents(index) || is_absent && !acknowledged.contains(&index),
            "write {index} is damaged or lost"
        );
    }
    cluster.ask(&["get", "b/deleted", "-"]).fails_saying(&["no file b/deleted"]);
}

#[test]
fn a_node_whose_disk_was_wiped_comes_back_and_is_filled_again() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/file", &noise(2, 2 * MIB));
    cluster.kill("a-1");
    fs::remove_dir_all(&cluster.daemon("a-1").data_dir).unwrap();
    cluster.start_daemon("a-1", &[]);
    cluster.await_copies("b/file", 2);
    assert_eq!(cluster.node_fields("health"), ["up", "up"]);
    cluster.kill("b-1");
    cluster.check("a-1", "b/file", &noise(2, 2 * MIB));
}

#[test]
fn an_empty_catalog_turns_nodes_away_and_deletes_nothing() {
    let mut cluster = Cluster::start("--sites a:1").with_bucket("");
    cluster.put("a-1", "b/file", &noise(3, 2 * MIB));
    cluster.kill("a-1");
    cluster.kill("coordinator-1");
    let catalog = cluster.daemon("coordinator-1").data_dir.clone();
    fs::rename(&catalog, cluster.path("kept")).unwrap();
    cluster.start_daemon("coordinator-1", &[]);
    cluster.daemon("a-1").command().fails_saying(&["belongs to another cluster"]);

    cluster.kill("coordinator-1");
    fs::remove_dir_all(&catalog).unwrap();
    fs::rename(cluster.path("kept"), catalog).unwrap();
    cluster.start_daemon("coordinator-1", &[]);
    cluster.start_daemon("a-1", &[]);
    cluster.check("a-1", "b/file", &noise(3, 2 * MIB));
}
