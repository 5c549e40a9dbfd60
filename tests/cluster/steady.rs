//! Demand that is steady but random must not keep data moving.

use std::fs;

use crate::harness::*;

/// `isobar local` remembers demand for this long. Each rate is estimated a last time at its end.
const MEMORY_SECONDS: u64 = 45;

/// The rarest reads begin a few seconds late, and a move that follows their last estimate waits 2 s.
const LAST_MOVE_SECONDS: u64 = 8;

/// Stores `files` of `size` in `folders`, reads them at uneven rates at uneven sites, and
/// watches once all has settled.
fn check(files: usize, folders: usize, size: usize) {
    let cluster = Cluster::start("--sites a:3,b:1,c:2 --delay 15ms --max-rate 200")
        .with_round_trips("30ms")
        .with_bucket("--max-copies 2");
    let paths = Vec::from_iter((0..files).map(|index| format!("b/{}/{index}", index % folders)));
    for (index, path) in paths.iter().enumerate() {
        let path = cluster.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, noise(index as u64, size)).unwrap();
    }
    cluster.at("a-1", &["put", "-r", "b", "b"]).succeeds();
    let _loads = [("a-2", 12), ("b-1", 30), ("c-1", 18), ("c-2", 6)]
        .map(|(node, rate)| cluster.load_files(node, paths.clone(), size as u64, rate));

    throughout(MEMORY_SECONDS + LAST_MOVE_SECONDS, || {
        assert_eq!(cluster.status()["chunks_below_minimum"], 0)
    });
    eventually("data to follow its readers", || cluster.moved_bytes(), |&moved| moved > 0);
    let settled = cluster.await_convergence()["moved_bytes"].as_u64().unwrap();
    throughout(30, || {
        let moved = cluster.moved_bytes() - settled;
        assert!(moved < (files * size / 100) as u64, "{moved} bytes moved after settling");
    });
    println!(
        "{files} files: {settled} bytes moved to settle, and {} after",
        cluster.moved_bytes() - settled
    );
}

#[test]
fn three_large_files_come_to_rest() {
    check(3, 3, 8 * MIB);
}

#[test]
fn three_thousand_small_files_come_to_rest() {
    check(3000, 6, 8000);
}
