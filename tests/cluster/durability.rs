//! Lifetime targets, and what the cluster learns from failures.

use serde_json::Value;

use crate::harness::*;

const FIVE: &str = "--sites a:1,b:1,c:1,d:1,e:1";

fn await_death(cluster: &Cluster, node: &str) {
    cluster.kill(node);
    let health = || {
        cluster.status()["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .find(|status| status["name"] == node)
            .unwrap()["health"]
            .clone()
    };
    eventually("the node to be declared dead", health, |health| *health == "dead");
}

fn bucket(cluster: &Cluster) -> Value {
    cluster.status()["buckets"][0].clone()
}

#[test]
fn a_longer_lifetime_or_a_higher_failure_rate_adds_copies() {
    let mut cluster = Cluster::start(FIVE).with_bucket("--lifetime 10000y");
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
    eventually("a third copy", || cluster.locate("b/file").copies, |&copies| copies == 3);
    assert_eq!(cluster.limits("b/file"), ["lifetime"]);
    eventually(
        "a measured speed",
        || cluster.status()["assumptions"].clone(),
        |assumed| assumed["repair_speed_measured"] == true,
    );

    let hopeless = cluster.run("bucket set b --lifetime 1e60y --max-copies 3");
    assert!(hopeless["lifetime_unmet"].as_str().unwrap().contains("maximum of 3"), "{hopeless}");
    assert!(
        String::from_utf8(cluster.ask(&["status"]).succeeds())
            .unwrap()
            .contains("The lifetime of b cannot be met")
    );
    cluster.run("bucket set b --lifetime 10000y --max-copies 2");
    eventually("two copies again", || cluster.locate("b/file").copies, |&copies| copies == 2);

    cluster.run("bucket set b --max-copies 7");
    cluster.kill("coordinator-1");
    cluster.revive(
        "coordinator-1",
        &[("ISOBAR_COORDINATOR_PLACEMENT__TIME_BETWEEN_FAILURES", "2days")],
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
    let mut cluster = Cluster::start("--sites a:1,b:2");
    let years_between_losses = |cluster: &Cluster| {
        cluster.status()["assumptions"]["years_between_losses"].as_f64().unwrap()
    };
    let at_first = years_between_losses(&cluster);
    await_death(&cluster, "a-1");
    cluster.revive("a-1", &[]);
    let after_outage = years_between_losses(&cluster);
    await_death(&cluster, "a-1");
    std::fs::remove_dir_all(&cluster.daemon("a-1").data_dir).unwrap();
    cluster.revive("a-1", &[]);
    assert!(years_between_losses(&cluster) < after_outage / 2.0 && after_outage < at_first);

    cluster.crash();
    cluster.restart();
    let nodes = cluster.of_nodes("reliability");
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

    for _flap in 0..3 {
        await_death(&cluster, "a-1");
        eventually("two live copies", || cluster.locate("b/file").copies, |&copies| copies == 2);
        cluster.revive("a-1", &[]);
        eventually(
            "its chunks to count again",
            || cluster.locate("b/file").fraction("a-1"),
            |&held| held == 1.0,
        );
        throughout(3, || assert_eq!(cluster.locate("b/file").copies, 3));
    }
    assert_eq!(cluster.moved_bytes(), bytes.len() as u64);
    cluster.check("a-1", "b/file", &bytes);
}

#[test]
fn a_repair_takes_nothing_from_the_survivors_and_a_returning_node_gives_up_only_the_surplus() {
    let mut cluster = Cluster::start("--sites a:1,b:1,c:1,d:1").with_bucket("--min-copies 3");
    cluster.put("a-1", "b/file", &noise(3, 8 * MIB));
    let repair = || {
        await_death(&cluster, "a-1");
        eventually("the repair", || cluster.locate("b/file").copies, |&copies| copies == 3);
    };
    assert_eq!(cluster.fewest_copies_during("b/file", repair), (2, 3));
    cluster.revive("a-1", &[]);
    let tidy = || {
        drop(eventually(
            "the surplus to go",
            || cluster.chunk_files(),
            |chunks| chunks.values().all(|&count| count <= 3),
        ))
    };
    assert_eq!(cluster.fewest_copies_during("b/file", tidy), (3, 3));
}
