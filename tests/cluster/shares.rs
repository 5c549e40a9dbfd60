//! How one copy is split: the rounds, and the mover that follows them.

use serde_json::Value;

use crate::harness::*;

const ONE_COPY: &str = "--min-copies 1 --max-copies 1";
const FOUR: [&str; 4] = ["a-1", "b-1", "c-1", "d-1"];

fn four_busy_nodes(environment: &[(&str, &str)]) -> Cluster {
    Cluster::start_with("--sites a:1,b:1,c:1,d:1 --max-rate 150", environment)
        .with_round_trips("1ms")
        .with_bucket(ONE_COPY)
}

fn is_near(location: &Location, shares: [f64; 4]) -> bool {
    FOUR.iter().zip(shares).all(|(node, share)| (location.fraction(node) - share).abs() <= 0.07)
}

/// Waits until the cluster is at rest with a split that `is_wanted`, and no byte stored twice.
#[track_caller]
fn await_split(cluster: &Cluster, is_wanted: impl Fn(&Location) -> bool) {
    let observe = || {
        (cluster.locate("b/file"), cluster.status()["converged"] == true, cluster.locate("b/file"))
    };
    let (location, ..) = eventually("the split", observe, |(before, is_converged, after)| {
        *is_converged && before == after && is_wanted(after)
    });
    assert_eq!((location.copies, location.bytes.values().sum::<u64>()), (1, location.size));
}

fn is_even(location: &Location) -> bool {
    is_near(location, [0.25; 4])
}

#[test]
fn one_copy_moves_to_the_site_that_reads_it_and_reads_meanwhile_are_right() {
    let cluster = Cluster::start("--sites east:2,west:1 --delay 20ms").with_bucket(ONE_COPY);
    let bytes = noise(1, 32 * MIB);
    cluster.put("east-1", "b/file", &bytes);
    assert_eq!(cluster.locate("b/file").fraction("west-1"), 0.0);

    let _load = cluster.load("west-1", "b/file", 25);
    let mut offset = 0;
    let read_and_look = || {
        offset = (offset + 7_654_321) % (bytes.len() - 2 * MIB);
        let range = ["--offset", &offset.to_string(), "--length", "2MiB"];
        assert!(
            cluster.at("west-1", &["get", "b/file", "-"]).args(range).succeeds()
                == bytes[offset..offset + 2 * MIB]
        );
        assert_eq!(cluster.locate("b/file").copies, 1);
        (cluster.locate("b/file").fraction("west-1"), cluster.node_fields("used_bytes"))
    };
    // This goes on until the old holders have deleted their chunks, which is when a stale record would mislead.
    eventually("the move", read_and_look, |(moved, used_bytes)| {
        *moved >= 0.9 && used_bytes[..2] == [0, 0]
    });
    assert_eq!(cluster.status()["moved_bytes"], bytes.len());
    cluster.check("east-2", "b/file", &bytes);
}

#[test]
fn four_equal_busy_nodes_end_with_a_quarter_each_and_then_nothing_moves() {
    split_evenly_and_rest(&four_busy_nodes(&[]));
}

#[test]
fn four_distant_nodes_also_rest_at_a_quarter_each_though_the_optimum_is_nearly_flat() {
    split_evenly_and_rest(
        &Cluster::start("--sites a:1,b:1,c:1,d:1 --max-rate 400 --delay 50ms")
            .with_round_trips("100ms")
            .with_bucket(ONE_COPY),
    );
}

fn split_evenly_and_rest(cluster: &Cluster) {
    let bytes = noise(2, 16 * MIB);
    cluster.put("a-1", "b/file", &bytes);
    assert_eq!(cluster.locate("b/file").fraction("a-1"), 1.0);
    let _loads = FOUR.map(|node| cluster.load(node, "b/file", 25));
    await_split(cluster, is_even);

    let round = cluster.await_event("b-1", "round");
    assert_eq!(round["group"], "b/file");
    assert!(
        ["round", "marginal_utility", "spread", "share", "cost"]
            .iter()
            .all(|field| round[field].is_number()),
        "{round}"
    );

    let moved_bytes = cluster.moved_bytes();
    throughout(20, || assert_eq!(cluster.moved_bytes(), moved_bytes));
    assert_eq!(cluster.node_fields("active_groups"), [1; 4], "the demand was meant to go on");
    cluster.check("c-1", "b/file", &bytes);
}

