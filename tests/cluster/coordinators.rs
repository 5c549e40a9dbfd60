//! The catalog on several coordinators, and from a backup.

use std::{
    fs,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
};

use isobar_proto::v1::{Greeting, raft_client::RaftClient};

use crate::harness::*;

fn with_frequent_snapshots() -> Cluster {
    Cluster::start_with("--sites a:1", &[("ISOBAR_COORDINATOR_SNAPSHOT_EVERY", "10")])
        .with_bucket("")
}

fn members(cluster: &Cluster) -> Vec<String> {
    let status = cluster.status();
    let serving = status["coordinators"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|member| member["votes"] == true && member["reachable"] == true);
    serving.map(|member| member["name"].as_str().unwrap().into()).collect()
}

/// A member that is slow to answer is shown as out of reach for a moment.
#[track_caller]
fn await_members(cluster: &Cluster, numbers: impl IntoIterator<Item = u32>) {
    let names: Vec<_> = numbers.into_iter().map(|number| format!("coordinator-{number}")).collect();
    eventually("the members", || members(cluster), |members| *members == names);
}

/// Asks `asked` whether its catalog records that `member` has stored some of the log.
fn knows_has_served(cluster: &Cluster, asked: &str, member: &str) -> bool {
    let greet = async |name, member| {
        let url = format!("http://{}", cluster.daemon(name).address);
        let mut client = RaftClient::connect(url).await.unwrap();
        client.greet(Greeting { member }).await.unwrap().into_inner()
    };
    let ask = async { greet(asked, greet(member, 0).await.member).await.has_served };
    tokio::runtime::Runtime::new().unwrap().block_on(ask)
}

#[test]
fn five_coordinators_ride_out_the_loss_of_two_leaders() {
    let cluster = Cluster::start("--sites a:1,b:1 --coordinators 5").with_bucket("");
    cluster.put("a-1", "b/file", b"before");
    cluster.check("b-1", "b/file", b"before");
    let mut survivors = Vec::from_iter(1..=5);
    for _loss in 0..2 {
        let leader = cluster.leader();
        cluster.kill(&leader);
        survivors.retain(|number| leader != format!("coordinator-{number}"));
        cluster.put_during_election("a-1", "b/file", leader.as_bytes());
        cluster.check("b-1", "b/file", leader.as_bytes());
    }
    await_members(&cluster, survivors);
}

#[test]
fn one_coordinator_becomes_three_under_writes_and_is_then_replaced() {
    let mut cluster = with_frequent_snapshots();
    let contents = |index: u64| (format!("b/{index}"), noise(index, 100));
    (0..30).map(contents).for_each(|(path, bytes)| cluster.put("a-1", &path, &bytes));
    let snapshot = cluster.daemon("coordinator-1").data_dir.join("snapshot");
    eventually("a snapshot", || snapshot.exists(), |&exists| exists);
    cluster.refuses(
        &format!("coordinators add nobody {}", free_address()),
        &["no coordinator answers", "join = true"],
    );
    cluster.refuses("coordinators remove coordinator-1", &["no majority"]);

    let newcomers = ["coordinator-2", "coordinator-3", "coordinator-4"]
        .map(|name| (name, cluster.start_joining_coordinator(name)));
    let is_done = AtomicBool::new(false);
    let written = std::thread::scope(|scope| {
        let write = || {
            (30..)
                .take_while(|_| !is_done.load(SeqCst))
                .map(contents)
                .map(|(path, bytes)| cluster.put("a-1", &path, &bytes))
                .count()
        };
        let writer = scope.spawn(write);
        let added = [0, 1].map(|index| {
            cluster.ask(&["coordinators", "add", newcomers[index].0, &newcomers[index].1]).feed(b"")
        });
        is_done.store(true, SeqCst);
        assert!(added.iter().all(|output| output.status.success()), "{added:?}");
        writer.join().unwrap() as u64
    });
    await_members(&cluster, 1..=3);
    assert!(
        cluster.daemon("coordinator-2").data_dir.join("snapshot").exists(),
        "the log was not compacted"
    );

    // The node's settings do not name the others. A change of rules waits for its next heartbeat,
    // whose answer does.
    cluster.run("bucket set b --max-copies 3");
    assert_eq!(cluster.node_fields("health"), ["up"]);
    cluster.kill("coordinator-1");
    cluster.put_during_election("a-1", "b/after", b"the founder is gone");
    cluster.run("coordinators remove coordinator-1");
    cluster.run(&format!("coordinators add coordinator-4 {}", newcomers[2].1));
    await_members(&cluster, 2..=4);
    (0..30 + written).map(contents).for_each(|(path, bytes)| cluster.check("a-1", &path, &bytes));
}

