//! A second daemon starts on a copy of the folder of a running one.

use std::process::Stdio;

use crate::harness::*;

const REFUSAL: [&str; 2] = ["a copy of this data folder", "empty folder"];

#[test]
fn a_clone_of_a_running_node_is_refused_and_a_node_that_has_moved_is_not() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let clone = cluster.daemon("a-1").copy_folder();
    cluster.put("b-1", "b/file", &noise(1, 40_000));
    cluster.daemon("a-1").clone_command(&clone).fails_saying(&REFUSAL);
    assert_eq!(cluster.events("a-1", "joined the cluster").len(), 1);
    cluster.put("b-1", "b/other", &noise(2, 40_000));
    assert_eq!(cluster.chunks_at("a-1").len(), 2);

    let original = cluster.daemon("a-1");
    cluster.kill("a-1");
    let _moved =
        cluster.daemon("a-1").clone_command(&original.data_dir).stderr(Stdio::null()).start();
    eventually(
        "the new address",
        || cluster.node_fields("address"),
        |all| all[0] != original.address,
    );
    cluster.await_reconciled();
    assert_eq!((cluster.locate("b/file").copies, cluster.moved_bytes()), (2, 0));
}

#[test]
fn a_clone_that_takes_over_from_a_frozen_node_is_repaired_and_the_original_stops() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let (clone, original) = (cluster.daemon("a-1").copy_folder(), cluster.daemon("a-1"));
    cluster.put("b-1", "b/file", &noise(1, 40_000));
    let frozen = original.freeze();
    let _second = cluster.daemon("a-1").clone_command(&clone).stderr(Stdio::null()).start();
    eventually("the repair", || cluster.moved_bytes(), |&bytes| bytes == 40_000);
    drop(frozen);
    original.await_end();
    assert_ne!(cluster.node_fields("address")[0], original.address);
}

#[test]
fn a_clone_of_a_running_coordinator_is_refused_whether_it_is_alone_or_not() {
    for options in ["--sites a:1", "--sites a:1 --coordinators 3"] {
        let cluster = Cluster::start(options).with_bucket("");
        for member in cluster.status()["coordinators"].as_array().unwrap() {
            let name = member["name"].as_str().unwrap();
            cluster
                .daemon(name)
                .clone_command(&cluster.daemon(name).copy_folder())
                .fails_saying(&REFUSAL);
        }
        cluster.put("a-1", "b/file", b"undisturbed");
    }
}

#[test]
fn a_clone_of_a_coordinator_that_was_down_stops_once_that_is_back() {
    let mut cluster = Cluster::start("--sites a:1 --coordinators 3").with_bucket("");
    let name = if cluster.leader() == "coordinator-1" { "coordinator-2" } else { "coordinator-1" };
    let folder = cluster.daemon(name).copy_folder();
    cluster.kill(name);
    let log = cluster.path("clone.log");
    let mut clone = cluster
        .daemon(name)
        .clone_command(&folder)
        .stderr(std::fs::File::create(&log).unwrap())
        .start();
    let logged = || std::fs::read_to_string(&log).unwrap();
    eventually("the clone to start", logged, |log| log.contains("coordinator started"));
    cluster.put_during_election("a-1", "b/file", b"before");
    cluster.start_daemon(name, &[]);
    eventually("the clone to stop", || clone.0.try_wait().unwrap(), Option::is_some);
    assert!(logged().contains(REFUSAL[0]), "{}", logged());
    cluster.put("a-1", "b/file", b"after");
}
