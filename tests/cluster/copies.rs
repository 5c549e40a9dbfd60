//! How many copies there are, and where: the coordinator's decisions.

use crate::harness::*;

/// Starts three sites, of which `c` draws a second copy by reading. The reads at `a` go on.
fn with_a_copy_drawn_to_c(environment: &[(&str, &str)]) -> (Cluster, Load) {
    let cluster = Cluster::start_with("--sites a:1,b:1,c:1 --delay 10ms", environment)
        .with_bucket("--min-copies 1");
    cluster.put("a-1", "b/file", &noise(1, 2 * MIB));
    let at_home = cluster.load("a-1", "b/file", 25);
    // If only the reads at `c` were known, the one copy would move there.
    let reads_at_home = || cluster.run("explain b/file")["demand"]["a"]["reads"].as_f64();
    eventually("the reads at home to be known", reads_at_home, |&reads| reads > Some(0.0));
    let _away = cluster.load("c-1", "b/file", 25);
    eventually(
        "a second copy",
        || cluster.locate("b/file"),
        |location| location.copies == 2 && location.fraction("c-1") == 1.0,
    );
    assert_eq!(cluster.reasons("b/file"), ["reads repay another copy"]);
    (cluster, at_home)
}

#[test]
fn a_copy_that_reads_have_drawn_goes_when_it_is_idle() {
    let (cluster, _load) =
        with_a_copy_drawn_to_c(&[("ISOBAR_COORDINATOR_PLACEMENT__MEMORY", "8s")]);
    let location = eventually(
        "the idle copy to go",
        || cluster.locate("b/file"),
        |location| location.copies == 1,
    );
    assert_eq!(location.fraction("a-1"), 1.0);
    assert_eq!(cluster.reasons("b/file")[1..], ["reads no longer repay the copy's storage"]);
}

#[test]
fn a_copy_that_reads_have_drawn_goes_when_writes_outweigh_them() {
    let (cluster, _load) = with_a_copy_drawn_to_c(&[]);
    // The reads are few enough that even a busy machine writes fast enough to outweigh them.
    let _still_reading = cluster.load("c-1", "b/file", 2);
    let mut version = 0;
    let write_and_look = || {
        version += 1;
        cluster.put("a-1", "b/file", &noise(version, 2 * MIB));
        let start = cluster.at("c-1", &["get", "b/file", "-", "--length", "64"]).succeeds();
        assert_eq!(start, noise(version, 64), "a cached record outlived a write");
        cluster.locate("b/file")
    };
    eventually("the copy to go", write_and_look, |location| {
        location.copies == 1 && location.fraction("a-1") == 1.0
    });
    assert_eq!(cluster.reasons("b/file")[1..], ["writes cost more than the copy saves"]);
}

#[test]
fn the_minimum_is_one_on_one_node_and_two_once_there_is_a_second() {
    let mut cluster = Cluster::start("--sites a:1").with_bucket("");
    cluster.put("a-1", "b/file", b"alone");
    assert_eq!(cluster.locate("b/file").copies, 1);
    cluster.crash();
    cluster.restart_with("--sites a:2", &[]);
    cluster.await_copies("b/file", 2);
}

#[test]
fn copies_follow_a_change_of_rules_and_lie_in_different_sites() {
    let cluster = Cluster::start("--sites a:2,b:1,c:1").with_bucket("");
    cluster.put("a-1", "b/file", &noise(2, 4 * MIB));
    let at_site_a = |location: &Location| location.fraction("a-1") + location.fraction("a-2");
    let first = cluster.locate("b/file");
    assert!(first.copies == 2 && at_site_a(&first) == 1.0 && first.bytes.len() == 3, "{first:?}");

    cluster.ask(&["bucket", "set", "b", "--min-copies", "3"]).succeeds();
    let three =
        eventually("three copies", || cluster.locate("b/file"), |location| location.copies == 3);
    assert_eq!([at_site_a(&three), three.fraction("b-1"), three.fraction("c-1")], [1.0; 3]);
    cluster.ask(&["bucket", "set", "b", "--min-copies", "1", "--max-copies", "1"]).succeeds();
    eventually(
        "one copy",
        || cluster.locate("b/file").bytes.values().sum::<u64>(),
        |&bytes| bytes == first.size,
    );
    cluster.check("c-1", "b/file", &noise(2, 4 * MIB));
}

#[test]
fn an_operator_can_override_the_cost_of_a_link() {
    let mut cluster = Cluster::start("--sites a:1,b:1,c:1 --delay 5ms").with_bucket("");
    cluster.daemon("a-1").override_link("b", "300ms");
    cluster.kill("a-1");
    cluster.start_daemon("a-1", &[]);
    let links = eventually(
        "links",
        || cluster.node_fields("round_trip_ms").remove(0),
        |links| links["c-1"].as_f64().is_some_and(|measured| measured < 150.0),
    );
    assert_eq!(links["b-1"], 300.0);
    assert!(links["c-1"].as_f64() >= Some(10.0), "{links}");
    for folder in 0..8 {
        let path = format!("b/{folder}/file");
        cluster.put("a-1", &path, b"near");
        assert_eq!(cluster.locate(&path).bytes.into_keys().collect::<Vec<_>>(), ["a-1", "c-1"]);
    }
}

#[test]
fn a_group_that_is_read_everywhere_spreads_everywhere_and_says_why() {
    let cluster =
        Cluster::start("--sites a:1,b:1,c:1,d:1 --delay 10ms").with_bucket("--max-copies 3");
    cluster.put("a-1", "b/file", &noise(3, 2 * MIB));
    assert_eq!(cluster.limits("b/file"), ["minimum"]);
    let _loads = ["a-1", "b-1", "c-1", "d-1"].map(|node| cluster.load(node, "b/file", 25));
    cluster.await_copies("b/file", 3);
    eventually("the maximum to bind", || cluster.limits("b/file"), |limits| limits == &["maximum"]);

    let number = |value: &serde_json::Value| value.as_f64().unwrap_or_default();
    // One site in four reads from afar.
    let per_day = 25.0 * 4096.0 * 0.02e-9 * 86_400.0;
    let explain = || cluster.run("explain b/file");
    let explanation = eventually("the estimates to settle", explain, |explanation| {
        let reads = ["a", "b", "c", "d"].map(|site| number(&explanation["demand"][site]["reads"]));
        reads.iter().all(|reads| (10.0..45.0).contains(reads))
            && (0.4..2.0).contains(&(number(&explanation["present"]["read_transfer"]) / per_day))
    });
    let present = &explanation["present"];
    assert!(
        (number(&present["storage"]) / (3.0 * 2.0 * MIB as f64 * 0.023e-9 / 30.0) - 1.0).abs()
            < 1e-9
    );
    assert_eq!(explanation["alternatives"].as_array().unwrap().len(), 3);
    let text = String::from_utf8(cluster.ask(&["explain", "b/file"]).succeeds()).unwrap();
    assert!(
        ["Demand", "dollars a day", "maximum is 3", "reads repay another copy"]
            .iter()
            .all(|phrase| text.contains(phrase)),
        "{text}"
    );

    cluster.run("bucket set b --max-copies 7");
    cluster.await_copies("b/file", 4);
}
