//! Getting one chunk synced on enough nodes, in enough sites.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use futures::future::join_all;
use isobar_types::{BucketName, Chunk, ChunkId, Digest, NodeId, Session};
use parking_lot::Mutex;

use super::{error::WriteError, rules::WriteRules};
use crate::{
    cluster::{Candidate, ClusterConfig, HeartbeatSignal, PeerTable},
    error::{Classified, ErrorKind},
    holders::{HolderClient, HolderFailures},
    storage::{HashedChunk, Purpose},
};

/// Sends chunks to the nodes that their target names, or to the next best if those fail.
pub(crate) struct ChunkReplicator {
    pub(crate) config: Arc<ClusterConfig>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) holders: Arc<HolderClient>,
    pub(crate) peers: Arc<PeerTable>,
}

/// What the chunks of one write have in common.
pub(super) struct WriteContext {
    bucket: BucketName,
    pub(super) rules: Arc<WriteRules>,
    /// Nodes that have failed an earlier chunk, so that the rest do not wait for them too.
    failed: Mutex<BTreeSet<NodeId>>,
}

/// A chunk that is synced on its holders.
pub(super) struct ReplicatedChunk {
    pub(super) chunk: Chunk,
    /// The session in which each holder took it.
    pub(super) receipts: Vec<Session>,
}

impl WriteContext {
    pub(super) fn new(bucket: BucketName, rules: Arc<WriteRules>) -> Self {
        Self { bucket, rules, failed: Mutex::default() }
    }

    pub(super) fn with_rules(&self, rules: Arc<WriteRules>) -> Self {
        Self { bucket: self.bucket.clone(), rules, failed: Mutex::new(self.failed.lock().clone()) }
    }
}

impl ReplicatedChunk {
    fn new(id: ChunkId, length: u32, digest: Digest, holders: &[Candidate]) -> Self {
        let (holders, receipts) =
            holders.iter().map(|holder| (holder.node, holder.session)).unzip();
        Self {
            chunk: Chunk { id, length, digest, holders, damaged: false, guests: Vec::new() },
            receipts,
        }
    }
}

impl ChunkReplicator {
    pub(super) async fn replicate(
        &self,
        write: &WriteContext,
        chunk: &HashedChunk,
        wanted: &[NodeId],
    ) -> Result<ReplicatedChunk, WriteError> {
        self.add_replicas(Vec::new(), write, chunk, wanted).await
    }

    /// Keeps the holders that still count, and copies the chunk to others if those are too few.
    pub(super) async fn replicate_again(
        &self,
        write: &WriteContext,
        ReplicatedChunk { chunk, receipts }: ReplicatedChunk,
    ) -> Result<ReplicatedChunk, WriteError> {
        let mut holders = Vec::new();
        for holder in self.holders.candidates(|node| chunk.holders.contains(&node))? {
            if write.rules.forbids(&holder.site) {
                continue;
            }
            if receipts.contains(&holder.session) {
                holders.push(holder);
            } else if let Ok(session) = self.holders.confirm(&holder, &chunk).await {
                holders.push(Candidate { session, ..holder });
            }
        }
        if holders.len() >= chunk.holders.len().max(write.rules.min_copies) {
            return Ok(ReplicatedChunk::new(chunk.id, chunk.length, chunk.digest, &holders));
        }
        let fetched = self.holders.fetch(&chunk, 0..chunk.length, Purpose::Mover).await;
        let (data, _) = fetched.map_err(WriteError::Lost)?;
        let chunk = HashedChunk::verified(chunk.id, chunk.digest, data).await?;
        self.add_replicas(holders, write, &chunk, &[]).await
    }

    /// `holders` have the chunk already. A full node makes room if it can, so a chunk that finds
    /// none is tried again for a while.
    async fn add_replicas(
        &self,
        mut holders: Vec<Candidate>,
        write: &WriteContext,
        chunk: &HashedChunk,
        wanted: &[NodeId],
    ) -> Result<ReplicatedChunk, WriteError> {
        let (timing, began, mut joins) = (self.config.timing(), Instant::now(), self.peers.joins());
        while let Err(error) = self.add_holders(&mut holders, write, chunk, wanted).await {
            if began.elapsed() > 2 * timing.lease {
                return Err(error);
            }
            if matches!(error.kind(), ErrorKind::Full | ErrorKind::Overloaded) {
                tokio::time::sleep(timing.heartbeat).await;
                continue;
            }
            // A node may have joined since the last heartbeat, perhaps at a new address.
            self.heartbeat.refresh().await;
            let before = std::mem::replace(&mut joins, self.peers.joins());
            if joins == before {
                return Err(error);
            }
        }
        Ok(ReplicatedChunk::new(chunk.id(), chunk.data().len() as u32, chunk.digest(), &holders))
    }

    /// Sends a chunk to the `wanted` nodes, and to the next best for any that cannot take it.
    async fn add_holders(
        &self,
        holders: &mut Vec<Candidate>,
        WriteContext { bucket, rules, failed }: &WriteContext,
        chunk: &HashedChunk,
        wanted: &[NodeId],
    ) -> Result<(), WriteError> {
        let mut untried =
            self.holders.candidates(|node| holders.iter().all(|holder| holder.node != node))?;
        untried.retain(|candidate| !candidate.draining && !rules.forbids(&candidate.site));
        for candidate in &mut untried {
            candidate.suspect |= failed.lock().contains(&candidate.node);
        }

        let mut failures = HolderFailures::default();
        let is_wanted =
            |candidate: &mut Candidate| !candidate.suspect && wanted.contains(&candidate.node);
        let mut next: Vec<_> = untried.extract_if(.., is_wanted).collect();
        loop {
            let stores = next.iter().map(|candidate| self.holders.store(candidate, bucket, chunk));
            let receipts = join_all(stores).await;
            for (candidate, receipt) in next.into_iter().zip(receipts) {
                match receipt {
                    Ok(session) => holders.push(Candidate { session, ..candidate }),
                    Err(error) => {
                        failed.lock().insert(candidate.node);
                        failures.push(candidate.name, error);
                    }
                }
            }
            let Some(index) = next_to_try(holders, &untried, rules.min_copies) else { break };
            next = vec![untried.remove(index)];
        }
        if holders.len() < rules.min_copies {
            return Err(WriteError::TooFewCopies {
                needed: rules.min_copies,
                written: holders.len(),
                failures,
            });
        }
        Ok(())
    }
}

/// The next node to try, if the chunk still lacks copies, or sites that can be had.
fn next_to_try(holders: &[Candidate], untried: &[Candidate], minimum: usize) -> Option<usize> {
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
                    session: Session { node: NodeId(0), number: 0 },
                    name: label.clone(),
                    site: label,
                    draining: false,
                    suspect: site.ends_with('?'),
                }
            };
            sites.iter().map(candidate).collect()
        };
        assert_eq!(next_to_try(&candidates(holders), &candidates(untried), 2), expected);
    }

    #[test]
    fn the_next_node_to_try_is_in_another_site_if_one_answers() {
        check(&["a"], &["a", "b?", "c"], Some(2));
        check(&["a"], &["b?", "a"], Some(1));
        check(&["a"], &["b?"], Some(0));
        check(&["a", "a"], &["a", "b"], Some(1));
        check(&["a", "a"], &["a", "b?"], None);
        check(&["a", "b"], &["c"], None);
    }
}
