//! Getting one chunk synced on enough nodes, in enough sites.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::future::join_all;
use isobar_proto::v1;
use isobar_types::{BucketName, Chunk, ChunkId, NodeId};
use parking_lot::Mutex;
use tonic::{Code, Status};

use super::briefing::Briefing;
use crate::{
    Node,
    failures::Failures,
    hashed::Hashed,
    metrics::Crossing,
    peers::{Candidate, transfer_limit},
};

/// What the chunks of one file have in common.
pub(super) struct Placing {
    node: Arc<Node>,
    bucket: BucketName,
    briefing: Arc<Briefing>,
    /// Nodes that have failed an earlier chunk, so that the rest do not wait for them too.
    failed: Mutex<BTreeSet<NodeId>>,
}

impl Placing {
    pub(super) fn new(node: Arc<Node>, bucket: BucketName, briefing: Arc<Briefing>) -> Self {
        Self { node, bucket, briefing, failed: Mutex::default() }
    }

    /// A full node makes room if it can, so a chunk that finds none is tried again for a while.
    pub(super) async fn place(
        self: Arc<Self>,
        id: ChunkId,
        data: Bytes,
        wanted: Vec<NodeId>,
    ) -> Result<Chunk, Status> {
        let chunk = Hashed::new(id, data).await;
        let (timing, began) = (self.node.policy().timing, Instant::now());
        let mut holders = Vec::new();
        while let Err(status) = self.add_holders(&mut holders, &chunk, &wanted).await {
            if status.code() != Code::ResourceExhausted || began.elapsed() > 2 * timing.lease {
                return Err(status);
            }
            tokio::time::sleep(timing.heartbeat).await;
        }
        Ok(Chunk {
            id,
            length: chunk.data().len() as u32,
            digest: chunk.digest(),
            holders: holders.iter().map(|holder| holder.node).collect(),
            damaged: false,
            guests: Vec::new(),
        })
    }

    /// Sends a chunk to the `wanted` nodes, and to the next best for any that cannot take it.
    async fn add_holders(
        &self,
        holders: &mut Vec<Candidate>,
        chunk: &Hashed,
        wanted: &[NodeId],
    ) -> Result<(), Status> {
        let mut untried = self.node.candidates(self.node.ledger.standing()?.node(), |node| {
            holders.iter().all(|holder| holder.node != node)
        });
        untried.retain(|candidate| {
            !candidate.draining
                && !self.briefing.forbidden_sites.iter().any(|site| site == candidate.site.as_str())
        });
        untried.iter_mut().for_each(|candidate| {
            candidate.suspect |= self.failed.lock().contains(&candidate.node)
        });

        let mut failures = Failures::default();
        let mut next: Vec<_> = untried
            .extract_if(.., |candidate| !candidate.suspect && wanted.contains(&candidate.node))
            .collect();
        loop {
            let sent =
                join_all(next.iter().map(|candidate| self.send(candidate.node, chunk))).await;
            for (candidate, sent) in next.into_iter().zip(sent) {
                match sent {
                    Ok(()) => {
                        if candidate.site != *self.node.settings.site() {
                            self.node.metrics.note_crossing(Crossing::Write, chunk.data().len());
                        }
                        holders.push(candidate);
                    }
                    Err(status) => {
                        self.failed.lock().insert(candidate.node);
                        failures.push(&candidate, status);
                    }
                }
            }
            let Some(index) = stand_in(holders, &untried, self.briefing.minimum) else { break };
            next = vec![untried.remove(index)];
        }
        if holders.len() >= self.briefing.minimum {
            return Ok(());
        }
        let failure = failures.into_status();
        let remedy = if failure.code() == Code::ResourceExhausted {
            "delete files or add a node"
        } else {
            "see `isobar status`"
        };
        let (needed, taken, cause) = (self.briefing.minimum, holders.len(), failure.message());
        let copies = if needed == 1 { "copy" } else { "copies" };
        Err(Status::new(
            failure.code(),
            format!(
                "the bucket needs {needed} {copies} and {taken} could be written ({cause}): {remedy}"
            ),
        ))
    }

    async fn send(&self, holder: NodeId, chunk: &Hashed) -> Result<(), Status> {
        let standing = self.node.ledger.standing()?;
        if holder == standing.node() {
            return self.node.accept_write(self.bucket.clone(), chunk.clone()).await;
        }
        let limit = transfer_limit(chunk.data().len());
        let request = v1::StoreChunkRequest {
            to: Some(standing.addressing(holder)),
            id: chunk.id().to_bytes().into(),
            digest: chunk.digest().0.to_be_bytes().into(),
            data: chunk.data().clone(),
            bucket: self.bucket.to_string(),
        };
        self.node
            .peers
            .call(holder, limit, async |mut client| client.store_chunk(request).await)
            .await
            .map(drop)
    }
}

/// The next node to try, if the chunk still lacks copies, or sites that can be had.
fn stand_in(holders: &[Candidate], untried: &[Candidate], minimum: usize) -> Option<usize> {
    let sites: BTreeSet<_> = holders.iter().map(|holder| &holder.site).collect();
    let (index, best) = untried
        .iter()
        .enumerate()
        .min_by_key(|(_, other)| (other.suspect, sites.contains(&other.site)))?;
    let adds_a_site = !best.suspect && !sites.contains(&best.site);
    (holders.len() < minimum || sites.len() < minimum && adds_a_site).then_some(index)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A site's name, with `?` if the node there is suspect.
    fn check(holders: &[&str], untried: &[&str], expected: Option<usize>) {
        let candidates = |sites: &[&str]| -> Vec<Candidate> {
            let candidate = |site: &&str| {
                let label: isobar_types::Label = site.trim_end_matches('?').parse().unwrap();
                Candidate {
                    node: NodeId(0),
                    name: label.clone(),
                    site: label,
                    draining: false,
                    suspect: site.ends_with('?'),
                }
            };
            sites.iter().map(candidate).collect()
        };
        assert_eq!(stand_in(&candidates(holders), &candidates(untried), 2), expected);
    }

    #[test]
    fn a_stand_in_is_in_another_site_if_one_answers() {
        check(&["a"], &["a", "b?", "c"], Some(2));
        check(&["a"], &["b?", "a"], Some(1));
        check(&["a"], &["b?"], Some(0));
        check(&["a", "a"], &["a", "b"], Some(1));
        check(&["a", "a"], &["a", "b?"], None);
        check(&["a", "b"], &["c"], None);
    }
}
