//! Data folders that releases have written, which every later one must open.
//!
//! A release that changes a stored format adds an archive to `tests/fixtures`, with
//! `cargo test --test cluster -- --ignored write_a_fixture`. None is ever changed or removed.
//! The access key in one belongs to no other cluster.

use std::{fs, path::Path, process::Command};

use serde_json::Value;

use crate::harness::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures");
const OPTIONS: &str = "--sites a:1,b:1,c:1";

/// One file is empty, one is in the database, one is a chunk file, and one is several. The last is
/// mostly zeros, so that the archive is small.
fn files() -> [(&'static str, Vec<u8>); 4] {
    [
        ("b/empty", Vec::new()),
        ("b/día/small", noise(1, 300)),
        ("b/medium", noise(2, 33_000)),
        ("b/large", [noise(3, 1000), vec![0; MIB]].concat()),
    ]
}

const PART: &str = "the only part";

fn s3(cluster: &Cluster, method: &str, target: &str, body: &str) -> String {
    let manifest: Value =
        serde_json::from_slice(&fs::read(cluster.path("cluster.json")).unwrap()).unwrap();
    let text = |pointer| manifest.pointer(pointer).unwrap().as_str().unwrap();
    let mut curl = Command::new("curl");
    curl.args([
        "--silent",
        "--noproxy",
        "*",
        "--aws-sigv4",
        "aws:amz:us-east-1:s3",
        "--request",
        method,
    ]);
    curl.args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "--data", body, "--user"]);
    curl.arg(format!("{}:{}", text("/env/AWS_ACCESS_KEY_ID"), text("/env/AWS_SECRET_ACCESS_KEY")));
    String::from_utf8(curl.arg(format!("{}/{target}", text("/nodes/1/s3_url"))).succeeds()).unwrap()
}

fn element<'a>(xml: &'a str, name: &str) -> &'a str {
    xml.split_once(&format!("<{name}>")).expect(xml).1.split('<').next().unwrap()
}

fn complete(cluster: &Cluster, path: &str, upload: &str) {
    let target = format!("{path}?uploadId={upload}");
    let parts = s3(cluster, "GET", &target, "");
    let part =
        format!("<Part><PartNumber>1</PartNumber><ETag>{}</ETag></Part>", element(&parts, "ETag"));
    let answer = s3(
        cluster,
        "POST",
        &target,
        &format!("<CompleteMultipartUpload>{part}</CompleteMultipartUpload>"),
    );
    assert!(answer.contains("<ETag>"), "{answer}");
}

#[test]
fn every_released_format_opens_whole_and_takes_writes() {
    let archives: Vec<_> =
        fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!archives.is_empty());
    for archive in archives {
        let folder = scratch_folder();
        Command::new("tar").arg("-xzf").arg(&archive).current_dir(folder.path()).succeeds();
        let mut cluster = Cluster::start_in(folder, OPTIONS, &[]);
        for (path, bytes) in files() {
            cluster.check("a-1", path, &bytes);
        }
        cluster.refuses("get b/deleted -", &["no file"]);
        let bucket = &cluster.run("bucket ls")[0];
        assert!(
            bucket["files"] == 4
                && bucket["pinned"][0] == "b"
                && bucket["forbidden"][0] == "a"
                && bucket["lifetime_years"] == 1000.0,
            "{bucket}"
        );
        assert_eq!(cluster.reasons("b/large"), ["the bucket's rules require it"]);
        let keys = cluster.run("key ls");
        assert!(keys.as_array().unwrap().iter().any(|key| key["grants"]["b"] == "write"), "{keys}");
        assert_eq!(cluster.status()["move_bytes_per_second"], 64 * MIB);
        let has_uploads = !archive.ends_with("0.1.0.tar.gz");
        if has_uploads {
            assert!(s3(&cluster, "GET", "parts/open", "").contains("NoSuchKey"));
            let open = s3(&cluster, "GET", "parts?uploads=", "");
            complete(&cluster, "parts/open", element(&open, "UploadId"));
            ["parts/open", "parts/whole"]
                .iter()
                .for_each(|path| cluster.check("a-1", path, PART.as_bytes()));
        }
        let (scrub, chunks) = (cluster.run("scrub"), if has_uploads { 42 } else { 38 });
        assert!(scrub["checked_chunks"] == chunks && scrub["damaged_chunks"] == 0, "{scrub}");
        if cluster.path("catalog.bak").exists() {
            cluster.restore("catalog.bak");
            cluster.await_reconciled();
            files().iter().for_each(|(path, bytes)| cluster.check("a-1", path, bytes));
        }
        cluster.put("a-1", "b/large", b"new");
        cluster.check("c-1", "b/large", b"new");
    }
}

#[test]
#[ignore = "adds to the repository"]
fn write_a_fixture() {
    let archive = Path::new(FIXTURES).join(format!("{}.tar.gz", env!("CARGO_PKG_VERSION")));
    assert!(!archive.exists(), "this version has its fixture");
    // Some of the catalog is then in a snapshot, and some only in the log.
    let cluster = Cluster::start_with(OPTIONS, &[("ISOBAR_COORDINATOR_SNAPSHOT_EVERY", "20")])
        .with_bucket("--pin b --lifetime 1000y");
    files().iter().for_each(|(path, bytes)| cluster.put("a-1", path, bytes));
    cluster.run("bucket create parts --forbid a");
    for path in ["parts/open", "parts/whole"] {
        let begun = s3(&cluster, "POST", &format!("{path}?uploads="), "");
        let upload = element(&begun, "UploadId");
        s3(&cluster, "PUT", &format!("{path}?partNumber=1&uploadId={upload}"), PART);
        if path == "parts/whole" {
            complete(&cluster, path, upload);
        }
    }
    for command in [
        "bucket set b --forbid a",
        "throttle 64MiB",
        "key create --write b",
        "put cluster.json b/deleted",
        "rm b/deleted",
        "scrub",
    ] {
        cluster.run(command);
    }
    eventually("the ban to be met", || cluster.chunks_at("a-1"), Vec::is_empty);
    cluster.await_convergence();
    cluster.run("backup catalog.bak");
    cluster.crash();
    let mut pack = Command::new("tar");
    pack.args(["--owner=0", "--group=0", "--exclude=log", "--exclude=config.toml", "-czf"])
        .arg(archive);
    pack.args(["coordinators", "nodes", "catalog.bak"]).current_dir(cluster.path("")).succeeds();
}
