//! Rules that change while nodes remember the old ones.

use crate::harness::*;

#[test]
fn a_node_that_is_cut_off_serves_stale_reads_only_as_the_rule_last_stood() {
    for is_on in [true, false] {
        let word = |is_on| if is_on { "on" } else { "off" };
        let cluster = Cluster::start("--sites a:1,b:1")
            .with_bucket(&format!("--stale-reads {}", word(!is_on)));
        cluster.put("a-1", "b/file", b"old");
        cluster.check("a-1", "b/file", b"old");
        cluster.run(&format!("bucket set b --stale-reads {}", word(is_on)));
        cluster.put("b-1", "b/file", b"new");
        cluster.kill("coordinator-1");
        // The first outlasts the lease, if that was still running.
        cluster.at("a-1", &["get", "b/file", "-"]).feed(b"");
        let read = cluster.at("a-1", &["get", "b/file", "-"]).feed(b"");
        assert_eq!(read.status.success().then_some(read.stdout), is_on.then(|| b"old".to_vec()));
    }
}

#[test]
fn an_upload_that_is_under_way_follows_a_ban_and_a_higher_minimum() {
    let cluster = Cluster::start("--sites a:1,b:1,c:1,d:1").with_bucket("--pin a");
    let bytes = noise(1, 12 * MIB);
    let mut upload = cluster.begin_upload("a-1", "b/file");
    upload.send(&bytes[..4 * MIB]);
    eventually("some chunks", || cluster.chunks_at("a-1").len(), |&chunks| chunks > 0);
    cluster.run("bucket set b --unpin a --forbid a --min-copies 3");
    upload.send(&bytes[4 * MIB..]);
    upload.finish();

    let location = cluster.locate("b/file");
    assert!(
        location.copies == 3 && location.bytes.keys().eq(["b-1", "c-1", "d-1"]),
        "{location:?}"
    );
    let offsets = cluster
        .chunks_at("a-1")
        .into_iter()
        .map(|path| path.to_str().unwrap().rsplit('-').next().unwrap().parse::<usize>().unwrap());
    assert!(offsets.max() < Some(4 * MIB), "bytes went there after the ban");
    eventually("the site to be empty", || cluster.chunks_at("a-1"), Vec::is_empty);
    cluster.check("a-1", "b/file", &bytes);
}

#[test]
fn a_record_from_before_a_ban_brings_no_guest_to_the_site() {
    let cluster =
        Cluster::start("--sites a:1,b:1 --delay 20ms").with_bucket("--min-copies 1 --pin a");
    let bytes = noise(1, 100_000);
    cluster.put("a-1", "b/file", &bytes);
    cluster.at("b-1", &["get", "b/file", "-", "--length", "1"]).succeeds();
    cluster.run("bucket set b --forbid b");
    throughout(3, || {
        cluster.check("b-1", "b/file", &bytes);
        assert_eq!(cluster.chunks_at("b-1").len(), 0);
    });
}
