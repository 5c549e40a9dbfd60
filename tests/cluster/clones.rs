//! Second daemons on copies of the folders of running ones.

use std::process::Stdio;

use crate::harness::*;

const REFUSAL: [&str; 2] = ["a copy of this data folder", "empty folder"];

#[test]
fn a_clone_of_a_running_node_is_refused_and_a_node_that_has_moved_is_not() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let clone = cluster.copy_folder("a-1");
    cluster.put("b-1", "b/file", &noise(1, 40_000));
    cluster.second("a-1", &clone).fails_saying(&REFUSAL);
    assert_eq!(cluster.events("a-1", "joined the cluster").len(), 1);
    cluster.put("b-1", "b/other", &noise(2, 40_000));
    assert_eq!(cluster.chunks_at("a-1").len(), 2);

    let original = cluster.daemon("a-1");
    cluster.kill("a-1");
    let _moved = cluster.second("a-1", &original.data_dir).stderr(Stdio::null()).start();
    eventually("the new address", || cluster.of_nodes("address"), |all| all[0] != original.address);
    cluster.await_reconciled();
    assert_eq!((cluster.locate("b/file").copies, cluster.moved_bytes()), (2, 0));
}

#[test]
fn a_clone_that_takes_over_from_a_frozen_node_is_repaired_and_the_original_stops() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let (clone, original) = (cluster.copy_folder("a-1"), cluster.daemon("a-1"));
    cluster.put("b-1", "b/file", &noise(1, 40_000));
    let frozen = Stopped::new(original.pid);
    let _second = cluster.second("a-1", &clone).stderr(Stdio::null()).start();
    eventually("the repair", || cluster.moved_bytes(), |&bytes| bytes == 40_000);
    drop(frozen);
    await_end(original);
    assert_ne!(cluster.of_nodes("address")[0], original.address);
}

#[test]
fn a_clone_of_a_running_coordinator_is_refused_whether_it_is_alone_or_not() {
    for options in ["--sites a:1", "--sites a:1 --coordinators 3"] {
        let cluster = Cluster::start(options).with_bucket("");
        for member in cluster.status()["coordinators"].as_array().unwrap() {
            let name = member["name"].as_str().unwrap();
            cluster.second(name, &cluster.copy_folder(name)).fails_saying(&REFUSAL);
        }
        cluster.put("a-1", "b/file", b"undisturbed");
    }
}

#[test]
fn a_clone_of_a_coordinator_that_was_down_stops_once_that_is_back() {
    let mut cluster = Cluster::start("--sites a:1 --coordinators 3").with_bucket("");
    let name = if cluster.status()["leader"] == "coordinator-1" {
        "coordinator-2"
    } else {
        "coordinator-1"
    };
    let folder = cluster.copy_folder(name);
    cluster.kill(name);
    let log = cluster.path("clone.log");
    let mut clone =
        cluster.second(name, &folder).stderr(std::fs::File::create(&log).unwrap()).start();
    let logged = || std::fs::read_to_string(&log).unwrap();
    eventually("the clone to start", logged, |log| log.contains("coordinator started"));
    cluster.put("a-1", "b/file", b"before");
    cluster.revive(name, &[]);
    eventually("the clone to stop", || clone.0.try_wait().unwrap(), Option::is_some);
    assert!(logged().contains(REFUSAL[0]), "{}", logged());
    cluster.put("a-1", "b/file", b"after");
}
