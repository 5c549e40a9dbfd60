//! Group commit: items that arrive while one batch is being written share the next.

use tokio::sync::{mpsc, oneshot};

/// An item, and where its result is to be sent.
pub type Queued<T, R> = (T, oneshot::Sender<R>);

/// The end of a queue at which callers wait for their results.
pub struct Sender<T, R>(mpsc::Sender<Queued<T, R>>);

/// The end of a queue from which one task takes batches.
pub struct Receiver<T, R>(mpsc::Receiver<Queued<T, R>>);

/// Further callers wait while `capacity` items are queued.
pub fn channel<T, R>(capacity: usize) -> (Sender<T, R>, Receiver<T, R>) {
    let (sender, receiver) = mpsc::channel(capacity);
    (Sender(sender), Receiver(receiver))
}

impl<T, R> Sender<T, R> {
    /// Returns `None` if the receiver drops the item without a result.
    pub async fn submit(&self, item: T) -> Option<R> {
        let (reply, result) = oneshot::channel();
        self.0.send((item, reply)).await.ok()?;
        result.await.ok()
    }
}

impl<T, R> Receiver<T, R> {
    /// Waits for one item, and adds those that are queued until their weight reaches `limit`.
    /// Returns `None` once the sender is gone.
    pub async fn next(
        &mut self,
        limit: usize,
        weight: impl Fn(&T) -> usize,
    ) -> Option<Vec<Queued<T, R>>> {
        let first = self.0.recv().await?;
        let (mut total, mut batch) = (weight(&first.0), vec![first]);
        while total < limit
            && let Ok(queued) = self.0.try_recv()
        {
            total += weight(&queued.0);
            batch.push(queued);
        }
        Some(batch)
    }
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;

    use super::*;

    #[tokio::test]
    async fn items_that_wait_together_share_a_batch_up_to_its_limit() {
        let (sender, mut receiver) = channel::<usize, usize>(8);
        let callers =
            async move { join_all([1, 2, 3, 4, 0].map(|item| sender.submit(item))).await };
        let worker = async {
            while let Some(batch) = receiver.next(6, |&item| item).await {
                let size = batch.len();
                for (_, reply) in batch.into_iter().filter(|(item, _)| *item > 0) {
                    reply.send(size).unwrap();
                }
            }
        };
        assert_eq!(tokio::join!(callers, worker).0, [Some(3), Some(3), Some(3), Some(2), None]);
    }
}
