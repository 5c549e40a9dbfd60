//! The node's session, and the writes in it that are still under way.
//!
//! Heartbeats tell the catalog which writes are over. That lets it refuse a late commit of one, and
//! only then may the chunks of an abandoned write be reclaimed.

use std::{collections::BTreeSet, sync::Arc};

use isobar_proto::v1::{self, commit_request::Change};
use isobar_types::{ClusterId, Condition, NodeId, Session, WriteId};
use parking_lot::Mutex;
use tonic::Status;

use crate::{Node, coordinator::Patience};

#[derive(Clone, Default)]
pub(crate) struct Ledger(Arc<Mutex<Option<Book>>>);

struct Book {
    standing: Standing,
    next_sequence: u64,
    pending: BTreeSet<u64>,
}

/// Who this node is to the others.
#[derive(Clone, Copy)]
pub(crate) struct Standing {
    pub(crate) cluster: ClusterId,
    pub(crate) session: Session,
}

/// A write that is under way until this is dropped.
pub(crate) struct Write {
    ledger: Ledger,
    standing: Standing,
    sequence: u64,
}

impl Standing {
    pub(crate) fn node(self) -> NodeId {
        self.session.node
    }

    pub(crate) fn caller(self) -> Option<v1::Caller> {
        Some(v1::Caller { cluster: self.cluster.0, session: Some(self.session.into()) })
    }

    pub(crate) fn addressing(self, peer: NodeId) -> v1::Recipient {
        v1::Recipient { cluster: self.cluster.0, node: peer.0 }
    }
}

impl Ledger {
    pub(crate) fn open(&self, standing: Standing) {
        *self.0.lock() = Some(Book { standing, next_sequence: 0, pending: BTreeSet::new() });
    }

    pub(crate) fn standing(&self) -> Result<Standing, Status> {
        self.with_book(|book| book.standing)
    }

    pub(crate) fn begin_write(&self) -> Result<Write, Status> {
        self.with_book(|book| {
            let sequence = book.next_sequence;
            book.next_sequence += 1;
            book.pending.insert(sequence);
            Write { ledger: self.clone(), standing: book.standing, sequence }
        })
    }

    /// Every write below the first figure is over, but for those listed.
    pub(crate) fn settled(&self) -> Result<(u64, Vec<u64>), Status> {
        self.with_book(|book| (book.next_sequence, book.pending.iter().copied().collect()))
    }

    fn with_book<T>(&self, work: impl FnOnce(&mut Book) -> T) -> Result<T, Status> {
        self.0.lock().as_mut().map(work).ok_or_else(not_joined)
    }
}

pub(crate) fn not_joined() -> Status {
    Status::unavailable(
        "the node has not yet joined its cluster: check that the coordinator is running",
    )
}

impl Write {
    pub(crate) fn id(&self) -> WriteId {
        WriteId { session: self.standing.session, sequence: self.sequence }
    }
}

impl Drop for Write {
    fn drop(&mut self) {
        if let Some(book) = self
            .ledger
            .0
            .lock()
            .as_mut()
            .filter(|book| book.standing.session == self.standing.session)
        {
            book.pending.remove(&self.sequence);
        }
    }
}

impl Node {
    /// May be called again for the same write, which still takes effect only once.
    pub(crate) async fn commit(&self, write: &Write, change: &Change) -> Result<(), Status> {
        self.commit_if(write, change, &Condition::Anything).await
    }

    pub(crate) async fn commit_if(
        &self,
        write: &Write,
        change: &Change,
        condition: &Condition,
    ) -> Result<(), Status> {
        let request = || v1::CommitRequest {
            condition: Some(condition.clone().into()),
            caller: write.standing.caller(),
            sequence: write.sequence,
            change: Some(change.clone()),
        };
        self.coordinator
            .ask(Patience::LONG, |mut client| async move { client.commit(request()).await })
            .await
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_is_pending_until_dropped_and_only_in_its_own_session() {
        let standing = |number| Standing {
            cluster: ClusterId(1),
            session: Session { node: NodeId(1), number },
        };
        let ledger = Ledger::default();
        assert!(ledger.begin_write().is_err());
        ledger.open(standing(1));
        let old = ledger.begin_write().unwrap();
        drop(ledger.begin_write());
        assert_eq!(ledger.settled().unwrap(), (2, vec![0]));

        ledger.open(standing(2));
        let _new = ledger.begin_write().unwrap();
        drop(old);
        assert_eq!(ledger.settled().unwrap(), (1, vec![0]));
    }
}
