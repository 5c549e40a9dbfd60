//! What helps people to set a cluster up and to watch it.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::Stdio,
};

use serde_json::Value;

use crate::harness::*;

const NODE: &str = "name = 'a'\ndata_dir = 'data'\ncoordinators = ['127.0.0.1:1']\n";

#[test]
fn settings_are_checked_as_people_write_them_and_nothing_is_started() {
    let folder = scratch_folder();
    let check = |bytes: &[u8]| {
        fs::write(folder.path().join("mine.toml"), bytes).unwrap();
        let mut command = isobar(&["check-config", "mine.toml", "--json"]);
        command.current_dir(folder.path());
        command
    };
    let text = format!("{NODE}capacity = '10GiB'\nscrub_period = '30s'\n");
    let clean = check(text.as_bytes()).json();
    assert_eq!(clean["role"], "node");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(check(windows.as_bytes()).json(), clean);
    assert_eq!(
        check(&Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes))).json(),
        clean
    );

    check(text.replace("capacity", "capasity").as_bytes()).fails_saying(&[
        "mine.toml",
        "capasity",
        "capacity",
    ]);
    check(text.replace("10GiB", "plenty").as_bytes()).fails_saying(&["mine.toml", "capacity"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn the_watch_shows_a_group_once_it_is_read() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/file", &noise(1, 2 * MIB));
    let mut watch = cluster.ask(&["status", "--watch", "--json"]).stdout(Stdio::piped()).start();
    let mut frames = BufReader::new(watch.0.stdout.take().unwrap()).lines();
    let _load = cluster.load("b-1", "b/file", 25);
    let busiest = || {
        let frame: Value = serde_json::from_str(&frames.next().unwrap().unwrap()).unwrap();
        frame["activity"]["groups"][0].clone()
    };
    eventually("the reads to show", busiest, |group| {
        group["name"] == "b/file" && group["demand"]["b"]["reads"].as_f64() > Some(10.0)
    });
}

#[test]
fn the_command_knows_its_version_and_completes_itself() {
    let printed = |arguments| String::from_utf8(isobar(arguments).succeeds()).unwrap();
    assert_eq!(printed(&["--version"]).trim(), concat!("isobar ", env!("CARGO_PKG_VERSION")));
    assert!(printed(&["completions", "bash"]).contains("--min-copies"));
}
