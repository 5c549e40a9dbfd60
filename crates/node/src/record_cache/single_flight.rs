//! One lookup of a file at a time, whose answer serves every read that was waiting when it began.
//!
//! Otherwise a node that loses its lease sends one for each read, and they crowd out the heartbeat
//! that would renew it.

use std::{collections::HashMap, sync::Arc};

use isobar_types::FilePath;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::error::{CallError, Classified, ErrorKind};

/// Lets the reads of one file share lookups.
pub(super) struct SingleFlight<T>(Mutex<HashMap<FilePath, Queue<T>>>);

/// The reads that wait for lookups of one file.
struct Queue<T> {
    /// The lookup that has not begun yet. A read may not join one that has, since it could miss a write.
    next: Option<Arc<OnceCell<Result<T, CallError>>>>,
    /// It is held during a lookup. It keeps the last one's failure, if no coordinator answered.
    turn: Arc<tokio::sync::Mutex<Option<CallError>>>,
    readers: usize,
}

/// Counts a reader until it is dropped.
struct Waiting<'a, T>(&'a SingleFlight<T>, &'a FilePath);

impl<T> Drop for Waiting<'_, T> {
    fn drop(&mut self) {
        let mut queues = self.0.0.lock();
        let Some(queue) = queues.get_mut(self.1) else { return };
        queue.readers -= 1;
        if queue.readers == 0 {
            queues.remove(self.1);
        }
    }
}

impl<T> Default for SingleFlight<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> SingleFlight<T> {
    /// Gives the result of a `look_up` that began after this call did, whoever made it.
    pub(super) async fn share(
        &self,
        path: &FilePath,
        look_up: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        let (answer, turn) = {
            let mut queues = self.0.lock();
            let new = || Queue { next: None, turn: Arc::default(), readers: 0 };
            let queue = queues.entry(path.clone()).or_insert_with(new);
            queue.readers += 1;
            (queue.next.get_or_insert_default().clone(), queue.turn.clone())
        };
        let _waiting = Waiting(self, path);
        let take_turn = async || {
            let mut failure = turn.lock().await;
            if let Some(queue) = self.0.lock().get_mut(path) {
                queue.next.take_if(|next| Arc::ptr_eq(next, &answer));
            }
            // These reads have waited through that failure, and would only wait as long again.
            if let Some(error) = failure.take() {
                return Err(error);
            }
            let found = look_up.await;
            *failure =
                found.as_ref().err().filter(|it| it.kind() == ErrorKind::Unavailable).cloned();
            found
        };
        answer.get_or_init(take_turn).await.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures::{future::ready, poll};
    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn reads_share_the_next_lookup_and_never_one_that_has_begun() {
        let (lookups, path) = (SingleFlight::default(), "b/k".parse().unwrap());
        let (answer, answered) = oneshot::channel();
        {
            let mut first = pin!(lookups.share(&path, async { Ok(answered.await.unwrap()) }));
            assert!(poll!(&mut first).is_pending());
            let later = [2, 3].map(|version| lookups.share(&path, ready(Ok(version))));
            let mut later = pin!(futures::future::try_join_all(later));
            assert!(poll!(&mut later).is_pending());
            answer.send(1).unwrap();
            assert_eq!((first.await.unwrap(), later.await.unwrap()), (1, vec![2, 2]));
        }
        assert!(lookups.0.lock().is_empty());
    }

    #[tokio::test]
    async fn a_read_that_gives_up_leaves_the_lookup_to_another() {
        let (lookups, path) = (SingleFlight::default(), "b/k".parse().unwrap());
        let mut first = Box::pin(lookups.share(&path, std::future::pending()));
        let mut second = pin!(lookups.share(&path, ready(Ok(2))));
        assert!(poll!(&mut first).is_pending() && poll!(&mut second).is_pending());
        drop(first);
        assert_eq!(second.await.unwrap(), 2);
    }
}
