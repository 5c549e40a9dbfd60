//! Bounds on the requests that are under way, and on the memory of their transfers.

use std::{sync::Arc, time::Duration};

use futures::{Stream, StreamExt, stream::BoxStream};
use isobar_types::Label;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::error::{Classified, ErrorKind};

/// How much of one get or put may be on its way at once.
pub(crate) const WINDOW_BYTES: usize = 16 << 20;
pub(crate) const MAX_CHUNKS_AHEAD: usize = 32;

/// The windows of all gets and puts together.
const BUFFER_BYTES: usize = 512 << 20;
const BUFFER_WAIT: Duration = Duration::from_secs(10);

/// Hands out places for requests, and memory for transfers.
pub(crate) struct Limits {
    node: Label,
    max_requests: u32,
    requests: Arc<Semaphore>,
    buffers: Arc<Semaphore>,
}

/// The node is at one of its limits.
#[derive(Debug, thiserror::Error)]
pub enum Busy {
    #[error("the node {0} has its `max_requests` of {1} under way: try again")]
    Requests(Label, u32),
    #[error("the node {0} has too many transfers under way: try again")]
    Transfers(Label),
}

impl Classified for Busy {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Overloaded
    }
}

impl Limits {
    pub(crate) fn new(node: Label, max_requests: u32) -> Self {
        Self {
            node,
            max_requests,
            requests: Arc::new(Semaphore::new(max_requests as usize)),
            buffers: Arc::new(Semaphore::new(BUFFER_BYTES)),
        }
    }

    /// Counts a client's request until the result is dropped, or refuses it at once.
    pub(crate) fn admit(&self) -> Result<OwnedSemaphorePermit, Busy> {
        let permit = self.requests.clone().try_acquire_owned();
        permit.map_err(|_| Busy::Requests(self.node.clone(), self.max_requests))
    }

    /// Takes memory for the window of a transfer of `bytes`.
    pub(crate) async fn reserve_window(&self, bytes: u64) -> Result<OwnedSemaphorePermit, Busy> {
        let window = bytes.clamp(64 << 10, WINDOW_BYTES as u64) as u32;
        let permit = self.buffers.clone().acquire_many_owned(window);
        let permit = tokio::time::timeout(BUFFER_WAIT, permit).await;
        permit.ok().and_then(Result::ok).ok_or_else(|| Busy::Transfers(self.node.clone()))
    }
}

/// How many chunks of this length fit in a window.
pub(crate) fn chunks_ahead(chunk_bytes: usize) -> usize {
    (WINDOW_BYTES / chunk_bytes.max(1)).min(MAX_CHUNKS_AHEAD)
}

/// A stream that keeps `permit` until it is dropped.
pub(crate) fn with_permit<T>(
    permit: OwnedSemaphorePermit,
    stream: impl Stream<Item = T> + Send + 'static,
) -> BoxStream<'static, T> {
    let keep = move |_: &T| {
        let _held_by_the_stream = &permit;
    };
    stream.inspect(keep).boxed()
}

#[cfg(test)]
mod tests {
    use futures::stream;

    use super::*;

    #[test]
    fn a_request_counts_until_its_answer_is_dropped() {
        let limits = Limits::new("a".parse().unwrap(), 1);
        let answer = with_permit(limits.admit().unwrap(), stream::iter([1]));
        assert!(matches!(limits.admit(), Err(Busy::Requests(_, 1))));
        drop(answer);
        assert!(limits.admit().is_ok());
    }
}