#[test]
fn nodes_follow_when_the_only_coordinator_is_replaced_between_two_heartbeats() {
    let sparse = [
        ("ISOBAR_COORDINATOR_TIMING__HEARTBEAT", "2s"),
        ("ISOBAR_COORDINATOR_TIMING__LEASE", "4s"),
    ];
    let mut cluster = Cluster::start_with("--sites a:1", &sparse).with_bucket("");
    cluster.put("a-1", "b/file", b"kept");
    let address = cluster.start_joining_coordinator("coordinator-2");
    cluster.run(&format!("coordinators add coordinator-2 {address}"));
    cluster.run("coordinators remove coordinator-1");
    cluster.kill("coordinator-1");
    await_members(&cluster, [2]);
    cluster.check("a-1", "b/file", b"kept");
}

#[test]
fn a_coordinator_that_has_lost_its_folder_may_not_simply_start_again() {
    let mut cluster = Cluster::start("--sites a:1 --coordinators 3").with_bucket("");
    await_members(&cluster, 1..=3);
    let name = if cluster.leader() == "coordinator-3" { "coordinator-2" } else { "coordinator-3" };
    let is_known = || knows_has_served(&cluster, "coordinator-1", name);
    eventually("the catalog to record the member", is_known, |&is_known| is_known);
    let member = cluster.daemon(name).clone();
    cluster.kill(name);
    fs::remove_dir_all(&member.data_dir).unwrap();
    member.command().fails_saying(&["has served before", "coordinators remove"]);

    cluster.run(&format!("coordinators remove {name}"));
    cluster.start_daemon(name, &[("ISOBAR_COORDINATOR_JOIN", "true")]);
    cluster.run(&format!("coordinators add {name} {}", member.address));
    await_members(&cluster, 1..=3);
}

#[test]
fn a_newcomer_that_dies_while_it_saves_a_snapshot_can_start_again() {
    let mut cluster = with_frequent_snapshots();
    (0..30).for_each(|index| cluster.put("a-1", &format!("b/{index}"), b"kept"));
    let address = cluster.start_joining_coordinator("coordinator-2");
    let obstacle = cluster.daemon("coordinator-2").data_dir.join("snapshot.new");
    fs::create_dir(&obstacle).unwrap();
    let first_try = cluster.ask(&["coordinators", "add", "coordinator-2", &address]).start();
    cluster.daemon("coordinator-2").await_end();
    drop(first_try);

    fs::remove_dir(obstacle).unwrap();
    cluster.start_daemon("coordinator-2", &[]);
    cluster.run(&format!("coordinators add coordinator-2 {address}"));
    cluster.run("coordinators remove coordinator-1");
    eventually(
        "the newcomer to lead",
        || String::from_utf8(cluster.ask(&["status"]).feed(b"").stdout).unwrap(),
        |status| status.contains("coordinator-2 (leader)"),
    );
    assert_eq!(cluster.run("ls b").as_array().unwrap().len(), 30);
}

#[test]
fn a_damaged_catalog_is_rebuilt_and_a_damaged_log_is_refused() {
    let mut cluster = with_frequent_snapshots();
    let paths = (0..25).map(|index| format!("b/marked-{index}"));
    paths.clone().for_each(|path| cluster.put("a-1", &path, path.as_bytes()));
    let coordinator = cluster.daemon("coordinator-1").clone();
    let file = |name| coordinator.data_dir.join(name);
    let refuses = |phrase| coordinator.command().fails_saying(&[phrase]);
    cluster.stop("coordinator-1");
    corrupt_every(&file("catalog.redb"), b"marked-3");

    fs::rename(file("snapshot"), file("away")).unwrap();
    refuses("lost `catalog.redb` and `snapshot`");
    assert!(file("catalog.damaged").exists());
    fs::rename(file("away"), file("snapshot")).unwrap();
    cluster.start_daemon("coordinator-1", &[]);
    cluster.put("a-1", "b/latest", b"in the log");
    paths.for_each(|path| cluster.check("a-1", &path, path.as_bytes()));

    cluster.put("a-1", "b/last", b"");
    cluster.stop("coordinator-1");
    corrupt_every(&file("log.redb"), b"latest");
    refuses("`log.redb` is damaged");
}

