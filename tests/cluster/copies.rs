//! How many copies there are, and where: the coordinator's decisions.

use crate::harness::*;

/// Three sites, of which `c` has drawn a second copy by reading.
fn with_a_copy_drawn_to_c(environment: &[(&str, &str)]) -> (Cluster, Process) {
    let cluster = Cluster::start_with("--sites a:1,b:1,c:1 --delay 10ms", environment)
        .with_bucket("--min-copies 1");
    cluster.put("a-1", "b/file", &noise(1, 2 * MIB));
    let at_home = cluster.load("a-1", "b/file", 25);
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
    let _still_reading = cluster.load("c-1", "b/file", 5);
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
    cluster.options = "--sites a:2".into();
    cluster.crash();
    cluster.restart();
    eventually("a second copy", || cluster.locate("b/file").copies, |&copies| copies == 2);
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
    let config = cluster.daemon("a-1").config.clone();
    let settings = std::fs::read_to_string(&config).unwrap()
        + "\n[[links]]\nto = \"b\"\nround_trip = \"300ms\"\n";
    std::fs::write(config, settings).unwrap();
    cluster.kill("a-1");
    cluster.revive("a-1", &[]);
    let links = eventually(
        "links",
        || cluster.of_nodes("round_trip_ms").remove(0),
        |links| links["c-1"].is_number(),
    );
    assert_eq!(links["b-1"], 300.0);
    assert!((10.0..300.0).contains(&links["c-1"].as_f64().unwrap()), "{links}");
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
    eventually("three copies", || cluster.locate("b/file").copies, |&copies| copies == 3);
    eventually("the maximum to bind", || cluster.limits("b/file"), |limits| limits == &["maximum"]);

    let explanation = cluster.run("explain b/file");
    let number = |value: &serde_json::Value| value.as_f64().unwrap();
    assert!(
        ["a", "b", "c", "d"]
            .iter()
            .all(|site| (10.0..45.0).contains(&number(&explanation["demand"][site]["reads"]))),
        "{explanation}"
    );
    // One site in four reads from afar.
    let (present, per_day) = (&explanation["present"], 25.0 * 4096.0 * 0.02e-9 * 86_400.0);
    assert!((0.4..2.0).contains(&(number(&present["read_transfer"]) / per_day)), "{present}");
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
    eventually("a copy at every site", || cluster.locate("b/file").copies, |&copies| copies == 4);
}
