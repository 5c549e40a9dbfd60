//! Disks that refuse writes, or take very long over them.

use serde_json::Value;

use crate::harness::*;

fn await_sick(cluster: &Cluster, is_sick: bool) -> Value {
    let first = || cluster.status()["nodes"][0].clone();
    eventually("a change of health", first, |node| node["sick"].is_string() == is_sick)
}

#[test]
fn repair_goes_round_a_read_only_disk_which_comes_back_when_it_recovers() {
    let mut cluster = Cluster::start_with("--sites a:1,b:1,c:1,d:1", &[SOON_DEAD])
        .with_bucket("--forbid a --forbid d");
    let disk = SickDisk::under(&mut cluster, "a-1");
    let paths = Vec::from_iter((0..12).map(|index| format!("b/{index}/file")));
    paths.iter().for_each(|path| cluster.put("b-1", path, &noise(1, 40_000)));
    cluster.run("bucket set b --allow a --allow d");
    disk.set("read-only", true);
    cluster.kill("c-1");

    let node = await_sick(&cluster, true);
    assert!(
        node["health"] == "up" && node["sick"].as_str().unwrap().contains("Read-only"),
        "{node}"
    );
    assert!(String::from_utf8(cluster.ask(&["status"]).succeeds()).unwrap().contains("up, sick"));
    eventually("the repair", || cluster.chunks_at("d-1").len(), |&chunks| chunks == paths.len());
    cluster.put("a-1", "b/through-the-sick-node", b"small");
    assert_eq!(cluster.locate("b/through-the-sick-node").copies, 2);

    disk.set("read-only", false);
    await_sick(&cluster, false);
    cluster.run("bucket set b --pin a");
    eventually("its copies", || cluster.chunks_at("a-1").len(), |&chunks| chunks == paths.len());
}

#[test]
fn a_read_only_disk_still_serves_what_only_it_has_and_is_emptied_if_it_stays_sick() {
    // A sick node is emptied after as long as a silent one is waited for.
    let mut cluster = Cluster::start_with("--sites a:1,b:1", &[SOON_DEAD])
        .with_bucket("--min-copies 1 --forbid b");
    let disk = SickDisk::under(&mut cluster, "a-1");
    let files = [("b/small", noise(1, 100)), ("b/medium", noise(2, 40_000))];
    files.iter().for_each(|(path, bytes)| cluster.put("a-1", path, bytes));
    disk.set("read-only", true);
    // This failure closes the database of small chunks.
    assert!(!cluster.at("a-1", &["put", "-", "b/refused"]).feed(b"small").status.success());
    files.iter().for_each(|(path, bytes)| cluster.check("a-1", path, bytes));

    cluster.run("bucket set b --allow b");
    for (path, _) in &files {
        eventually("the move", || cluster.locate(path), |at| at.bytes.keys().eq(["b-1"]));
    }
    disk.set("read-only", false);
    eventually("the old copies to go", || cluster.node_fields("used_bytes"), |used| used[0] == 0);
}

#[test]
fn writes_go_round_a_disk_whose_syncs_are_slow() {
    let mut cluster = Cluster::start("--sites a:1,b:1,c:1").with_bucket("--pin a");
    let disk = SickDisk::under(&mut cluster, "a-1");
    disk.set("slow", true);
    assert_eq!(await_sick(&cluster, true)["health"], "up");
    // A change of rules waits for every node's next heartbeat, which also tells it who is sick.
    cluster.run("bucket set b --max-copies 3");
    for (index, node) in ["a-1", "b-1", "c-1"].into_iter().enumerate() {
        let (path, bytes) = (format!("b/{index}"), noise(1, 40_000));
        cluster.put(node, &path, &bytes);
        assert!(cluster.locate(&path).bytes.keys().eq(["b-1", "c-1"]));
    }
    let incoming = cluster.daemon("a-1").data_dir.join("incoming");
    assert_eq!(std::fs::read_dir(incoming).unwrap().count(), 0, "a put was sent to it");
    assert_eq!(cluster.chunks_at("a-1").len(), 0);

    disk.set("slow", false);
    await_sick(&cluster, false);
    eventually("the pin to be met", || cluster.chunks_at("a-1").len(), |&chunks| chunks == 3);
}