#[test]
fn a_damaged_snapshot_is_made_again_before_it_is_sent_and_at_a_start() {
    let mut cluster = with_frequent_snapshots();
    (0..30).for_each(|index| cluster.put("a-1", &format!("b/marked-{index}"), b"kept"));
    let warning = "the snapshot is damaged, and will be made again: check the disk";
    let snapshot = cluster.daemon("coordinator-1").data_dir.join("snapshot");
    cluster.stop("coordinator-1");
    corrupt_every(&snapshot, b"marked-3");
    // From here on, no new snapshot is due.
    cluster.start_daemon("coordinator-1", &[("ISOBAR_COORDINATOR_SNAPSHOT_EVERY", "10000")]);
    cluster.check("a-1", "b/marked-3", b"kept");
    assert_eq!(cluster.events("coordinator-1", warning).len(), 1);
    eventually("a new snapshot", || snapshot.exists(), |&exists| exists);

    corrupt_every(&snapshot, b"marked-3");
    let address = cluster.start_joining_coordinator("coordinator-2");
    cluster.run(&format!("coordinators add coordinator-2 {address}"));
    assert_eq!(cluster.events("coordinator-1", warning).len(), 2);
    await_members(&cluster, 1..=2);
}

#[test]
fn a_restored_catalog_finds_its_files_though_they_have_moved_since() {
    let mut cluster =
        Cluster::start("--sites a:1,b:1").with_bucket("--min-copies 1 --max-copies 1 --pin a");
    let bytes = noise(1, 2 * MIB);
    cluster.put("a-1", "b/file", &bytes);
    cluster.run("backup catalog.bak");
    // The file moves to a node that the backup does not list.
    cluster.add_node("c-1", "c");
    cluster.run("bucket set b --unpin a --pin c");
    cluster.put("a-1", "b/later", &noise(2, MIB));
    eventually("the old copy to be gone", || cluster.chunks_at("a-1"), Vec::is_empty);

    let coordinator = cluster.daemon("coordinator-1").clone();
    let restore = |cluster: &Cluster, backup: &str| {
        let mut command = coordinator.command();
        command.arg("--restore").arg(cluster.path(backup));
        command
    };
    cluster.kill("coordinator-1");
    restore(&cluster, "catalog.bak").fails_saying(&["restore into an empty one"]);
    fs::remove_dir_all(&coordinator.data_dir).unwrap();
    fs::copy(cluster.path("catalog.bak"), cluster.path("damaged.bak")).unwrap();
    corrupt(&cluster.path("damaged.bak"));
    restore(&cluster, "damaged.bak").fails_saying(&["cannot restore", "damaged.bak"]);
    restore(&cluster, "catalog.bak").succeeds();
    cluster.start_daemon("coordinator-1", &[]);

    // The restored catalog lists the file on `a-1` from the start, so only the disk shows its return.
    eventually("the file to move back", || cluster.chunks_at("a-1").len(), |&chunks| chunks == 32);
    cluster.await_reconciled();
    cluster.await_whole_copy("b/file", "a-1");
    cluster.check("b-1", "b/file", &bytes);
    cluster.refuses("get b/later -", &["no file"]);
    eventually(
        "all but the later write to go",
        || cluster.chunks_at("c-1").len(),
        |&left| left == 16,
    );
    eventually("its report", || cluster.node_fields("set_aside_chunks"), |chunks| chunks[2] == 16);
    assert_eq!(cluster.run("reclaim")["chunks"], 16);
    assert_eq!(cluster.chunks_at("c-1").len(), 0);
    let address = cluster.start_joining_coordinator("coordinator-2");
    cluster.run(&format!("coordinators add coordinator-2 {address}"));
    cluster.run("coordinators remove coordinator-1");
    cluster.check("c-1", "b/file", &bytes);
    eventually(
        "the newcomer to lead",
        || cluster.ask(&["ls", "b"]).feed(b""),
        |listed| listed.stdout.ends_with(b"file\n"),
    );
}
