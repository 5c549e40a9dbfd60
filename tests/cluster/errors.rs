//! Each mistake or failure gets one clear message.

use std::fs;

use crate::harness::*;

#[test]
fn missing_things_and_impossible_requests_are_named() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.put("a-1", "b/file", b"12345");
    for (command, phrases) in [
        ("get b/nothing out", &["no file b/nothing", "isobar ls b"][..]),
        ("where b/nothing", &["no file b/nothing"]),
        ("rm b/nothing", &["no file b/nothing"]),
        ("load b/nothing", &["no file b/nothing"]),
        ("rm -r b/fil", &["no folder b/fil"]),
        ("get -r b/fil out", &["no folder b/fil"]),
        ("rm b", &["whole bucket", "-r"]),
        ("get none/file out", &["no bucket none", "isobar bucket create none"]),
        ("put cluster.json none/file", &["no bucket none"]),
        ("ls none", &["no bucket none"]),
        ("bucket rm none", &["no bucket none"]),
        ("put nothing b/file", &["cannot read nothing", "No such file"]),
        ("put nodes b/file", &["is a folder", "-r"]),
        ("get b/file nowhere/out", &["cannot write nowhere/out"]),
        ("get b/file out --offset 6", &["has 5 bytes"]),
        ("bucket create b", &["exists already"]),
        ("bucket create Big", &["not a bucket name", "lower-case"]),
        ("bucket create c --min-copies 3", &["3 copies need 3 nodes"]),
        ("bucket create c --min-copies 2 --max-copies 1", &["above the maximum"]),
        (
            "bucket create c --pin a --forbid a --min-copies 1",
            &["a would be both pinned and forbidden"],
        ),
        ("bucket create c --pin a,b --max-copies 1", &["2 pinned sites need 2 copies"]),
        ("bucket set b --forbid a", &["2 copies need 2 nodes, and the bucket may use 1"]),
        ("bucket set b --forbid mars", &["no site mars", "a, b"]),
        ("bucket set b --lifetime forever", &["--lifetime", "10000y"]),
        ("bucket set b", &["nothing to change"]),
        ("drain z-1", &["no node z-1"]),
        ("throttle 0", &["isobar pause"]),
        ("explain b/nothing", &["no file b/nothing"]),
        ("bucket rm b", &["not empty", "isobar rm -r b"]),
        ("load b/file --rate 0", &["--rate"]),
    ] {
        cluster.refuses(command, phrases);
    }
    assert!(!cluster.path("out").exists());
    cluster.check("b-1", "b/file", b"12345");
    cluster.at("coordinator-1", &["get", "b/file", "-"]).fails_saying(&["not an Isobar node"]);
    isobar(&["local", "--dir"])
        .arg(cluster.path(""))
        .fails_saying(&["another `isobar local` is running"]);
}

#[test]
fn what_is_out_of_reach_is_named() {
    let cluster = Cluster::start("--sites a:1,b:1").with_bucket("");
    cluster.kill("a-1");
    cluster.at("a-1", &["status"]).fails_saying(&[
        "cannot reach the node",
        &cluster.daemon("a-1").address,
        "running",
    ]);
    cluster
        .ask(&["put", "cluster.json", "b/"])
        .fails_saying(&["needs 2 copies and 1 could be written"]);
    cluster.ask(&["get", "b/cluster.json", "-"]).fails_saying(&["no file"]);
    cluster.kill("coordinator-1");
    cluster.ask(&["status"]).fails_saying(&[
        "coordinator",
        &cluster.daemon("coordinator-1").address,
        "out of reach",
    ]);
    isobar(&["status", "--node", "localhost"]).fails_saying(&["HOST:PORT"]);
}

#[test]
fn a_node_refuses_a_name_folder_or_port_that_is_taken() {
    let cluster = Cluster::start("--sites a:1");
    let taken = cluster.daemon("a-1");
    let again = || taken.command();
    again().fails_saying(&["cannot listen on", &taken.address]);
    let free = free_address();
    again()
        .env("ISOBAR_NODE_LISTEN", &free)
        .fails_saying(&["another process is using the data folder"]);
    again()
        .env("ISOBAR_NODE_LISTEN", &free)
        .env("ISOBAR_NODE_S3__LISTEN", free_address())
        .env("ISOBAR_NODE_HTTP__LISTEN", free_address())
        .env("ISOBAR_NODE_DATA_DIR", "other")
        .fails_saying(&["a-1", "is running with this `name`"]);
    assert_eq!(cluster.node_fields("address"), [taken.address.as_str()]);
}

#[test]
fn a_bad_setting_is_named_and_nothing_is_started() {
    let folder = scratch_folder();
    let path = folder.path().join("settings.toml");
    let run = |daemon: &str, extra: &str| {
        let coordinators = if daemon == "node" { "coordinators = ['127.0.0.1:1']" } else { "" };
        fs::write(
            &path,
            format!("\u{feff}name = 'a'\r\ndata_dir = 'data'\r\n{coordinators}\r\n{extra}"),
        )
        .unwrap();
        let mut command = isobar(&[daemon, "--config"]);
        command.arg(&path);
        command
    };
    for (daemon, extra, phrases) in [
        ("node", "max_rte = 5", &["settings.toml", "max_rte", "max_rate"][..]),
        ("node", "max_rate = -5", &["`max_rate` must be"]),
        ("node", "max_rate = nan", &["`max_rate` must be"]),
        ("node", "capacity = 'lots'", &["capacity", "lots", "1.5GiB"]),
        ("node", "capacity = 5", &["`capacity` must be", "unit"]),
        ("node", "site = 'two words'", &["site", "two words"]),
        ("node", "listen = 'everywhere'", &["listen"]),
        ("node", "listen = '0.0.0.0:7100'", &["`advertise` must be set"]),
        ("node", "[log]\nlevel = 'loud'", &["log.level", "debug"]),
        ("node", "[log]\nformat = 'xml'", &["log", "xml"]),
        ("node", "oops", &["settings.toml", "line 4"]),
        ("coordinator", "listen = '0.0.0.0:7000'", &["insecure = true"]),
        ("coordinator", "[placement]\nmethod = 'magic'", &["method", "magic", "gradient"]),
        ("coordinator", "[timing]\nheartbeat = 'soon'", &["timing.heartbeat", "30s"]),
        ("coordinator", "[timing]\nheartbeat = '4s'", &["timing.lease", "twice"]),
        ("coordinator", "[prices]\ntransfer_per_gb = -1", &["prices.transfer_per_gb"]),
    ] {
        run(daemon, extra).fails_saying(phrases);
    }
    run("node", "").env("ISOBAR_NODE_MAX_RATE", "fast").fails_saying(&[
        "max_rate",
        "fast",
        "ISOBAR_NODE_",
    ]);
    isobar(&["node", "--config", "nowhere.toml"])
        .fails_saying(&["cannot read the settings in nowhere.toml"]);
    isobar(&["node"]).fails_saying(&["--config", "name"]);
    assert!(!folder.path().join("data").exists());
}
