//! Putting, getting, listing and deleting.

use std::{fs, io::Read, process::Stdio};

use rustix::process::Signal;

use crate::harness::*;

fn keys(cluster: &Cluster, prefix: &str) -> Vec<String> {
    let listing = cluster.ask(&["ls", prefix, "--json"]).json();
    listing.as_array().unwrap().iter().map(|file| file["key"].as_str().unwrap().into()).collect()
}

fn used_bytes(cluster: &Cluster) -> u64 {
    cluster.node_fields("used_bytes").iter().map(|used| used.as_u64().unwrap()).sum()
}

#[test]
fn files_of_awkward_sizes_and_names_come_back_whole_and_in_ranges() {
    let cluster = Cluster::start("--sites east:2,west:1").with_bucket("");
    let mut names =
        ["empty", "día/ünï 日本語 🌍.txt", "a//b", "../up", "line\nbreak", "100% +x", "z"];
    for (name, size) in names.iter().zip([0, 1, 32 << 10, MIB - 1, MIB, MIB + 1, 5 * MIB + 3]) {
        let (path, bytes) = (format!("b/{name}"), noise(size as u64, size));
        cluster.put("east-1", &path, &bytes);
        cluster.check("west-1", &path, &bytes);
        for (offset, length) in
            [(0, 0), (size / 3, size / 2), (size.saturating_sub(5), 99), (size, 1)]
        {
            let range = ["--offset", &offset.to_string(), "--length", &length.to_string()];
            assert!(
                cluster.ask(&["get", &path, "-"]).args(range).succeeds()
                    == bytes[offset..size.min(offset + length)]
            );
        }
        assert_eq!((cluster.locate(&path).size, cluster.locate(&path).copies), (size as u64, 2));
    }
    names.sort();
    assert_eq!(keys(&cluster, "b"), names);
    assert_eq!(keys(&cluster, "b/dí"), ["día/ünï 日本語 🌍.txt"]);

    cluster
        .ask(&["get", "-r", "b", "out/inner"])
        .fails_saying(&["fetched 5 files, but not 2", "../up"]);
    assert_eq!(
        fs::read_dir(cluster.path("out")).unwrap().count(),
        1,
        "a key led out of the folder"
    );
    assert_eq!(fs::read(cluster.path("out/inner/empty")).unwrap(), b"");
    ["b/c/a", "b/c/a/b", "b/c/z"].iter().for_each(|path| cluster.put("east-1", path, b"clash"));
    cluster.refuses("get -r b/c clash", &["fetched 2 files, but not 1", "c/a"]);
}

