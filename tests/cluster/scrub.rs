//! Damage on disk, and data folders that are not what they should be.

use std::fs;

use serde_json::{Value, json};

use crate::harness::*;

#[test]
fn a_corrupt_chunk_is_never_served_and_is_replaced() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    let bytes = noise(1, 2 * MIB);
    cluster.put("a-1", "b/file", &bytes);
    let damage = |node: &str| cluster.chunks_at(node).iter().for_each(|chunk| corrupt(chunk));
    damage("a-1");
    cluster.check("a-1", "b/file", &bytes);
    eventually(
        "the repair",
        || cluster.status()["moved_bytes"].clone(),
        |moved| *moved == bytes.len(),
    );

    cluster.kill("b-1");
    cluster.check("a-1", "b/file", &bytes);
    damage("a-1");
    cluster
        .at("a-1", &["get", "b/file", "-"])
        .fails_saying(&["no holder can serve b/file", "corrupt"]);
}

#[test]
fn small_chunks_all_move_though_each_holder_has_lost_one() {
    let mut cluster =
        Cluster::start("--sites a:1,b:1,c:1").with_bucket("--pin a --pin b --forbid c");
    let files = (0..8).map(|number| (format!("b/d/{number}"), noise(number, 100)));
    files.clone().for_each(|(path, bytes)| cluster.put("a-1", &path, &bytes));
    for (index, node) in ["a-1", "b-1"].into_iter().enumerate() {
        cluster.kill(node);
        let (store, chunks) = cluster.daemon(node).open_store();
        store.delete(&[chunks[index]]).unwrap();
        drop(store);
        cluster.start_daemon(node, &[]);
    }

    cluster.run("bucket set b --allow c --pin c");
    for (path, _) in files.clone() {
        cluster.await_whole_copy(&path, "c-1");
    }
    cluster.kill("a-1");
    cluster.kill("b-1");
    files.for_each(|(path, bytes)| cluster.check("c-1", &path, &bytes));
}

#[test]
fn a_flipped_bit_among_the_small_chunks_costs_only_its_own_chunk() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.run("bucket create single --min-copies 1 --max-copies 1 --pin a");
    let files = (0..8).map(|number| (format!("single/{number}"), noise(number, 100)));
    files.clone().for_each(|(path, bytes)| cluster.put("a-1", &path, &bytes));
    cluster.put("a-1", "b/repaired", &noise(8, 100));
    let folder = cluster.daemon("a-1").data_dir.clone();
    let damage = |cluster: &mut Cluster, bytes: &[u8]| {
        cluster.stop("a-1");
        corrupt_every(&folder.join("small.redb"), bytes);
        cluster.start_daemon("a-1", &[]);
    };
    let await_removal = || {
        eventually(
            "the damaged database to go",
            || folder.join("small.damaged").exists(),
            |&exists| !exists,
        )
    };

    damage(&mut cluster, &noise(8, 100));
    await_removal();
    files.clone().for_each(|(path, bytes)| cluster.check("a-1", &path, &bytes));
    cluster.await_copies("b/repaired", 2);

    // The last copy of a chunk is kept, however damaged, for as long as its file is.
    damage(&mut cluster, &noise(0, 100));
    let salvages =
        || cluster.events("a-1", "the database of small chunks was damaged: check the disk");
    eventually("the salvage", salvages, |all| {
        all.iter().any(|one| one["recovered"] == 8 && one["lost"] == 1)
            && all.last().unwrap()["recovered"] == 0
    });
    files.skip(1).for_each(|(path, bytes)| cluster.check("a-1", &path, &bytes));
    cluster.refuses("get single/0 -", &["no holder can serve single/0"]);
    assert!(folder.join("small.damaged").exists());
    cluster.run("rm single/0");
    await_removal();
}

#[test]
fn small_chunks_are_salvaged_though_a_restored_catalog_lists_none() {
    let mut cluster = Cluster::start("--sites a:1").with_bucket("");
    cluster.put("a-1", "b/kept", b"a sound chunk");
    cluster.run("backup catalog.bak");
    cluster.put("a-1", "b/later", b"a spoiled chunk");
    cluster.stop("a-1");
    corrupt_every(&cluster.daemon("a-1").data_dir.join("small.redb"), b"spoiled");
    cluster.restore("catalog.bak");

    cluster.start_daemon("a-1", &[]);
    cluster.await_event("a-1", "the damaged database has been removed");
    cluster.check("a-1", "b/kept", b"a sound chunk");
}

#[test]
fn a_scrub_repairs_what_it_can_and_names_what_it_cannot() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/doomed", &noise(1, 100_000));
    cluster.put("a-1", "b/saved", &noise(2, MIB));
    let (at_a, at_b) = (cluster.chunks_at("a-1"), cluster.chunks_at("b-1"));
    assert_eq!(cluster.run("scrub")["checked_chunks"], 34);
    corrupt(&at_a[1]);
    fs::File::options().write(true).open(&at_a[2]).unwrap().set_len(500).unwrap();
    fs::remove_file(&at_b[3]).unwrap();
    assert_eq!(cluster.run("scrub")["damaged_chunks"], 3);
    cluster.await_copies("b/saved", 2);
    assert_eq!(cluster.run("scrub")["damaged_chunks"], 0);

    let intact = fs::read(&at_a[0]).unwrap();
    [&at_a[0], &at_b[0]].into_iter().for_each(|chunk| corrupt(chunk));
    let scrub = cluster.ask(&["scrub", "--json"]).feed(b"");
    assert!(!scrub.status.success());
    assert_eq!(
        serde_json::from_slice::<Value>(&scrub.stdout).unwrap()["lost_files"],
        json!(["b/doomed"])
    );
    cluster.refuses("get b/doomed -", &["no holder can serve b/doomed"]);

    // Someone puts the chunk back from a backup of the disk.
    [&at_a[0], &at_b[0]].into_iter().for_each(|chunk| fs::write(chunk, &intact).unwrap());
    assert_eq!(cluster.run("scrub")["lost_file_count"], 0);
    cluster.check("b-1", "b/doomed", &noise(1, 100_000));
}

#[test]
fn the_background_scrub_finds_damage_that_nobody_reads() {
    let cluster = Cluster::start_with("--sites a:1,b:1", &[("ISOBAR_NODE_SCRUB_PERIOD", "3s")])
        .with_bucket("");
    cluster.put("a-1", "b/file", &noise(3, MIB));
    let chunk = &cluster.chunks_at("a-1")[5];
    let intact = fs::read(chunk).unwrap();
    corrupt(chunk);
    eventually(
        "the repair",
        || fs::read(chunk).is_ok_and(|stored| stored == intact),
        |&is_mended| is_mended,
    );
}

#[test]
fn a_node_refuses_anothers_folder_and_stops_when_its_own_goes() {
    let mut cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/file", b"kept");
    let (folder, away) = (cluster.daemon("a-1").data_dir.clone(), cluster.path("unmounted"));
    fs::rename(&folder, &away).unwrap();
    fs::create_dir(&folder).unwrap();
    cluster.daemon("a-1").await_end();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    cluster
        .daemon("a-1")
        .command()
        .env("ISOBAR_NODE_NAME", "c-1")
        .env("ISOBAR_NODE_DATA_DIR", &away)
        .fails_saying(&["belongs to the node a-1"]);
    fs::rename(away, folder).unwrap();
    cluster.start_daemon("a-1", &[]);
    cluster.kill("b-1");
    cluster.check("a-1", "b/file", b"kept");
}
