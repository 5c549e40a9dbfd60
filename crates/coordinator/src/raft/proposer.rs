//! Gathers the commands that arrive during one sync into the next log entry.

use isobar_catalog::Applied;
use isobar_proto::v1::Proposal;
use openraft::Raft;
use tokio::sync::{mpsc, oneshot};

use super::{APPEND_BYTES, Types};

const QUEUE: usize = 1024;

#[derive(Clone)]
pub(super) struct Proposer(mpsc::Sender<Request>);

struct Request {
    term: u64,
    command: Vec<u8>,
    answer: oneshot::Sender<Applied>,
}

impl Proposer {
    pub(super) fn start(raft: Raft<Types>) -> Self {
        let (sender, receiver) = mpsc::channel(QUEUE);
        tokio::spawn(write_batches(raft, receiver));
        Self(sender)
    }

    /// `None` if the term has ended, in which case the command may or may not have been applied.
    pub(super) async fn propose(&self, term: u64, command: Vec<u8>) -> Option<Applied> {
        let (answer, applied) = oneshot::channel();
        self.0.send(Request { term, command, answer }).await.ok()?;
        applied.await.ok()
    }
}

async fn write_batches(raft: Raft<Types>, mut requests: mpsc::Receiver<Request>) {
    while let Some(first) = requests.recv().await {
        let (mut bytes, mut batch) = (first.command.len(), vec![first]);
        while bytes < APPEND_BYTES
            && let Ok(request) = requests.try_recv()
        {
            bytes += request.command.len();
            batch.push(request);
        }
        let term = batch.iter().map(|request| request.term).max().unwrap_or_default();
        let (commands, answers): (_, Vec<_>) = batch
            .into_iter()
            .filter(|request| request.term == term)
            .map(|request| (request.command, request.answer))
            .unzip();
        if let Ok(written) = raft.client_write(Proposal { term, commands }).await {
            for (answer, applied) in answers.into_iter().zip(written.data) {
                let _ = answer.send(applied);
            }
        }
    }
}
