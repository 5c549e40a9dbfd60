//! Files that are kept where readers have pulled them through.

use crate::harness::*;

const SHORT_MEMORY: (&str, &str) = ("ISOBAR_COORDINATOR_PLACEMENT__MEMORY", "8s");

/// Returns the bytes of `b/d/wanted`, whose group is too large to be worth a copy for its sake.
fn store_at_east(cluster: &Cluster) -> Vec<u8> {
    let wanted = noise(1, 200_000);
    cluster.put("east-1", "b/d/wanted", &wanted);
    (0..8).for_each(|other| cluster.put("east-1", &format!("b/d/{other}"), &noise(other, 900_000)));
    wanted
}

fn holders(cluster: &Cluster, path: &str) -> Vec<String> {
    cluster.locate(path).bytes.into_keys().collect()
}

#[track_caller]
fn read_until_kept(cluster: &Cluster, bytes: &[u8]) {
    let read = || {
        cluster.check("west-1", "b/d/wanted", bytes);
        cluster.locate("b/d/wanted").fraction("west-1")
    };
    eventually("a guest", read, |&fraction| fraction == 1.0);
}

#[track_caller]
fn await_eviction(cluster: &Cluster) {
    eventually("the guest to go", || cluster.chunks_at("west-1"), Vec::is_empty);
    assert_eq!(holders(cluster, "b/d/wanted"), ["east-1"]);
}

#[test]
fn a_pulled_file_stays_alone_is_never_stale_and_goes_when_idle() {
    let cluster = Cluster::start_with("--sites east:1,west:1", &[SHORT_MEMORY])
        .with_bucket("--min-copies 1 --pin east");
    read_until_kept(&cluster, &store_at_east(&cluster));
    assert_eq!(holders(&cluster, "b/d/0"), ["east-1"]);
    assert_eq!(cluster.moved_bytes(), 0);

    let replacement = noise(9, 100_000);
    cluster.put("east-1", "b/d/wanted", &replacement);
    read_until_kept(&cluster, &replacement);
    await_eviction(&cluster);
    cluster.check("west-1", "b/d/wanted", &replacement);
}

#[test]
fn a_write_is_kept_where_the_file_has_been_read_and_only_there() {
    let cluster = Cluster::start("--sites east:1,west:1").with_bucket("--min-copies 1 --pin east");
    read_until_kept(&cluster, &store_at_east(&cluster));
    let replacement = noise(9, 3 * MIB);
    cluster.put("west-1", "b/d/0", b"never read here");
    cluster.put("west-1", "b/d/wanted", &replacement);
    cluster.await_whole_copy("b/d/wanted", "west-1");
    assert_eq!((holders(&cluster, "b/d/0"), cluster.moved_bytes()), (vec!["east-1".into()], 0));
    cluster.kill("east-1");
    cluster.check("west-1", "b/d/wanted", &replacement);
}

#[test]
fn a_guest_that_a_restart_forgot_still_goes() {
    let mut cluster = Cluster::start_with("--sites east:1,west:1", &[SHORT_MEMORY])
        .with_bucket("--min-copies 1 --pin east");
    read_until_kept(&cluster, &store_at_east(&cluster));
    cluster.kill("west-1");
    cluster.start_daemon("west-1", &[]);
    await_eviction(&cluster);
}

#[test]
fn a_guest_that_has_become_the_last_copy_stays() {
    let cluster = Cluster::start_with("--sites east:1,west:1", &[SHORT_MEMORY, SOON_DEAD])
        .with_bucket("--min-copies 1");
    let bytes = store_at_east(&cluster);
    read_until_kept(&cluster, &bytes);
    let evictions = || cluster.events("west-1", "guests given up").len();
    cluster.kill("east-1");
    // The reads keep the guest until the catalog knows that it is the last copy.
    let read_and_look = || {
        let before = evictions();
        cluster.check("west-1", "b/d/wanted", &bytes);
        (before, cluster.node_fields("health"))
    };
    let (before, _) = eventually("the death", read_and_look, |(_, health)| health[0] == "dead");
    eventually("its time to be up", evictions, |&count| count > before);
    throughout(8, || assert!(!cluster.chunks_at("west-1").is_empty()));
    cluster.check("west-1", "b/d/wanted", &bytes);
}

#[test]
fn no_guest_breaks_a_buckets_rules() {
    for rules in ["--min-copies 1 --forbid west", "--min-copies 1 --max-copies 1 --pin east"] {
        let cluster = Cluster::start("--sites east:1,west:1").with_bucket(rules);
        let bytes = store_at_east(&cluster);
        throughout(3, || {
            cluster.check("west-1", "b/d/wanted", &bytes);
            cluster.put("west-1", "b/d/wanted", &bytes);
            assert!(cluster.chunks_at("west-1").is_empty(), "{rules}");
        });
    }
}
