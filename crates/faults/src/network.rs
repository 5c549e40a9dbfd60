//! A bridge with a namespace for each host, and the partitions between them.
//!
//! The clients sit on the bridge itself, so they can still question a node that is cut off.

use anyhow::Result;

use crate::{
    host::{Host, PORT, SPARES},
    system::run,
};

pub(crate) async fn build() -> Result<()> {
    run("ip link add name lan up type bridge").await?;
    run("ip address add 10.77.0.1/24 dev lan").await?;
    for host in Host::all().chain(SPARES) {
        run(&format!("ip netns add {host}")).await?;
        run(&format!(
            "ip link add name {host} up master lan type veth peer name wire netns {host}"
        ))
        .await?;
        run(&format!("ip -n {host} address add {}/24 dev wire", host.ip())).await?;
        run(&format!("ip -n {host} link set dev wire up")).await?;
        run(&format!("ip -n {host} link set dev lo up")).await?;
    }
    Ok(())
}

/// Cuts links with a firewall table of its own name, so that one partition can heal while another stays.
pub(crate) struct Partition(pub(crate) String);

impl Partition {
    /// Drops what `callers` send to the daemons of `callees`. Calls the other way are still answered:
    /// dropping every packet in one direction would stall those too, and be a full partition.
    pub(crate) async fn block(&self, callers: &[Host], callees: &[Host]) -> Result<()> {
        let sources = callers.iter().map(|host| host.ip()).collect::<Vec<_>>().join(",");
        let table = &self.0;
        let rules = format!(
            "add table ip {table} ; \
             add chain ip {table} input {{ type filter hook input priority 0 ; }} ; \
             add rule ip {table} input ip saddr {{ {sources} }} tcp dport {PORT} drop"
        );
        for &callee in callees {
            firewall(callee, &rules).await?;
        }
        Ok(())
    }

    pub(crate) async fn separate(&self, one_side: &[Host], other_side: &[Host]) -> Result<()> {
        self.block(one_side, other_side).await?;
        self.block(other_side, one_side).await
    }

    pub(crate) async fn heal(&self) -> Result<()> {
        let table = &self.0;
        for host in Host::all() {
            // Not every host has the table, and only one that exists can be deleted.
            firewall(host, &format!("add table ip {table} ; delete table ip {table}")).await?;
        }
        Ok(())
    }
}

async fn firewall(host: Host, command: &str) -> Result<()> {
    run(&format!("ip netns exec {host} nft {command}")).await
}
