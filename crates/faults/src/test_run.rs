//! One run from start to finish.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use fastrand::Rng;
use isobar_client::Rules;

use crate::{
    audit, catalog_rollback,
    cluster::Cluster,
    fault::Fault,
    fault_group::FaultGroup,
    history::Action,
    markers,
    negative_control::{self, NegativeControl},
    options::Options,
    schedule::Schedule,
    workload::{LARGE_BYTES, Workload},
};

pub(crate) async fn run(options: &Options) -> Result<()> {
    let mut cluster = Cluster::build(&options.binary, &options.logs, options.tls).await?;
    let workload = Workload::new(cluster.access.clone());
    let outcome = run_and_check(options, &mut cluster, &workload).await;
    std::fs::write(options.logs.join("history"), workload.history.lock().to_string())?;
    outcome
}

async fn run_and_check(
    options: &Options,
    cluster: &mut Cluster,
    workload: &Workload,
) -> Result<()> {
    let mut random = Rng::with_seed(options.seed);
    let rules =
        Rules::default().stale_reads(options.negative_control == Some(NegativeControl::StaleRead));
    let clients = workload.prepare(rules).await?;
    markers::create_bucket(workload).await?;
    let requests = workload.run(&clients, random.fork());
    let (faults, ()) =
        tokio::try_join!(inject_faults(options, cluster, workload, random), requests)?;
    let length = workload.elapsed();
    workload.history.lock().check()?;
    check_activity(workload, length, cluster.await_health().await?.moved_bytes)?;
    ensure!(cluster.status().await?.rollback.is_none(), "a rollback of the catalog is reported");

    let files = audit::read_everything(workload).await?;
    workload.history.lock().check()?;
    audit::check_listing(cluster, &files).await?;
    let chunks = audit::check_disks(cluster, &files).await?;
    if options.negative_control == Some(NegativeControl::EarlyDelete) {
        negative_control::delete_early()?;
        audit::read_everything(workload).await?;
    }
    println!(
        "after {faults} faults in {length:.0?}: linearizable; {} files in {chunks} chunks; no orphans",
        files.len()
    );
    if let Some(nodes) = options.roll_back_catalog {
        catalog_rollback::run(cluster, workload, files, nodes).await?;
    }
    Ok(())
}

/// Returns how many faults were injected.
async fn inject_faults(
    options: &Options,
    cluster: &mut Cluster,
    workload: &Workload,
    mut random: Rng,
) -> Result<usize> {
    let faults = if options.faults.is_empty() { Fault::value_variants() } else { &options.faults };
    let (mut schedule, mut injected) = (Schedule::new(faults, options.pairs, random.fork()), 0);
    workload.await_writes().await?;
    while !schedule.has_covered_all() || workload.elapsed() < options.duration {
        let faults = schedule.next_group();
        let group = FaultGroup::plan(&faults, cluster.leader().await?, random.fork());
        let began = workload.elapsed();
        eprint!("{:6.1} s  {group}", began.as_secs_f64());
        group.run(cluster, workload).await.with_context(|| format!("during {group}"))?;
        let ended = workload.elapsed();
        eprint!(" for {:.1?}", ended - began);
        let recovery = group.await_recovery(cluster, workload).await;
        recovery.with_context(|| format!("after {group}"))?;
        eprintln!(", and back to work {:.1?} later", workload.elapsed() - ended);
        injected += faults.len();
    }
    workload.finish();
    Ok(injected)
}

/// A cluster that refuses everything, or moves nothing, would keep every other guarantee.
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
