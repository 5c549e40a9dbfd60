//! Getting one chunk synced on enough nodes, in enough sites.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::future::join_all;
use isobar_proto::{Reason, required, v1};
use isobar_types::{BucketName, Chunk, ChunkId, Digest, NodeId, Session};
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
    pub(super) node: Arc<Node>,
    bucket: BucketName,
    pub(super) briefing: Arc<Briefing>,
    /// Nodes that have failed an earlier chunk, so that the rest do not wait for them too.
    failed: Mutex<BTreeSet<NodeId>>,
}

/// A chunk that is synced on its holders.
pub(super) struct Placed {
    pub(super) chunk: Chunk,
    /// The session in which each holder took it.
    pub(super) receipts: Vec<Session>,
}

impl Placed {
    pub(super) fn new(id: ChunkId, length: u32, digest: Digest, holders: &[Candidate]) -> Self {
        let (holders, receipts) =
            holders.iter().map(|holder| (holder.node, holder.session)).unzip();
        Self {
            chunk: Chunk { id, length, digest, holders, damaged: false, guests: Vec::new() },
            receipts,
        }
    }
}

impl Placing {
    pub(super) fn new(node: Arc<Node>, bucket: BucketName, briefing: Arc<Briefing>) -> Self {
        Self { node, bucket, briefing, failed: Mutex::default() }
    }

    /// For the rest of the file, under other rules.
    pub(super) fn rebriefed(&self, briefing: Arc<Briefing>) -> Self {
        let failed = Mutex::new(self.failed.lock().clone());
        Self { node: self.node.clone(), bucket: self.bucket.clone(), briefing, failed }
    }

    pub(super) async fn place(
        self: Arc<Self>,
        id: ChunkId,
        data: Bytes,
        wanted: Vec<NodeId>,
    ) -> Result<Placed, Status> {
        self.place_beside(Vec::new(), &Hashed::new(id, data).await, &wanted).await
    }

    /// `holders` have the chunk already. A full node makes room if it can, so a chunk that finds
    /// none is tried again for a while.
    pub(super) async fn place_beside(
        &self,
        mut holders: Vec<Candidate>,
        chunk: &Hashed,
        wanted: &[NodeId],
    ) -> Result<Placed, Status> {
        let (timing, began) = (self.node.policy().timing, Instant::now());
        while let Err(status) = self.add_holders(&mut holders, chunk, wanted).await {
            if status.code() != Code::ResourceExhausted || began.elapsed() > 2 * timing.lease {
                return Err(status);
            }
            tokio::time::sleep(timing.heartbeat).await;
        }
        Ok(Placed::new(chunk.id(), chunk.data().len() as u32, chunk.digest(), &holders))
    }

    /// Sends a chunk to the `wanted` nodes, and to the next best for any that cannot take it.
    async fn add_holders(
        &self,
        holders: &mut Vec<Candidate>,
        chunk: &Hashed,
        wanted: &[NodeId],
    ) -> Result<(), Status> {
        let mut untried = self.node.candidates(self.node.ledger.standing()?.session, |node| {
            holders.iter().all(|holder| holder.node != node)
        });
        untried.retain(|candidate| !candidate.draining && !self.briefing.forbids(&candidate.site));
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
                    Ok(session) => {
                        if candidate.site != *self.node.settings.site() {
                            self.node.metrics.note_crossing(Crossing::Write, chunk.data().len());
                        }
                        holders.push(Candidate { session, ..candidate });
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
        let (is_full, failure) = (failures.are_all_for_room(), failures.into_status());
        let remedy = if is_full { "delete files or add a node" } else { "see `isobar status`" };
        let (needed, taken, cause) = (self.briefing.minimum, holders.len(), failure.message());
        let copies = if needed == 1 { "copy" } else { "copies" };
        let mut status = Status::new(
            failure.code(),
            format!(
                "the bucket needs {needed} {copies} and {taken} could be written ({cause}): {remedy}"
            ),
        );
        if is_full {
            Reason::Full.attach_to(&mut status);
        }
        Err(status)
    }

    /// Returns the session in which the holder took it.
    async fn send(&self, holder: NodeId, chunk: &Hashed) -> Result<Session, Status> {
        let (standing, limit) = (self.node.ledger.standing()?, transfer_limit(chunk.data().len()));
        if holder == standing.node() {
            let stored = self.node.accept_write(self.bucket.clone(), chunk.clone());
            let too_slow = |_| Status::unavailable("its disk is too slow");
            return tokio::time::timeout(limit, stored).await.map_err(too_slow)?;
        }
        let request = v1::StoreChunkRequest {
            to: Some(standing.addressing(holder)),
            id: chunk.id().to_bytes().into(),
            digest: chunk.digest().to_bytes().into(),
            data: chunk.data().clone(),
            bucket: self.bucket.to_string(),
        };
        let receipt = self
            .node
            .peers
            .call(holder, limit, async |mut client| client.store_chunk(request).await);
        Ok(required(receipt.await?.session, "session")?)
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
                    session: Session { node: NodeId(0), number: 0 },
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
