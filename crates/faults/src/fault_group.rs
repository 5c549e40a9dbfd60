//! Running one fault, or two at once, and waiting for the cluster to recover.

use std::{fmt, time::Duration};

use anyhow::Result;
use fastrand::Rng;
use futures::future::try_join_all;
use tokio::time::sleep;

use crate::{
    cluster::Cluster,
    fault::{Fault, Scope},
    host::Host,
    injection::Injection,
    markers,
    workload::Workload,
};

/// The faults of a group are in force at the same time.
pub(crate) struct FaultGroup {
    injections: Vec<Injection>,
    /// All the faults are in force for at least this long.
    length: Duration,
    /// The second fault ends this long after the first, so that a host returns while a fault remains.
    gap: Duration,
}

impl FaultGroup {
    pub(crate) fn plan(faults: &[Fault], leader: Host, mut random: Rng) -> Self {
        let length = faults.iter().map(|fault| fault.length(&mut random)).max().unwrap_or_default();
        let gap = Duration::from_millis(random.u64(..2000));
        let (mut injections, mut taken) = (Vec::new(), Vec::new());
        for &fault in faults {
            let hosts = fault.hosts(leader, &taken, &mut random.fork());
            taken.extend(&hosts);
            injections.push(Injection { fault, hosts });
        }
        random.shuffle(&mut injections);
        Self { injections, length, gap }
    }

    /// The cluster must be healthy, so that no chunk loses more than one copy.
    pub(crate) async fn run(&self, cluster: &mut Cluster, workload: &Workload) -> Result<()> {
        for injection in &self.injections {
            injection.prepare(cluster, workload).await?;
        }
        for injection in &self.injections {
            injection.begin(cluster).await?;
        }
        let checks =
            self.injections.iter().map(|injection| injection.check_during(cluster, workload));
        tokio::try_join!(try_join_all(checks), async {
            sleep(self.length).await;
            Ok(())
        })?;
        for (injection, wait) in self.injections.iter().zip([Duration::ZERO, self.gap]) {
            sleep(wait).await;
            injection.end(cluster).await?;
        }
        Ok(())
    }

    pub(crate) async fn await_recovery(
        &self,
        cluster: &mut Cluster,
        workload: &Workload,
    ) -> Result<()> {
        cluster.await_health().await?;
        for injection in &self.injections {
            injection.check_recovered(cluster, workload).await?;
        }
        markers::delete(workload).await?;
        workload.await_writes().await
    }
}

impl fmt::Display for FaultGroup {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |Injection { fault, hosts }: &Injection| {
            let names: Vec<_> = hosts.iter().map(|host| host.name).collect();
            let is_everyone = fault.scope() == Scope::Everyone;
            format!("{fault:?} at {}", if is_everyone { "all".into() } else { names.join(", ") })
        };
        formatter.write_str(&self.injections.iter().map(describe).collect::<Vec<_>>().join(" and "))
    }
}