#[test]
fn uneven_nodes_end_with_the_optimum_for_what_they_measured() {
    let (mut cluster, service_rates) = (four_busy_nodes(&[]), [100.0, 70.0, 40.0, 40.0]);
    for (node, rate) in FOUR.into_iter().zip(service_rates) {
        cluster.reconfigure(node, "max_rate", &rate.to_string());
    }
    cluster.put("a-1", "b/file", &noise(3, 16 * MIB));
    let _loads = FOUR.map(|node| cluster.load(node, "b/file", 20));

    // The estimates go on sharpening, so the optimum is worked out again for each observation.
    await_split(&cluster, |location| {
        let results = FOUR.map(|node| cluster.events(node, "shares converged").pop());
        let Some(results) = results.into_iter().collect::<Option<Vec<_>>>() else { return false };
        let optimum = optimum(service_rates, &results);
        let is_found = |(result, share): (&Value, f64)| {
            (result["share"].as_f64().unwrap() - share).abs() < 0.02
        };
        let is_uneven_enough_to_tell = optimum[0] > 0.45 && optimum[3] < 0.12;
        is_uneven_enough_to_tell
            && results.iter().zip(optimum).all(is_found)
            && is_near(location, optimum)
    });
    assert_eq!(cluster.node_fields("service_rate"), service_rates);
}

/// Finds the best shares for the inputs that the nodes logged, by bisection on the common marginal.
fn optimum(service_rates: [f64; 4], logged: &[Value]) -> [f64; 4] {
    // Waiting has its default price, of 100 per million seconds.
    let shares_at = |marginal: f64| -> [f64; 4] {
        std::array::from_fn(|node| {
            let [link_cost, reads] =
                ["link_cost", "cell_reads"].map(|field| logged[node][field].as_f64().unwrap());
            let spare = (100.0 * service_rates[node] / (marginal - link_cost).max(0.0)).sqrt();
            ((service_rates[node] - spare) / reads).max(0.0)
        })
    };
    let (mut low, mut high) = (0.0, 1e3);
    for _ in 0..60 {
        let middle = f64::midpoint(low, high);
        *(if shares_at(middle).iter().sum::<f64>() < 1.0 { &mut low } else { &mut high }) = middle;
    }
    shares_at(high)
}

#[test]
fn the_papers_gradient_converges_while_the_coordinator_is_stopped() {
    let cluster = four_busy_nodes(&[("ISOBAR_COORDINATOR_PLACEMENT__METHOD", "gradient")]);
    let rounds = converge_without_the_coordinator(&cluster);
    assert!(rounds > 15, "{rounds} rounds are too few for the gradient method");
}

#[test]
fn newton_converges_while_the_coordinator_is_stopped() {
    converge_without_the_coordinator(&four_busy_nodes(&[]));
}

/// Returns the number of rounds that the first holder logged on the way.
fn converge_without_the_coordinator(cluster: &Cluster) -> usize {
    cluster.put("a-1", "b/file", &noise(4, 8 * MIB));
    for node in FOUR {
        cluster.at(node, &["get", "b/file", "-", "--length", "1"]).succeeds();
    }
    // Each node now has the file's record, and counts reads of it even if it cannot answer them.
    let coordinator = cluster.daemon("coordinator-1").freeze();
    assert!(cluster.events("a-1", "round").is_empty());
    let _loads =
        FOUR.map(|node| cluster.load_files(node, vec!["b/file".into()], 8 * MIB as u64, 25));

    let proposed = || {
        FOUR.map(|node| {
            cluster.events(node, "shares converged").pop().and_then(|event| event["share"].as_f64())
        })
    };
    eventually("a quarter each", proposed, |shares| {
        shares.iter().all(|share| share.is_some_and(|share| (share - 0.25).abs() <= 0.07))
    });
    let rounds = cluster.events("a-1", "round").len();
    assert!(
        FOUR.iter().all(|node| cluster.events(node, "chunks moved here").is_empty()),
        "bytes moved without the coordinator"
    );
    drop(coordinator);
    await_split(cluster, is_even);
    rounds
}