#[test]
fn ten_thousand_small_files_go_in_come_out_and_are_reclaimed() {
    let cluster = Cluster::start("--sites east:2,west:1").with_bucket("");
    let files: Vec<_> = (0..10_000)
        .map(|index| (format!("{:02}/{index}", index / 100), noise(index, index as usize % 3000)))
        .collect();
    for (name, bytes) in &files {
        let path = cluster.path("in").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    cluster.put("east-1", "b/manyfold", b"not in the folder");
    assert_eq!(
        cluster.at("east-1", &["put", "-r", "in", "b/many", "--json"]).json()["files"],
        10_000
    );
    assert_eq!(keys(&cluster, "b/many/").len(), 10_000);
    cluster.ask(&["get", "-r", "b/many", "out"]).succeeds();
    assert!(
        files
            .iter()
            .all(|(name, bytes)| fs::read(cluster.path("out").join(name)).unwrap() == *bytes)
    );

    assert_eq!(cluster.ask(&["rm", "-r", "b/many", "--json"]).json()["files"], 10_000);
    assert_eq!(keys(&cluster, "b"), ["manyfold"]);
    eventually("the space to be reclaimed", || used_bytes(&cluster), |&bytes| bytes < 200);
}

#[test]
#[cfg(target_os = "linux")]
fn two_gibibytes_go_in_and_out_with_every_process_under_200_mib() {
    let cluster = Cluster::start_in(folder_on_disk(), "--sites east:2,west:1", &[]).with_bucket("");
    let (piece, pieces) = (|index| noise(index, 4 * MIB), 512);

    let mut put = cluster.begin_upload("east-1", "b/big");
    (0..pieces).for_each(|index| put.send(&piece(index)));
    let mut peaks = vec![("put", peak_resident_mib(put.pid()))];
    put.finish();

    let mut get = cluster.at("east-2", &["get", "b/big", "-"]).stdout(Stdio::piped()).start();
    let (mut output, mut received) = (get.0.stdout.take().unwrap(), vec![0; 4 * MIB]);
    for index in 0..pieces {
        if index == pieces - 2 {
            peaks.push(("get", peak_resident_mib(get.0.id())));
        }
        output.read_exact(&mut received).unwrap();
        assert!(received == piece(index), "piece {index} is wrong");
    }
    assert!(output.read(&mut received).unwrap() == 0 && get.0.wait().unwrap().success());

    peaks.extend(
        cluster.daemons().map(|daemon| (daemon.name.as_str(), peak_resident_mib(daemon.pid))),
    );
    println!("peak resident MiB: {peaks:?}");
    assert!(peaks.iter().all(|&(_, peak)| peak < 200), "{peaks:?}");
}

#[test]
fn an_interrupted_put_leaves_the_old_version_whole_and_its_chunks_are_reclaimed() {
    let mut cluster = Cluster::start("--sites a:1,b:1,c:1").with_bucket("");
    cluster.put("a-1", "b/file", &noise(0, 6 * MIB));
    let old = noise(1, 2 * MIB);
    cluster.put("a-1", "b/file", &old);
    let holds_only_the_old =
        |bytes: &u64| (4 * MIB as u64..4 * MIB as u64 + 10_000).contains(bytes);
    eventually("the replaced version to be reclaimed", || used_bytes(&cluster), holds_only_the_old);

    for victim in ["the client", "a-1"] {
        let mut put = cluster.begin_upload("a-1", "b/file");
        put.send(&noise(2, 12 * MIB));
        eventually(
            "chunks to be stored",
            || used_bytes(&cluster),
            |&bytes| bytes > 20 * MIB as u64,
        );
        if victim == "a-1" {
            cluster.kill(victim);
            cluster.start_daemon(victim, &[]);
        } else {
            signal(put.pid(), Signal::KILL);
        }
        assert!(!put.try_finish());
        eventually(
            "the abandoned chunks to be reclaimed",
            || used_bytes(&cluster),
            holds_only_the_old,
        );
        cluster.check("c-1", "b/file", &old);
    }
}

#[test]
fn a_put_that_pauses_for_longer_than_garbage_is_kept_loses_nothing() {
    let cluster = Cluster::start("--sites a:1").with_bucket("");
    let bytes = noise(3, 6 * MIB);
    let mut put = cluster.begin_upload("a-1", "b/slow");
    put.send(&bytes[..4 * MIB]);
    eventually("chunks to be stored", || used_bytes(&cluster), |&bytes| bytes > 3 * MIB as u64);
    // Deleting a chunk takes two answers from the catalog, so three later deletions outlast any
    // mistake about the put's chunks.
    for reclaimed in 1..=3 {
        cluster.put("a-1", "b/later", b"garbage");
        cluster.ask(&["rm", "b/later"]).succeeds();
        eventually(
            "a reclaim",
            || cluster.events("a-1", "space reclaimed").len(),
            |&count| count >= reclaimed,
        );
    }
    put.send(&bytes[4 * MIB..]);
    put.finish();
    cluster.check("a-1", "b/slow", &bytes);
}

#[test]
#[cfg(target_os = "linux")]
fn an_interrupted_get_leaves_no_half_file() {
    // Each case has a cluster, because the reads of an abandoned get keep their places in a capped node's queue.
    [Some(Signal::INT), Some(Signal::KILL), None].into_iter().for_each(interrupt_a_get);
}

/// With no signal, it is the node that is killed.
#[cfg(target_os = "linux")]
fn interrupt_a_get(interruption: Option<Signal>) {
    // At this rate the get would take half a minute, so it is interrupted well before its end.
    let cluster = Cluster::start("--sites a:1 --max-rate 8").with_bucket("");
    cluster.put("a-1", "b/file", &noise(4, 16 * MIB));
    fs::create_dir(cluster.path("out")).unwrap();
    fs::write(cluster.path("out/file"), "earlier").unwrap();
    let written = |pid: u32| {
        let open =
            fs::read_dir(format!("/proc/{pid}/fd")).unwrap().map(|entry| entry.unwrap().path());
        let ours = open.filter(|open| {
            fs::read_link(open).is_ok_and(|path| path.starts_with(cluster.path("out")))
        });
        ours.filter_map(|open| Some(fs::metadata(open).ok()?.len())).max()
    };
    let mut get = cluster.ask(&["get", "b/file", "out/file"]).stderr(Stdio::null()).start();
    eventually("part of the file", || written(get.0.id()), |&bytes| bytes > Some(0));
    match interruption {
        Some(interruption) => signal(get.0.id(), interruption),
        None => cluster.kill("a-1"),
    }
    assert!(!get.0.wait().unwrap().success());
    assert_eq!(fs::read_dir(cluster.path("out")).unwrap().count(), 1);
    assert_eq!(fs::read(cluster.path("out/file")).unwrap(), b"earlier");
}

#[test]
fn a_capped_node_serves_no_faster_than_its_cap() {
    let cluster = Cluster::start("--sites a:1 --max-rate 20").with_bucket("");
    cluster.put("a-1", "b/file", &noise(5, MIB));
    let load = || {
        let report = cluster.run("load b/file --rate 10 --size 1 --duration 3s");
        assert_eq!(report["errors"], 0);
        report
    };
    let report = eventually("enough reads", load, |report| report["reads"].as_u64() > Some(5));
    assert!(report["p50_ms"].as_f64() >= Some(50.0), "{report}");
}
