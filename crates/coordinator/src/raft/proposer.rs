//! Gathers the commands that arrive during one sync into the next log entry.

use std::sync::Arc;

use isobar_catalog::Applied;
use isobar_daemon::batch;
use isobar_proto::v1::Proposal;
use openraft::Raft;

use super::types::{APPEND_BYTES, Types};

const QUEUE_LENGTH: usize = 1024;

/// Queues the commands that wait for the next log entry.
#[derive(Clone)]
pub(super) struct Proposer(Arc<batch::Sender<Request, Applied>>);

/// Holds an encoded command, with the term in which it must be logged to take effect.
struct Request {
    term: u64,
    command: Vec<u8>,
}

impl Proposer {
    pub(super) fn start(raft: Raft<Types>) -> Self {
        let (sender, receiver) = batch::channel(QUEUE_LENGTH);
        tokio::spawn(write_batches(raft, receiver));
        Self(Arc::new(sender))
    }

    /// Returns `None` if the term has ended, in which case the command may or may not have been applied.
    pub(super) async fn propose(&self, term: u64, command: Vec<u8>) -> Option<Applied> {
        self.0.submit(Request { term, command }).await
    }
}

async fn write_batches(raft: Raft<Types>, mut requests: batch::Receiver<Request, Applied>) {
    while let Some(batch) = requests.next(APPEND_BYTES, |request| request.command.len()).await {
        let term = batch.iter().map(|(request, _)| request.term).max().unwrap_or_default();
        let (commands, replies): (_, Vec<_>) = batch
            .into_iter()
            .filter(|(request, _)| request.term == term)
            .map(|(request, reply)| (request.command, reply))
            .unzip();
        if let Ok(written) = raft.client_write(Proposal { term, commands }).await {
            for (reply, applied) in replies.into_iter().zip(written.data) {
                let _ = reply.send(applied);
            }
        }
    }
}
