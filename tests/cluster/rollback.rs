//! Catalogs and disks that go back in time.

use std::{collections::BTreeSet, fs};

use serde_json::Value;

use crate::harness::*;

/// Each is large enough that its chunk is a file on the disk.
fn files(folder: &str, count: u64) -> Vec<(String, Vec<u8>)> {
    let seed = folder.len() as u64 * 1000;
    (0..count).map(|index| (format!("{folder}/{index}"), noise(seed + index, 40_000))).collect()
}

fn put_all(cluster: &Cluster, node: &str, files: &[(String, Vec<u8>)]) {
    files.iter().for_each(|(path, bytes)| cluster.put(node, path, bytes));
}

fn check_all(cluster: &Cluster, node: &str, files: &[(String, Vec<u8>)]) {
    files.iter().for_each(|(path, bytes)| cluster.check(node, path, bytes));
}

/// The figures come with the nodes' heartbeats, so they lag behind the disks.
#[track_caller]
fn await_set_aside(cluster: &Cluster, chunks: &[u64]) {
    eventually(
        "chunks to be set aside",
        || cluster.node_fields("set_aside_chunks"),
        |seen| seen == chunks,
    );
}

#[test]
fn a_backup_that_is_restored_twice_repeats_no_id_and_serves_no_other_files_bytes() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.run("bucket create other");
    cluster.run("backup catalog.bak");
    for bucket in ["b", "other"] {
        cluster.restore("catalog.bak");
        cluster.await_reconciled();
        let (source, copy) = (cluster.path(bucket), cluster.path(format!("{bucket}.copy")));
        let contents = |index| noise(bucket.len() as u64 * 1000 + index, 20);
        fs::create_dir(&source).unwrap();
        (0..400)
            .for_each(|index| fs::write(source.join(index.to_string()), contents(index)).unwrap());
        cluster.at("a-1", &["put", "-r"]).arg(&source).arg(bucket).succeeds();
        cluster.at("b-1", &["get", "-r", bucket]).arg(&copy).succeeds();
        for index in 0..400 {
            assert_eq!(fs::read(copy.join(index.to_string())).unwrap(), contents(index));
        }
    }
    await_set_aside(&cluster, &[400, 400]);
    assert_eq!(cluster.status()["rollback"]["restored"], true);
    cluster.stop("b-1");
    let (_, chunks) = cluster.daemon("b-1").open_store();
    assert_eq!(chunks.len(), 800);
}

#[test]
fn a_sound_chunk_with_other_bytes_is_not_served_in_whole_or_in_part_and_is_repaired() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let files = [("b/small", noise(1, 100)), ("b/medium", noise(2, 40_000))];
    files.iter().for_each(|(path, bytes)| cluster.put("a-1", path, bytes));
    cluster.stop("a-1");
    let (store, chunks) = cluster.daemon("a-1").open_store();
    for chunk in chunks {
        let length = if store.stored_bytes(chunk).unwrap() < 1000 { 100 } else { 40_000 };
        store.put(chunk, &noise(3, length)).unwrap();
    }
    drop(store);
    cluster.start_daemon("a-1", &[]);

    for (path, bytes) in &files {
        let range = ["get", path, "-", "--offset", "10", "--length", "20"];
        assert_eq!(cluster.at("a-1", &range).succeeds(), bytes[10..30]);
        cluster.check("a-1", path, bytes);
    }
    eventually("the repair", || cluster.moved_bytes(), |&bytes| bytes == 40_100);
    cluster.kill("b-1");
    files.iter().for_each(|(path, bytes)| cluster.check("a-1", path, bytes));
}

#[test]
fn a_coordinator_that_is_put_back_finds_moved_files_and_sets_later_ones_aside() {
    let mut cluster =
        Cluster::start("--sites a:1,b:1,c:1,d:1").with_bucket("--forbid c --forbid d");
    let (moved, later) = (files("b/moved", 10), files("b/written-later", 3));
    put_all(&cluster, "a-1", &moved);
    let old = cluster.daemon("coordinator-1").copy_folder();
    cluster.run("bucket set b --allow c --allow d --forbid a --forbid b");
    put_all(&cluster, "c-1", &later);
    for node in ["a-1", "b-1"] {
        eventually("the old copies to go", || cluster.chunks_at(node), Vec::is_empty);
    }
    let chunks: BTreeSet<_> = cluster.chunk_files().into_keys().collect();
    let new = cluster.daemon("coordinator-1").copy_folder();
    cluster.stop_all();
    cluster.daemon("coordinator-1").put_back(&old);
    cluster.restart();

    cluster.await_reconciled();
    check_all(&cluster, "a-1", &moved);
    assert_eq!(cluster.status()["rollback"]["restored"], false);
    assert!(
        String::from_utf8(cluster.ask(&["status"]).succeeds()).unwrap().contains("ROLLED BACK")
    );
    // The old rule holds again, so the known files go back. That shows that deletion is at work.
    eventually("the files to move back", || cluster.chunks_at("c-1").len(), |&left| left == 3);
    cluster.kill("c-1");
    cluster.start_daemon("c-1", &[]);
    throughout(12, || {
        let copies = cluster.chunk_files();
        assert!(chunks.iter().all(|chunk| copies.get(chunk) >= Some(&2)), "{copies:?}");
    });
    await_set_aside(&cluster, &[0, 0, 3, 3]);

    cluster.stop_all();
    cluster.daemon("coordinator-1").put_back(&new);
    cluster.restart();
    cluster.await_reconciled();
    check_all(&cluster, "a-1", &[moved, later].concat());
    await_set_aside(&cluster, &[0; 4]);
}

