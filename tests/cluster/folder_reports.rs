//! `where` and `explain` of a folder or a bucket.

use serde_json::{Value, json};

use crate::harness::*;

/// Everything is pinned to the site `a`, so that nothing moves during a test.
fn cluster_with(files: &[(&str, usize)]) -> Cluster {
    let cluster = Cluster::start("--sites a:1,b:1")
        .with_bucket("--min-copies 1 --max-copies 1 --pin a --forbid b");
    for &(key, size) in files {
        cluster.put("a-1", &format!("b/{key}"), &noise(1, size));
    }
    cluster
}

fn text(cluster: &Cluster, command: &str, path: &str) -> String {
    String::from_utf8(cluster.ask(&[command, path]).succeeds()).unwrap()
}

fn of_groups(report: &Value, field: &str) -> Value {
    report["groups"].as_array().unwrap().iter().map(|group| group[field].clone()).collect()
}

const FILES: [(&str, usize); 5] = [
    ("docs/one", 100),
    ("docs/deep/two", 200),
    ("docs/deep/large", MIB),
    ("docs-old/three", 400),
    ("top", 800),
];

#[test]
fn where_adds_up_the_files_under_a_folder_or_in_a_bucket() {
    let cluster = cluster_with(&FILES);
    let target = json!([{"home": "a", "shares": {"a-1": 1.0}}]);
    let group = |name, files, size| json!({"group": name, "files": files, "size": size, "copies": 1, "bytes": {"a-1": size}, "target": target});
    let groups = [group("b/docs/", 2, 300), group("b/docs/deep/large", 1, MIB)];
    let size = MIB + 300;
    let expected =
        json!({"files": 3, "size": size, "copies": 1, "bytes": {"a-1": size}, "groups": groups});
    assert_eq!(cluster.run("where b/docs"), expected);
    assert_eq!(cluster.run("where b/docs/"), expected);
    assert_eq!(of_groups(&cluster.run("where b/docs/deep"), "size"), json!([200, MIB]));
    for bucket in ["where b", "where b/"] {
        let report = cluster.run(bucket);
        assert!(report["files"] == 5 && report["bytes"]["a-1"] == MIB + 1500, "{report}");
    }
    assert_eq!(
        text(&cluster, "where", "b/docs"),
        "3 files, 1.0 MiB, at least 1 copy of each, in 2 groups\n\n\
         NODE  HOLDS    OF THE FILES               GROUPS' TARGETS\n\
         a-1   1.0 MiB  ████████████████████ 100%  100%\n\n\
         GROUP              FILES  SIZE     COPIES  HOMES\n\
         b/docs/deep/large  1      1.0 MiB  1       a\n\
         b/docs/            2      300 B    1       a\n"
    );

    cluster.kill("a-1");
    let lost = eventually(
        "a-1 to fall silent",
        || cluster.run("where b"),
        |all| all["bytes"] == json!({}),
    );
    assert!(lost["copies"] == 0 && lost["files"] == 5, "{lost}");
}

#[test]
fn explain_covers_each_group_of_a_folder_once() {
    let cluster = cluster_with(&FILES);
    let report = cluster.run("explain b/docs/deep");
    assert!(report["files"] == 2 && report["bytes"] == MIB + 200, "{report}");
    assert_eq!(of_groups(&report, "group"), json!(["b/docs/", "b/docs/deep/large"]));
    assert_eq!(of_groups(&report, "files"), json!([2, 1]));
    let names = ["b/", "b/docs-old/", "b/docs/", "b/docs/deep/large"];
    assert_eq!(of_groups(&cluster.run("explain b"), "group"), json!(names));

    let several = text(&cluster, "explain", "b");
    assert!(several.starts_with("5 files, 1.0 MiB, in 4 groups\n"), "{several}");
    assert!(names.iter().all(|name| several.contains(&format!("\n{name}  "))), "{several}");
    let single = text(&cluster, "explain", "b/docs-old");
    assert!(single.contains("in 1 group\n\nThe group b/docs-old/ has 1 file"), "{single}");
}

#[test]
fn a_file_comes_before_a_folder_of_its_name_and_a_missing_one_is_named() {
    let cluster = cluster_with(&[("same", 10), ("same/inside", 20)]);
    assert_eq!(
        text(&cluster, "where", "b/same"),
        "10 B, 1 copy, in the group b/ (homes: a)\n\n\
         NODE  HOLDS  OF THE FILE                GROUP'S TARGET\n\
         a-1   10 B   ████████████████████ 100%  100%\n"
    );
    assert_eq!(cluster.run("explain b/same")["group"], "b/");
    assert_eq!(of_groups(&cluster.run("where b/same/"), "size"), json!([20]));

    cluster.run("bucket create empty");
    assert_eq!(
        cluster.run("where empty"),
        json!({"files": 0, "size": 0, "copies": null, "bytes": {}, "groups": []})
    );
    assert_eq!(cluster.run("explain empty"), json!({"files": 0, "bytes": 0, "groups": []}));
    for command in ["where", "explain"] {
        assert_eq!(text(&cluster, command, "empty"), "The bucket has no files.\n");
        cluster.refuses(&format!("{command} b/sam"), &["no file b/sam"]);
        cluster.refuses(&format!("{command} b/sam/"), &["no folder b/sam/"]);
        cluster.refuses(&format!("{command} b/{}", "k".repeat(1024)), &["no file b/k"]);
        cluster.refuses(&format!("{command} none"), &["no bucket none"]);
    }
}

#[test]
fn an_empty_file_whose_key_ends_in_a_slash_only_marks_its_folder() {
    let cluster = cluster_with(&[("marked/inside", 10), ("odd/inside", 10)]);
    // The command line would add a file's name to such a key.
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let client = isobar_client::Client::connect(&cluster.daemon("a-1").address).await.unwrap();
        client.put("b", "marked/", &b""[..], None).await.unwrap();
        client.put("b", "odd/", &b"bytes"[..], None).await.unwrap();
    });
    assert_eq!(cluster.run("where b/marked/")["files"], 2);
    assert_eq!(cluster.locate("b/odd/").size, 5);
}

#[test]
fn the_text_leaves_out_groups_that_the_json_lists() {
    let keys = Vec::from_iter((0..22).map(|folder| format!("{folder}/file")));
    let cluster = cluster_with(&Vec::from_iter(keys.iter().map(|key| (key.as_str(), 1))));
    for command in ["where", "explain"] {
        let text = text(&cluster, command, "b");
        assert_eq!(text.matches("\nb/").count(), 20, "{text}");
        assert!(text.contains("and 2 more groups"), "{text}");
        assert_eq!(cluster.run(&format!("{command} b"))["groups"].as_array().unwrap().len(), 22);
    }
}
