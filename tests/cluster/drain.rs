//! Nodes joining a running cluster, and leaving it.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
};

use crate::harness::*;

#[test]
fn a_new_node_takes_new_writes_and_draws_what_is_read_at_it() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/old", &noise(1, 2 * MIB));
    cluster.add_node("a-2", "a");
    cluster.add_node("c-1", "c");
    cluster.put("a-1", "b/new", &noise(2, 2 * MIB));
    assert_eq!(cluster.locate("b/new").fraction("a-2"), 0.5);
    let _load = cluster.load("c-1", "b/old", 25);
    cluster.await_whole_copy("b/old", "c-1");
}

#[test]
fn a_node_is_drained_under_writes_and_deletes_and_can_never_return() {
    let mut cluster = Cluster::start("--sites a:1,b:2,c:1").with_bucket("");
    let watched = noise(0, 8 * MIB);
    cluster.put("a-1", "b/watched", &watched);
    let dry_run = cluster.run("drain a-1 --dry-run");
    assert_eq!(
        [&dry_run["held_bytes"], &dry_run["move_bytes"]],
        [watched.len(); 2].map(serde_json::Value::from).each_ref()
    );
    assert!(dry_run["fits"] == true && cluster.node_fields("draining") == [false; 4]);

    let (is_drained, steps_done) = (AtomicBool::new(false), AtomicU64::new(0));
    let mut expected = BTreeMap::new();
    let churn = || {
        for step in (1..).take_while(|_| !is_drained.load(SeqCst)) {
            let (path, node) =
                (format!("b/{}/{}", step % 2, step % 11), ["b-1", "c-1"][step as usize % 2]);
            if step % 3 == 0 && expected.remove(&path).is_some() {
                cluster.at(node, &["rm", &path]).succeeds();
            } else {
                let bytes = expected
                    .entry(path.clone())
                    .insert_entry(noise(step, [900, 1_100_000][step as usize / 2 % 2]));
                cluster.put(node, &path, bytes.get());
            }
            steps_done.store(step, SeqCst);
        }
    };
    let drain = || {
        std::thread::scope(|scope| {
            let churn = scope.spawn(churn);
            let is_under_way = || churn.is_finished() || steps_done.load(SeqCst) > 3;
            eventually("some writes", is_under_way, |&is_under_way| is_under_way);
            cluster.ask(&["throttle", "4MiB"]).feed(b"");
            // The command goes through the very node that is leaving.
            let drained = cluster.at("a-1", &["drain", "a-1", "--wait"]).feed(b"");
            is_drained.store(true, SeqCst);
            assert!(drained.status.success(), "{drained:?}");
        });
    };
    assert_eq!(fewest_copies_during(&cluster, "b/watched", drain), (2, 2));
    assert_eq!(cluster.node_fields("name"), ["b-1", "b-2", "c-1"]);

    cluster.daemon("a-1").await_end();
    let again = cluster.daemon("a-1").command().feed(b"");
    assert!(
        again.status.code() == Some(3)
            && String::from_utf8_lossy(&again.stderr).contains("drained and removed"),
        "{again:?}"
    );
    cluster.restart();
    assert_eq!(cluster.node_fields("name"), ["b-1", "b-2", "c-1"]);
    assert!(expected.len() > 3);
    for (path, bytes) in expected.iter().chain([(&"b/watched".into(), &watched)]) {
        cluster.check("b-2", path, bytes);
        assert_eq!(cluster.locate(path).copies, 2);
    }
}

#[test]
fn a_drain_that_cannot_finish_is_refused_and_one_under_way_can_be_cancelled() {
    let mut cluster = Cluster::start("--sites a:1,b:1,c:1").with_bucket("--pin a,b");
    cluster.put("a-1", "b/file", &noise(3, 8 * MIB));
    cluster.refuses("drain a-1", &["a-1 cannot be drained", "pinned to a"]);
    cluster.run("bucket set b --unpin a,b");
    cluster.reconfigure("c-1", "capacity", "6MiB");
    cluster.refuses("drain a-1 --wait", &["no room for 2.2 MiB"]);
    let dry_run = cluster.ask(&["drain", "a-1", "--dry-run", "--json"]).feed(b"");
    assert!(
        !dry_run.status.success()
            && String::from_utf8_lossy(&dry_run.stdout).contains(r#""fits": false"#)
    );

    cluster.reconfigure("c-1", "capacity", "1GiB");
    cluster.run("throttle 256KiB");
    cluster.run("drain a-1");
    cluster.refuses("drain b-1", &["with a-1 draining too", "needs 2 live nodes and would have 1"]);
    eventually("the drain to be under way", || cluster.moved_bytes(), |&moved| moved > 0);
    cluster.run("drain a-1 --cancel");
    cluster.run("throttle none");
    cluster.await_convergence();
    assert!(cluster.node_fields("draining") == [false; 3] && cluster.locate("b/file").copies == 2);
    cluster.put("a-1", "b/after", b"welcome again");
    assert_eq!(cluster.locate("b/after").fraction("a-1"), 1.0);
}

#[test]
fn a_dead_node_can_be_removed_unless_it_has_the_only_copy() {
    let cluster = Cluster::start_with("--sites a:1,b:1,c:1", &[SOON_DEAD]).with_bucket("");
    cluster.run("bucket create single --min-copies 1");
    cluster.put("a-1", "b/file", &noise(4, 2 * MIB));
    cluster.put("a-1", "single/file", b"only here");
    cluster.kill_and_await_death("a-1");
    eventually(
        "the loss to be named",
        || cluster.status()["unreadable_groups"].clone(),
        |groups| *groups == serde_json::json!(["single/"]),
    );
    cluster.refuses("drain a-1", &["no live copy", "bring their node back"]);
    cluster.run("rm single/file");
    cluster.run("drain a-1 --wait");
    assert!(cluster.node_fields("name") == ["b-1", "c-1"] && cluster.locate("b/file").copies == 2);
}
