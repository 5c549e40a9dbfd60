//! Tries the failure estimator on a trace: it learns from the first half and predicts the second.
//!
//! `cargo run -p isobar-placement --example outages -- TRACE.json SERVERS`, where the trace is a list
//! of `node_id`, `event_time` in days, and `event_type` (`fault_start` or `fault_end`).

use std::{collections::BTreeMap, error::Error};

use isobar_placement::Reliability;
use isobar_types::{History, Tuning};

const DAY: f64 = 86_400.0;

/// Lists in order when each of a server's faults starts (+1) or ends (−1). Faults may overlap.
type Events = Vec<(f64, i32)>;

/// The history between two times, and the lengths of the outages that began and ended within them.
fn replay(events: &Events, from: f64, to: f64) -> (History, Vec<f64>) {
    let mut faults: i32 =
        events.iter().filter(|(time, _)| *time < from).map(|(_, change)| change).sum();
    let (mut history, mut lengths, mut now) = (History::default(), Vec::new(), from);
    for &(time, change) in
        events.iter().filter(|(time, _)| (from..to).contains(time)).chain([&(to, 0)])
    {
        // An outage that began earlier is neither time up nor of known length.
        if faults == 0 || history.down_seconds.is_some() {
            history.elapse(time - now);
        }
        (now, faults) = (time, faults + change);
        if (faults, change) == (1, 1) {
            history.fail(0.0);
        } else if faults == 0 {
            lengths.extend(history.down_seconds);
            history.recover();
        }
    }
    (history, lengths)
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, path, servers] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: outages TRACE.json SERVERS".into());
    };
    let mut by_server: BTreeMap<String, Events> = BTreeMap::new();
    for event in serde_json::from_slice::<Vec<serde_json::Value>>(&std::fs::read(path)?)? {
        let time = event["event_time"].as_f64().ok_or("an event has no event_time")? * DAY;
        by_server
            .entry(event["node_id"].to_string())
            .or_default()
            .push((time, if event["event_type"] == "fault_start" { 1 } else { -1 }));
    }
    // Servers that never failed are not in the trace.
    let mut fleet: Vec<Events> = by_server.into_values().collect();
    fleet.resize(fleet.len().max(servers.parse()?), Vec::new());
    fleet.iter_mut().for_each(|events| events.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let end = fleet.iter().flatten().map(|(time, _)| *time).fold(0.0, f64::max) + 1.0;

    let halves = |from, to| {
        fleet.iter().map(|events| replay(events, from, to)).unzip::<_, _, Vec<_>, Vec<_>>()
    };
    let ((past, past_lengths), (future, future_lengths)) =
        (halves(0.0, end / 2.0), halves(end / 2.0, end));
    let reliability = Reliability::new(&past, &Tuning::default());

    println!(
        "{} outages in the second half",
        future.iter().map(|history| history.outages).sum::<u32>()
    );
    let report = |name: &str, rate: &dyn Fn(&History) -> f64| {
        let expected = || {
            past.iter()
                .zip(&future)
                .map(|(past, future)| (rate(past) * future.up_seconds, f64::from(future.outages)))
        };
        let error = expected().map(|(expected, seen)| (expected - seen).powi(2)).sum::<f64>()
            / past.len() as f64;
        println!(
            "{name:<32} predicts {:>4.0}, off by {:.2} a server (RMS)",
            expected().map(|pair| pair.0).sum::<f64>(),
            error.sqrt()
        );
    };
    report("the configured figure", &|_| {
        Tuning::default().time_between_failures.as_secs_f64().recip()
    });
    report("each server's own rate", &|past| f64::from(past.outages) / past.up_seconds.max(1.0));
    report("the fleet's rate", &|_| reliability.fleet.failures_per_second);
    report("the estimator", &|past| reliability.of(past).failures_per_second);

    let (past_lengths, future_lengths) = (past_lengths.concat(), future_lengths.concat());
    let mean = past_lengths.iter().sum::<f64>() / past_lengths.len() as f64;
    for (name, median) in [
        ("an exponential of the past mean", mean * 2f64.ln()),
        ("the estimator", reliability.fleet.typical_outage_seconds),
    ] {
        let over = future_lengths.iter().filter(|&&length| length <= median).count() as f64
            / future_lengths.len() as f64;
        println!(
            "{name:<32} has half of outages over in {:.1} h; {:.0}% were",
            median / 3600.0,
            100.0 * over
        );
    }
    Ok(())
}