#[test]
fn a_rollback_under_running_nodes_is_noticed_and_files_that_are_gone_are_counted() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/file", &noise(1, 40_000));
    let (old, first) = (cluster.daemon("coordinator-1").copy_folder(), cluster.chunks_at("a-1"));
    cluster.put("a-1", "b/file", &noise(2, 40_000));
    eventually("the old version to go", || cluster.chunk_files().len(), |&chunks| chunks == 1);
    assert!(!first[0].exists());
    cluster.kill("coordinator-1");
    cluster.daemon("coordinator-1").put_back(&old);
    cluster.start_daemon("coordinator-1", &[]);

    let status =
        eventually("the loss", || cluster.status(), |status| status["unreadable_group_count"] == 1);
    assert!(status["chunks_below_minimum"] == 1 && status["rollback"].is_object(), "{status}");
    assert_eq!(cluster.locate("b/file").copies, 0);
    cluster.refuses("get b/file -", &["no holder can serve"]);
    await_set_aside(&cluster, &[1, 1]);

    cluster.kill("coordinator-1");
    cluster.start_daemon("coordinator-1", &[("ISOBAR_COORDINATOR_SET_ASIDE_FOR", "1s")]);
    eventually("the time to run out", || cluster.chunk_files().len(), |&chunks| chunks == 0);
    eventually("the report to end", || cluster.status()["rollback"].clone(), Value::is_null);
    assert_eq!(
        cluster.events("a-1", "chunks that the catalog does not know are set aside").len(),
        1
    );
}

#[test]
fn a_node_that_was_away_is_still_believed_though_the_old_catalog_has_since_got_further() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("--min-copies 1 --forbid a");
    cluster.run("bucket create busy --min-copies 1 --forbid b");
    cluster.stop("a-1");
    let old = cluster.daemon("coordinator-1").copy_folder();
    cluster.put("b-1", "b/file", &noise(1, 40_000));
    ["b-1", "coordinator-1"].iter().for_each(|name| cluster.stop(name));
    cluster.daemon("coordinator-1").put_back(&old);
    ["coordinator-1", "a-1"].iter().for_each(|name| cluster.start_daemon(name, &[]));
    put_all(&cluster, "a-1", &files("busy", 30));

    cluster.start_daemon("b-1", &[]);
    await_set_aside(&cluster, &[0, 1]);
    assert_eq!(cluster.run("reclaim")["chunks"], 1);
    assert_eq!(cluster.chunks_at("b-1").len(), 0);
    check_all(&cluster, "b-1", &files("busy", 30));
}

#[test]
fn one_coordinator_of_three_that_is_put_back_does_no_harm_whether_it_led_or_not() {
    let mut cluster = Cluster::start("--sites a:1 --coordinators 3").with_bucket("");
    let mut written = Vec::new();
    for (led, stops_all) in [(true, true), (true, false), (false, false)] {
        let status = cluster.status();
        let names = status["coordinators"].as_array().unwrap().iter().map(|member| &member["name"]);
        let name = names.into_iter().find(|&name| (*name == status["leader"]) == led).unwrap();
        let name = name.as_str().unwrap();
        let old = cluster.daemon(name).copy_folder();
        let later = files(&format!("b/{led}-{stops_all}"), 8);
        put_all(&cluster, "a-1", &later);
        written.extend(later);
        if stops_all {
            cluster.crash();
            cluster.daemon(name).put_back(&old);
            cluster.restart();
        } else {
            cluster.kill(name);
            cluster.daemon(name).put_back(&old);
            cluster.start_daemon(name, &[]);
        }
        cluster.await_reconciled();
        cluster.put_during_election("a-1", "b/after", name.as_bytes());
        check_all(&cluster, "a-1", &written);

        // It is needed for a majority now, so it must have the same log as the others.
        let other =
            ["coordinator-1", "coordinator-2"].into_iter().find(|&other| other != name).unwrap();
        cluster.kill(other);
        cluster.put_during_election("a-1", "b/after", other.as_bytes());
        assert_eq!(cluster.run("ls b").as_array().unwrap().len(), written.len() + 1);
        cluster.start_daemon(other, &[]);
    }
    assert_eq!(cluster.status()["rollback"], Value::Null);
}

