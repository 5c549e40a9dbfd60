//! Small chunks that arrive during one sync share the next.

use tokio::sync::{mpsc, oneshot};
use tonic::Status;

use crate::hashed::Hashed;

/// How many may wait, and how many share a sync.
const CAPACITY: usize = 1024;

pub(crate) struct Spool(mpsc::Sender<Waiting>);

pub(crate) struct Backlog(mpsc::Receiver<Waiting>);

type Waiting = (Hashed, oneshot::Sender<Result<(), Status>>);

impl Spool {
    pub(crate) fn new() -> (Self, Backlog) {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        (Self(sender), Backlog(receiver))
    }

    /// Returns once the chunk is synced.
    pub(crate) async fn store(&self, chunk: Hashed) -> Result<(), Status> {
        let (answer, stored) = oneshot::channel();
        // If this fails it drops `answer`, which is reported below.
        let _ = self.0.send((chunk, answer)).await;
        stored.await.unwrap_or_else(|_| Err(Status::unavailable("the node is stopping")))
    }
}

impl Backlog {
    /// Hands the chunks to `sync`, one lot at a time, for as long as there is a spool.
    pub(crate) async fn drain<F>(mut self, mut sync: impl FnMut(Vec<Hashed>) -> F)
    where
        F: Future<Output = Result<(), Status>>,
    {
        let mut lot = Vec::new();
        while self.0.recv_many(&mut lot, CAPACITY).await > 0 {
            let (chunks, answers): (_, Vec<_>) = lot.drain(..).unzip();
            let stored = sync(chunks).await;
            for answer in answers {
                let _ = answer.send(stored.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use futures::future::join_all;
    use isobar_types::{ChunkId, WriteId};

    use super::*;

    #[tokio::test]
    async fn chunks_that_wait_together_share_a_sync_and_its_outcome() {
        let (spool, backlog) = Spool::new();
        let id = ChunkId { write: WriteId::from_bytes(&[0; 16]).unwrap(), offset: 0 };
        let chunk = Hashed::new(id, Bytes::new()).await;
        let writers = async move {
            let store = || async { spool.store(chunk.clone()).await.is_ok() };
            (join_all([store(), store(), store()]).await, store().await)
        };
        let mut lots = Vec::new();
        let syncs = backlog.drain(|chunks| {
            lots.push(chunks.len());
            std::future::ready(if lots.len() == 1 { Err(Status::internal("")) } else { Ok(()) })
        });
        assert_eq!(tokio::join!(writers, syncs).0, (vec![false; 3], true));
        assert_eq!(lots, [3, 1]);
    }
}
