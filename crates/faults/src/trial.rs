//! One run from start to finish.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use fastrand::Rng;
use isobar_client::Rules;

use crate::{
    Options, audit,
    cluster::{Cluster, PATIENCE},
    fault::Fault,
    history::{Action, Entry},
    sabotage::{self, Sabotage},
    system::eventually,
    workload::{LARGE_BYTES, Workload},
};

/// Acknowledged before each fault and after the last, so that every fault has something to spoil.
const WRITES_BETWEEN_FAULTS: usize = 20;

pub(crate) async fn run(options: &Options) -> Result<()> {
    let mut cluster = Cluster::build(&options.binary, &options.logs).await?;
    let workload = Workload::new();
    let outcome = examine(options, &mut cluster, &workload).await;
    std::fs::write(options.logs.join("history"), workload.history.lock().to_string())?;
    outcome
}

async fn examine(options: &Options, cluster: &mut Cluster, workload: &Workload) -> Result<()> {
    let mut random = Rng::with_seed(options.seed);
    let rules = Rules::default().stale_reads(options.sabotage == Some(Sabotage::StaleRead));
    let users = workload.prepare(rules).await?;
    let clients = workload.run(&users, random.fork());
    let (faults, ()) = tokio::try_join!(torment(options, cluster, workload, random), clients)?;
    let length = workload.elapsed();
    workload.history.lock().check()?;
    check_activity(workload, length, cluster.await_health().await?.moved_bytes)?;

    let files = audit::read_everything(workload).await?;
    workload.history.lock().check()?;
    audit::check_listing(&files).await?;
    let chunks = audit::check_disks(cluster, &files).await?;
    if options.sabotage == Some(Sabotage::EarlyDelete) {
        sabotage::delete_early()?;
        audit::read_everything(workload).await?;
    }
    println!(
        "after {faults} faults in {length:.0?}: linearizable; {} files in {chunks} chunks; no orphans",
        files.len()
    );
    Ok(())
}

/// Deals the faults like a pack of cards, so that all come up. Returns how many struck.
async fn torment(
    options: &Options,
    cluster: &mut Cluster,
    workload: &Workload,
    mut random: Rng,
) -> Result<usize> {
    let pack = if options.faults.is_empty() { Fault::value_variants() } else { &options.faults };
    let (mut hand, mut struck) = (Vec::new(), 0);
    await_writes(workload).await?;
    while struck < pack.len() || workload.elapsed() < options.duration {
        let Some(fault) = hand.pop() else {
            hand = pack.to_vec();
            random.shuffle(&mut hand);
            continue;
        };
        let began = workload.elapsed();
        let deed = fault.strike(cluster, &mut random).await?;
        let ended = workload.elapsed();
        eprint!("{:6.1} s  {deed} for {:.1?}", began.as_secs_f64(), ended - began);
        cluster.await_health().await?;
        await_writes(workload).await?;
        eprintln!(", and back to work {:.1?} later", workload.elapsed() - ended);
        struck += 1;
    }
    workload.finish();
    Ok(struck)
}

async fn await_writes(workload: &Workload) -> Result<()> {
    let since = workload.elapsed();
    let is_new_write = |entry: &Entry| {
        entry.called > since && entry.answered.is_some() && !matches!(entry.action, Action::Saw(_))
    };
    eventually(PATIENCE, async || {
        let writes = workload.history.lock().count(is_new_write);
        ensure!(writes >= WRITES_BETWEEN_FAULTS, "only {writes} writes succeeded after the fault");
        Ok(())
    })
    .await
}

/// A cluster that refuses everything, or moves nothing, would keep every other promise.
fn check_activity(workload: &Workload, length: Duration, moved_bytes: u64) -> Result<()> {
    let history = workload.history.lock();
    let answered = |is_kind: fn(Action) -> bool| {
        history.count(|entry| entry.answered.is_some() && is_kind(entry.action))
    };
    let reads = answered(|action| matches!(action, Action::Saw(_)));
    let puts = answered(|action| matches!(action, Action::Put(_)));
    let deletes = answered(|action| action == Action::Delete);
    println!(
        "answered: {reads} reads, {puts} puts, {deletes} deletes; unanswered: {} reads, {} writes; moved: {} MiB",
        workload.failed_reads.load(Relaxed),
        history.count(|entry| entry.answered.is_none()),
        moved_bytes >> 20,
    );
    let seconds = length.as_secs() as usize;
    ensure!(
        reads >= 10 * seconds && puts >= seconds && deletes >= seconds / 4,
        "too few operations succeeded for the run to show anything"
    );
    ensure!(moved_bytes >= LARGE_BYTES.into(), "too little moved for the run to show anything");
    Ok(())
}