#[test]
fn a_member_that_was_put_back_does_not_elect_one_that_was_away() {
    let mut cluster = Cluster::start("--sites a:1 --coordinators 3").with_bucket("");
    let leader = cluster.leader();
    let mut followers = vec!["coordinator-1", "coordinator-2", "coordinator-3"];
    followers.retain(|&name| name != leader);
    let old = cluster.daemon(followers[0]).copy_folder();
    cluster.kill(followers[1]);
    let later = files("b/later", 8);
    put_all(&cluster, "a-1", &later);
    for name in [followers[0], &leader] {
        cluster.kill(name);
    }
    cluster.daemon(followers[0]).put_back(&old);
    for name in [&leader, followers[0], followers[1]] {
        cluster.start_daemon(name, &[]);
    }
    cluster.await_reconciled();
    assert_eq!(cluster.run("ls b").as_array().unwrap().len(), later.len());
}

#[test]
fn a_member_that_was_away_while_the_other_two_were_put_back_stops_and_mixes_nothing() {
    let mut cluster = Cluster::start("--sites a:1 --coordinators 3").with_bucket("");
    let (names, away) =
        (["coordinator-1", "coordinator-2"], cluster.daemon("coordinator-3").clone());
    let old = names.map(|name| cluster.daemon(name).copy_folder());
    put_all(&cluster, "a-1", &files("b/forgotten", 20));
    // Its catalog is synced by a clean stop, so it starts again with those files.
    cluster.stop(&away.name);
    names.iter().for_each(|name| cluster.kill(name));
    for (name, old) in names.iter().zip(&old) {
        cluster.daemon(name).put_back(old);
        cluster.start_daemon(name, &[]);
    }
    eventually(
        "the rollback",
        || cluster.ask(&["status"]).feed(b"").stdout,
        |status| String::from_utf8_lossy(status).contains("Set aside: 20 chunks"),
    );
    cluster.put("a-1", "b/after", b"");
    away.command().fails_saying(&["the others have forgotten"]);
    assert_eq!(cluster.run("ls b").as_array().unwrap().len(), 1);
}

#[test]
fn a_node_that_is_put_back_is_counted_short_and_repaired() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let old = cluster.daemon("a-1").copy_folder();
    let later = [files("b/medium", 10), vec![("b/small".into(), noise(1, 10))]].concat();
    put_all(&cluster, "a-1", &later);
    cluster.kill("a-1");
    cluster.daemon("a-1").put_back(&old);
    cluster.start_daemon("a-1", &[]);

    eventually("the repair", || cluster.moved_bytes(), |&bytes| bytes == 400_010);
    assert_eq!(cluster.await_event("a-1", "disk reconciled with the catalog")["missing"], 11);
    assert_eq!(cluster.status()["rollback"], Value::Null);
    cluster.kill("b-1");
    check_all(&cluster, "a-1", &later);
}

#[test]
fn a_holder_that_restarts_or_is_put_back_during_an_upload_still_ends_up_with_all_of_it() {
    let mut cluster = Cluster::start_with("--sites a:1,b:1", &[LONG_LEASE]).with_bucket("");
    for is_put_back in [true, false] {
        let (path, bytes) = (format!("b/{is_put_back}"), noise(is_put_back.into(), 8 * MIB));
        let (old, before) = (cluster.daemon("a-1").copy_folder(), cluster.chunks_at("a-1").len());
        let mut upload = cluster.begin_upload("b-1", &path);
        upload.send(&bytes[..4 * MIB]);
        let stored = || (cluster.chunks_at("a-1").len(), cluster.chunks_at("b-1").len());
        eventually("some chunks", stored, |&(at_a, at_b)| at_a > before && at_a == at_b);
        // The writer must not find the holder away, or the put would rightly fail.
        let frozen = cluster.daemon("b-1").freeze();
        cluster.kill("a-1");
        if is_put_back {
            cluster.daemon("a-1").put_back(&old);
        }
        cluster.start_daemon("a-1", &[]);
        drop(frozen);
        upload.send(&bytes[4 * MIB..]);
        upload.finish();
        assert!(cluster.chunk_files().values().all(|&copies| copies == 2));
        cluster.check("a-1", &path, &bytes);
    }
}
