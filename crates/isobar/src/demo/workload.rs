//! A short run of traffic against a cluster that someone else has started, for its logs to show convergence.

use std::time::Duration;

use anyhow::Result;
use isobar_client::{Client, ErrorKind, Location, Rules};

use super::{
    files::{self, PROGRAM},
    traffic::{Readers, fraction_at, poll_until},
};

use crate::connection::ConnectionArguments;

/// Lets the rounds finish after the first bytes have moved.
const SETTLE_TIME: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(crate) struct Workload {
    /// The first takes the writes, and the last is the far site
    #[arg(value_name = "HOST:PORT", required = true, num_args = 2..)]
    nodes: Vec<String>,
    /// Where the host reaches a node's web page
    #[arg(long, value_name = "URL")]
    page: Option<String>,
}

impl Workload {
    pub(crate) async fn run(self, connection: &ConnectionArguments) -> Result<()> {
        let mut clients = Vec::new();
        for address in &self.nodes {
            clients.push(connection.open_at(address).await?);
        }
        let (writer, far) = (&clients[0], &clients[clients.len() - 1..]);
        let print_page_url = || {
            if let Some(url) = &self.page {
                println!(
                    "watch the cluster at {url}; sign in with the ID and SECRET from: docker compose exec east-1 isobar key create --read '*'"
                );
            }
        };
        print_page_url();
        let mut stored = Vec::new();
        for (bucket, rules) in [
            ("one-copy", Rules::default().min_copies(1).max_copies(1)),
            ("two-copies", Rules::default()),
        ] {
            // On a second run, starting afresh gives the cluster something to do again.
            ignoring(ErrorKind::AlreadyExists, writer.create_bucket(bucket, rules).await)?;
            ignoring(ErrorKind::NotFound, writer.delete(bucket, PROGRAM).await)?;
            stored.extend(files::store(writer, bucket, &[files::program()?]).await?);
        }

        let status = writer.status().await?;
        let far_name = status
            .nodes
            .iter()
            .find(|node| Some(&node.address) == self.nodes.last())
            .map_or("", |node| &node.name);
        phase("every node", &clients, "one-copy", |location| location.bytes.len() == clients.len())
            .await?;
        phase(far_name, far, "two-copies", |location| fraction_at(location, far_name) > 0.5)
            .await?;
        files::verify(&far[0], &stored).await?;
        println!("every byte verified");
        print_page_url();
        Ok(())
    }
}

async fn phase(
    readers: &str,
    clients: &[Client],
    bucket: &str,
    has_followed: impl Fn(&Location) -> bool,
) -> Result<()> {
    let describe = async || {
        let location = clients[0].locate(bucket, PROGRAM).await?;
        let held = location
            .bytes
            .keys()
            .map(|node| format!("{node} {:.0}%", 100.0 * fraction_at(&location, node)));
        anyhow::Ok(held.collect::<Vec<_>>().join(", "))
    };
    println!("reading {bucket}/{PROGRAM} at {readers}; it is on {}", describe().await?);
    let readers = Readers::new(clients, bucket, PROGRAM).await?;
    let followed = poll_until("the file to follow its readers", async || {
        Ok(has_followed(&clients[0].locate(bucket, PROGRAM).await?).then_some(()))
    });
    readers.during(followed).await?;
    let latency = readers.measure(SETTLE_TIME).await?;
    println!(
        "it is now on {}, and the median read takes {:.1} ms",
        describe().await?,
        latency.p50_ms
    );
    Ok(())
}

fn ignoring(kind: ErrorKind, result: Result<(), isobar_client::Error>) -> Result<()> {
    result.or_else(|error| if error.kind() == kind { Ok(()) } else { Err(error.into()) })
}
