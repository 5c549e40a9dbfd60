//! One run from start to finish.

use std::{sync::atomic::Ordering::Relaxed, time::Duration};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use fastrand::Rng;
use isobar_client::Rules;

use crate::{
    Options, audit, catalog_rollback,
    cluster::Cluster,
    fault::Fault,
    history::Action,
    markers,
    sabotage::{self, Sabotage},
    schedule::Schedule,
    strike::Incident,
    workload::{LARGE_BYTES, Workload},
};

pub(crate) async fn run(options: &Options) -> Result<()> {
    let mut cluster = Cluster::build(&options.binary, &options.logs, options.tls).await?;
    let workload = Workload::new(cluster.access.clone());
    let outcome = examine(options, &mut cluster, &workload).await;
    std::fs::write(options.logs.join("history"), workload.history.lock().to_string())?;
    outcome
}

async fn examine(options: &Options, cluster: &mut Cluster, workload: &Workload) -> Result<()> {
    let mut random = Rng::with_seed(options.seed);
    let rules = Rules::default().stale_reads(options.sabotage == Some(Sabotage::StaleRead));
    let users = workload.prepare(rules).await?;
    markers::create_bucket(workload).await?;
    let clients = workload.run(&users, random.fork());
    let (faults, ()) = tokio::try_join!(torment(options, cluster, workload, random), clients)?;
    let length = workload.elapsed();
    workload.history.lock().check()?;
    check_activity(workload, length, cluster.await_health().await?.moved_bytes)?;
    ensure!(cluster.status().await?.rollback.is_none(), "a rollback of the catalog is reported");

    let files = audit::read_everything(workload).await?;
    workload.history.lock().check()?;
    audit::check_listing(cluster, &files).await?;
    let chunks = audit::check_disks(cluster, &files).await?;
    if options.sabotage == Some(Sabotage::EarlyDelete) {
        sabotage::delete_early()?;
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

/// Returns how many faults struck.
async fn torment(
    options: &Options,
    cluster: &mut Cluster,
    workload: &Workload,
    mut random: Rng,
) -> Result<usize> {
    let faults = if options.faults.is_empty() { Fault::value_variants() } else { &options.faults };
    let (mut schedule, mut struck) = (Schedule::new(faults, options.pairs, random.fork()), 0);
    workload.await_writes().await?;
    while !schedule.has_dealt_all() || workload.elapsed() < options.duration {
        let faults = schedule.deal();
        let incident = Incident::plan(&faults, cluster.leader().await?, random.fork());
        let began = workload.elapsed();
        eprint!("{:6.1} s  {incident}", began.as_secs_f64());
        incident.run(cluster, workload).await.with_context(|| format!("during {incident}"))?;
        let ended = workload.elapsed();
        eprint!(" for {:.1?}", ended - began);
        let recovery = incident.await_recovery(cluster, workload).await;
        recovery.with_context(|| format!("after {incident}"))?;
        eprintln!(", and back to work {:.1?} later", workload.elapsed() - ended);
        struck += faults.len();
    }
    workload.finish();
    Ok(struck)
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
