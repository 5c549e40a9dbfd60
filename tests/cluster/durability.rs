//! Lifetime targets, and what the cluster learns from failures.

use serde_json::Value;

use crate::harness::*;

const FIVE: &str = "--sites a:1,b:1,c:1,d:1,e:1";

fn bucket(cluster: &Cluster) -> Value {
    cluster.status()["buckets"][0].clone()
}

#[test]
fn a_longer_lifetime_or_a_higher_failure_rate_adds_copies() {
    // The wait for a silent node is part of the time to repair, and so of the lifetime.
    let repair_delay = dead_after("1m");
    let mut cluster = Cluster::start_with(FIVE, &[repair_delay]).with_bucket("--lifetime 10000y");
    cluster.put("a-1", "b/file", &noise(1, 2 * MIB));
    assert_eq!(cluster.locate("b/file").copies, 2);
    let two = bucket(&cluster);
    assert_eq!(two["holder_sets"], 10.0, "32 chunks can lie on every pair of five nodes");
    let years = two["expected_lifetime_years"].as_f64().unwrap();
    assert!(
        years > 1e4
            && (two["loss_probability_per_year"].as_f64().unwrap() * years - 1.0).abs() < 1e-3,
        "{two}"
    );

    assert_eq!(
        cluster.run(&format!("bucket set b --lifetime {}y", 100.0 * years))["min_copies"],
        3
    );
    cluster.await_copies("b/file", 3);
    assert_eq!(cluster.limits("b/file"), ["lifetime"]);
    eventually(
        "a measured speed",
        || cluster.status()["assumptions"].clone(),
        |assumed| assumed["repair_speed_measured"] == true,
    );

    let unreachable = cluster.run("bucket set b --lifetime 1e60y --max-copies 3");
    assert!(
        unreachable["lifetime_unmet"].as_str().unwrap().contains("maximum of 3"),
        "{unreachable}"
    );
    assert!(
        String::from_utf8(cluster.ask(&["status"]).succeeds())
            .unwrap()
            .contains("The lifetime of b cannot be met")
    );
    cluster.run("bucket set b --lifetime 10000y --max-copies 2");
    cluster.await_copies("b/file", 2);

    cluster.run("bucket set b --max-copies 7");
    cluster.kill("coordinator-1");
    cluster.start_daemon(
        "coordinator-1",
        &[("ISOBAR_COORDINATOR_PLACEMENT__TIME_BETWEEN_FAILURES", "2days"), repair_delay],
    );
    eventually(
        "more copies for more failures",
        || cluster.locate("b/file").copies,
        |&copies| copies >= 3,
    );
    assert_eq!(bucket(&cluster)["min_copies"], 3);
}

#[test]
fn outages_and_losses_are_told_apart_and_remembered_across_restarts() {
    let mut cluster = Cluster::start_with("--sites a:1,b:2", &[SOON_DEAD]);
    let years_between_losses = |cluster: &Cluster| {
        cluster.status()["assumptions"]["years_between_losses"].as_f64().unwrap()
    };
    let at_first = years_between_losses(&cluster);
    cluster.kill_and_await_death("a-1");
    cluster.start_daemon("a-1", &[]);
    let after_outage = years_between_losses(&cluster);
    cluster.kill_and_await_death("a-1");
    std::fs::remove_dir_all(&cluster.daemon("a-1").data_dir).unwrap();
    cluster.start_daemon("a-1", &[]);
    assert!(years_between_losses(&cluster) < after_outage / 2.0 && after_outage < at_first);

    cluster.crash();
    cluster.restart();
    let nodes = cluster.node_fields("reliability");
    let counts =
        |field: &str| nodes.iter().map(|node| node[field].as_u64().unwrap()).collect::<Vec<_>>();
    assert_eq!([counts("outages"), counts("losses")], [[2, 0, 0], [1, 0, 0]]);
    assert!(
        nodes[0]["days_between_failures"].as_f64() < nodes[1]["days_between_failures"].as_f64()
    );
    assert!(nodes[0]["typical_outage_hours"].as_f64() < Some(0.1), "its outages took seconds");
    let sites = &cluster.status()["sites"];
    assert!(sites["a"]["outages"] == 2 && sites["b"]["outages"] == 0, "{sites}");
}

#[test]
fn a_reboot_copies_nothing_and_a_flapping_node_is_replaced_only_once() {
    // With two sites, every return of `a-1` draws the second copy back to it.
    let mut cluster = Cluster::start("--sites a:1,b:2").with_bucket("");
    let bytes = noise(2, 4 * MIB);
    cluster.put("a-1", "b/file", &bytes);
    cluster.reconfigure("a-1", "max_rate", "1000");
    assert_eq!(cluster.await_convergence()["moved_bytes"], 0);

    cluster.kill("coordinator-1");
    cluster.start_daemon("coordinator-1", &[SOON_DEAD]);
    cluster.await_links();

    for _flap in 0..3 {
        cluster.kill_and_await_death("a-1");
        cluster.await_copies("b/file", 2);
        cluster.start_daemon("a-1", &[]);
        cluster.await_whole_copy("b/file", "a-1");
        throughout(3, || assert_eq!(cluster.locate("b/file").copies, 3));
    }
    assert_eq!(cluster.moved_bytes(), bytes.len() as u64);
    cluster.check("a-1", "b/file", &bytes);
}

#[test]
fn a_repair_takes_nothing_from_the_survivors_and_a_returning_node_gives_up_only_the_surplus() {
    let mut cluster =
        Cluster::start_with("--sites a:1,b:1,c:1,d:1", &[SOON_DEAD]).with_bucket("--min-copies 3");
    cluster.put("a-1", "b/file", &noise(3, 8 * MIB));
    let repair = || {
        cluster.kill_and_await_death("a-1");
        cluster.await_copies("b/file", 3);
    };
    assert_eq!(fewest_copies_during(&cluster, "b/file", repair), (2, 3));
    cluster.start_daemon("a-1", &[]);
    let tidy = || {
        drop(eventually(
            "the surplus to go",
            || cluster.chunk_files(),
            |chunks| chunks.values().all(|&count| count <= 3),
        ))
    };
    assert_eq!(fewest_copies_during(&cluster, "b/file", tidy), (3, 3));
}
