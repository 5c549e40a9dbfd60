//! Demand that is steady but random must not keep data moving.

use std::{fs, process::Stdio};

use crate::harness::*;

/// Stores `files` of `size` in `folders`, reads them at uneven rates at uneven sites, and watches once all has settled.
fn check(files: usize, folders: usize, size: usize) {
    let cluster = Cluster::start("--sites a:3,b:1,c:2 --delay 15ms --max-rate 200")
        .with_bucket("--max-copies 2");
    for index in 0..files {
        let path = cluster.path(format!("in/{}/{index}", index % folders));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, noise(index as u64, size)).unwrap();
    }
    cluster.at("a-1", &["put", "-r", "in", "b"]).succeeds();
    let _loads = [("a-2", "12"), ("b-1", "30"), ("c-1", "18"), ("c-2", "6")].map(|(node, rate)| {
        cluster
            .at(node, &["load", "-r", "b", "--duration", "10m", "--rate", rate])
            .stdout(Stdio::null())
            .start()
    });

    eventually("data to follow its readers", || cluster.moved_bytes(), |&moved| moved > 0);
    // Estimates sharpen for as long as demand is remembered, which here is 45 s.
    throughout(45, || assert_eq!(cluster.status()["chunks_below_minimum"], 0));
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
