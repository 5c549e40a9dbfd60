//! The node's session, and the writes in it that are still under way.
//!
//! Heartbeats tell the catalog which writes are over. That lets it refuse a late commit of one, and
//! only then may the chunks of an abandoned write be reclaimed.

use std::{collections::BTreeSet, sync::Arc};

use isobar_proto::v1::{self, commit_request::Change};
use isobar_store::Checkpoint;
use isobar_types::{ClusterId, Condition, NodeId, Position, Session, WriteId, random_id};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tonic::Status;

use crate::{Node, coordinator::Patience};

/// Sequences start below the first, and rise in steps of up to the second. A session then has room
/// for a trillion writes, and a virtual machine that is reverted with its memory still goes another way.
const FIRST_SEQUENCES: u64 = 1 << 62;
const LONGEST_STEP: u64 = 1 << 24;

#[derive(Clone, Default)]
pub(crate) struct Ledger(Arc<Mutex<Option<Book>>>, Arc<Notify>);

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
    /// The furthest that it has seen the catalog get.
    pub(crate) position: Position,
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
        Some(v1::Caller {
            cluster: self.cluster.0,
            session: Some(self.session.into()),
            position: Some(self.position.into()),
        })
    }

    pub(crate) fn checkpoint(self) -> Checkpoint {
        Checkpoint { session: self.session, position: self.position }
    }

    pub(crate) fn addressing(self, peer: NodeId) -> v1::Recipient {
        v1::Recipient { cluster: self.cluster.0, node: peer.0 }
    }
}

impl Ledger {
    pub(crate) fn open(&self, standing: Standing) {
        let next_sequence = random_id() % FIRST_SEQUENCES;
        *self.0.lock() = Some(Book { standing, next_sequence, pending: BTreeSet::new() });
        self.1.notify_one();
    }

    /// Notes a position that the coordinator gave in answer to a call in `session`.
    pub(crate) fn advance(&self, session: Session, position: Position) {
        if let Some(Book { standing, .. }) = &mut *self.0.lock()
            && standing.session == session
            && standing.position.index < position.index
        {
            standing.position = position;
            self.1.notify_one();
        }
    }

    /// Waits until the session or the position has changed. Only one task may do so.
    pub(crate) async fn changed(&self) {
        self.1.notified().await;
    }

    pub(crate) fn standing(&self) -> Result<Standing, Status> {
        self.with_book(|book| book.standing)
    }

    pub(crate) fn begin_write(&self) -> Result<Write, Status> {
        let step = 1 + random_id() % LONGEST_STEP;
        let write = self.with_book(|book| {
            book.next_sequence = book.next_sequence.checked_add(step)?;
            let sequence = book.next_sequence - 1;
            book.pending.insert(sequence);
            Some(Write { ledger: self.clone(), standing: book.standing, sequence })
        });
        write?.ok_or_else(|| Status::unavailable("the node has used up its ids: restart it"))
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
        let committed = self
            .coordinator
            .ask(Patience::LONG, |mut client| async move { client.commit(request()).await });
        self.ledger.advance(write.standing.session, committed.await?.into());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn standing(number: u32) -> Standing {
        let session = Session { node: NodeId(1), number };
        Standing { cluster: ClusterId(1), session, position: Position::default() }
    }

    #[test]
    fn a_write_is_pending_until_dropped_and_only_in_its_own_session() {
        let ledger = Ledger::default();
        assert!(ledger.begin_write().is_err());
        ledger.open(standing(1));
        let old = ledger.begin_write().unwrap();
        let last = ledger.begin_write().unwrap().sequence;
        assert_eq!(ledger.settled().unwrap(), (last + 1, vec![old.sequence]));

        ledger.open(standing(2));
        let new = ledger.begin_write().unwrap();
        drop(old);
        assert_eq!(ledger.settled().unwrap(), (new.sequence + 1, vec![new.sequence]));
    }

    #[test]
    fn a_session_that_is_given_out_again_repeats_no_id() {
        let ledger = Ledger::default();
        let mut ids = BTreeSet::new();
        for _restore in 0..100 {
            ledger.open(standing(1));
            assert!((0..100).all(|_| ids.insert(ledger.begin_write().unwrap().id())));
        }
    }

    #[test]
    fn the_position_only_rises_and_a_late_answer_from_an_earlier_session_is_ignored() {
        let (ledger, at) = (Ledger::default(), |index| Position { epoch: 1, index });
        ledger.open(standing(2));
        for (session, index) in [(2, 5), (2, 3), (1, 9)] {
            ledger.advance(standing(session).session, at(index));
        }
        assert_eq!(ledger.standing().unwrap().position, at(5));
    }
}
