//! `isobar bucket`.

use anyhow::{Context, Result, ensure};
use isobar_client::{Bucket, Client, Rules};

use crate::output::{Output, size, table};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Create a bucket
    Create(Change),
    /// Change a bucket's rules. Its files follow in the background
    Set(Change),
    /// List the buckets
    Ls,
    /// Remove an empty bucket
    Rm { name: String },
}

#[derive(clap::Args)]
pub(crate) struct Change {
    name: String,
    /// The fewest copies of each file [default: 2, or 1 on a cluster of one node]
    #[arg(long, value_name = "N")]
    min_copies: Option<u32>,
    /// The most copies that demand may lead to [default: 7]
    #[arg(long, value_name = "N")]
    max_copies: Option<u32>,
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Create(change) => {
                client.create_bucket(&change.name, change.rules()).await?;
                change.report("created", client, output).await
            }
            Self::Set(change) => {
                ensure!(
                    change.min_copies.or(change.max_copies).is_some(),
                    "nothing to change: give --min-copies or --max-copies"
                );
                client.set_bucket(&change.name, change.rules()).await?;
                change.report("changed", client, output).await
            }
            Self::Ls => output.report(&client.buckets().await?, |buckets| {
                let row = |bucket: &Bucket| {
                    [
                        bucket.name.clone(),
                        copies(bucket),
                        bucket.files.to_string(),
                        size(bucket.bytes),
                    ]
                };
                table(["BUCKET", "COPIES", "FILES", "SIZE"], buckets.iter().map(row))
            }),
            Self::Rm { name } => {
                client.remove_bucket(&name).await?;
                output.report(&serde_json::json!({"name": name}), |_| {
                    format!("removed the bucket {name}")
                })
            }
        }
    }
}

impl Change {
    fn rules(&self) -> Rules {
        Rules::default().min_copies(self.min_copies).max_copies(self.max_copies)
    }

    async fn report(&self, verb: &str, client: &Client, output: Output) -> Result<()> {
        let bucket = client.buckets().await?.into_iter().find(|bucket| bucket.name == self.name);
        let bucket = bucket.with_context(|| {
            format!("the bucket {} was {verb}, and then removed by someone else", self.name)
        })?;
        output.report(&bucket, |bucket| {
            format!("{verb} the bucket {} (copies: {})", bucket.name, copies(bucket))
        })
    }
}

fn copies(&Bucket { min_copies, max_copies, .. }: &Bucket) -> String {
    if min_copies == max_copies {
        min_copies.to_string()
    } else {
        format!("{min_copies} to {max_copies}")
    }
}
