//! Placing a write's chunks again, when its rules or its holders have changed before its commit.

use isobar_proto::{required, v1};
use isobar_types::{Chunk, Session};
use tonic::Status;

use super::place::{Placed, Placing};
use crate::{
    disk::Purpose,
    hashed::Hashed,
    peers::{Candidate, transfer_limit},
};

impl Placing {
    /// Keeps the holders that still stand, and copies the chunk to others if those are too few.
    pub(super) async fn mend(&self, Placed { chunk, receipts }: Placed) -> Result<Placed, Status> {
        let me = self.node.ledger.standing()?.session;
        let mut holders = Vec::new();
        for holder in self.node.candidates(me, |node| chunk.holders.contains(&node)) {
            if self.briefing.forbids(&holder.site) {
                continue;
            }
            if receipts.contains(&holder.session) {
                holders.push(holder);
            } else if let Ok(session) = self.confirm(&holder, &chunk).await {
                holders.push(Candidate { session, ..holder });
            }
        }
        if holders.len() >= chunk.holders.len().max(self.briefing.minimum) {
            return Ok(Placed::new(chunk.id, chunk.length, chunk.digest, &holders));
        }
        let (data, _) =
            self.node.fetch(&chunk, 0..chunk.length, Purpose::Mover).await.map_err(|status| {
                let cause = status.message();
                Status::unavailable(format!(
                    "part of the file was lost before it was complete ({cause}): write it again"
                ))
            })?;
        self.place_beside(holders, &Hashed::verified(chunk.id, chunk.digest, data).await?, &[])
            .await
    }

    /// Asks a holder that has joined again whether it still has the chunk.
    async fn confirm(&self, holder: &Candidate, chunk: &Chunk) -> Result<Session, Status> {
        let request = v1::ConfirmChunkRequest {
            to: Some(self.node.ledger.standing()?.addressing(holder.node)),
            id: chunk.id.to_bytes().into(),
            digest: chunk.digest.to_bytes().into(),
        };
        let receipt = self.node.peers.call(holder.node, transfer_limit(0), async |mut client| {
            client.confirm_chunk(request).await
        });
        Ok(required(receipt.await?.session, "session")?)
    }
}
