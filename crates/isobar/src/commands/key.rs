//! `isobar key`: creates, lists and revokes access keys.

use anyhow::Result;
use isobar_client::{Client, Key, Right};
use isobar_text::table;
use serde_json::json;

use crate::output::Output;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Create an access key and print it, once. The bucket '*' is every bucket and the cluster itself
    #[group(required = true, multiple = true)]
    Create {
        /// It may get and list
        #[arg(long, value_name = "BUCKET")]
        read: Vec<String>,
        /// It may also put and delete
        #[arg(long, value_name = "BUCKET")]
        write: Vec<String>,
        /// It may also create, change and remove the bucket
        #[arg(long, value_name = "BUCKET")]
        admin: Vec<String>,
    },
    /// List the keys and their rights
    Ls,
    /// Revoke a key for good
    Revoke { id: String },
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<()> {
        match self {
            Self::Create { read, write, admin } => {
                let weakest_first =
                    [(read, Right::Read), (write, Right::Write), (admin, Right::Admin)];
                let grants = weakest_first.into_iter().flat_map(|(buckets, right)| {
                    buckets.into_iter().map(move |bucket| (bucket, right))
                });
                let key = client.create_key(&grants.collect()).await?;
                output.report(&json!({"id": id_of(&key), "key": key}), |_| key.clone())
            }
            Self::Ls => output.report(&client.keys().await?, |keys| {
                let rights = |key: &Key| {
                    key.grants
                        .iter()
                        .map(|(bucket, right)| format!("{right:?} {bucket}").to_lowercase())
                        .collect::<Vec<_>>()
                };
                table(
                    ["ID", "RIGHTS"],
                    keys.iter().map(|key| [key.id.clone(), rights(key).join(", ")]),
                )
            }),
            Self::Revoke { id } => {
                let id = id_of(&id);
                client.revoke_key(id).await?;
                output.report(&json!({"id": id}), |_| format!("revoked {id}"))
            }
        }
    }
}

/// A whole key may be given for its id, and its secret must then go no further.
fn id_of(key: &str) -> &str {
    key.split_once(':').map_or(key, |(id, _)| id)
}
