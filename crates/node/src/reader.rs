//! Reading a file: look it up, then take each chunk from the best holder that answers.

use std::{ops::Range, sync::Arc, time::Instant};

use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use isobar_daemon::detached;
use isobar_proto::RequestId;
use isobar_types::{File, FilePath};

use crate::{
    cluster::HeartbeatSignal,
    demand::DemandMeter,
    error::{CallError, Classified, ErrorKind},
    guests::GuestManager,
    holders::{FetchError, HolderClient},
    limits::{Busy, Limits, chunks_ahead, with_permit},
    metrics::{Metrics, ReadSource},
    record::Record,
    record_cache::RecordCache,
    storage::{MaintenanceQueue, Purpose},
};

/// The bytes of a read, in order.
pub type Pieces = BoxStream<'static, Result<Bytes, ReadError>>;

/// Fetches byte ranges of files, from the best holder of each chunk.
pub(crate) struct Reader {
    pub(crate) demand: Arc<DemandMeter>,
    pub(crate) guests: Arc<GuestManager>,
    pub(crate) heartbeat: Arc<HeartbeatSignal>,
    pub(crate) holders: Arc<HolderClient>,
    pub(crate) limits: Arc<Limits>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) queue: Arc<MaintenanceQueue>,
    pub(crate) records: Arc<RecordCache>,
}

/// Why a read failed.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Lookup(#[from] CallError),
    #[error(transparent)]
    Busy(#[from] Busy),
    #[error("{path} has {size} bytes: give an offset within it")]
    BeyondEnd { path: FilePath, size: u64 },
    #[error("{0} was replaced while it was being read: read it again")]
    Replaced(FilePath),
    #[error("no holder can serve {path} at byte {offset} ({cause}): see `isobar status`")]
    NoHolder { path: FilePath, offset: u64, cause: CallError },
}

impl Classified for ReadError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Lookup(cause) | Self::NoHolder { cause, .. } => cause.kind(),
            Self::Busy(busy) => busy.kind(),
            Self::BeyondEnd { .. } => ErrorKind::OutOfRange,
            Self::Replaced(_) => ErrorKind::Aborted,
        }
    }
}

/// The part of a file that a client wants, before the file's size is known.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub(crate) offset: u64,
    pub(crate) length: Option<u64>,
}

impl Extent {
    fn within(self, size: u64) -> Range<u64> {
        let end = self.length.map_or(size, |length| self.offset.saturating_add(length));
        self.offset.min(size)..end.min(size)
    }
}

impl Reader {
    /// The file's present record. This does not count as demand.
    pub(crate) async fn find(&self, path: &FilePath) -> Result<Arc<Record>, CallError> {
        self.records.find(path, |_| {}).await
    }

    pub(crate) async fn get(
        self: &Arc<Self>,
        path: &FilePath,
        extent: Extent,
    ) -> Result<(File, Pieces), ReadError> {
        let arrived = Instant::now();
        let count =
            |record: &Record| self.demand.record_read(record, &extent.within(record.file.size));
        let record = self.records.find(path, count).await?;
        let file = record.file.clone();
        if extent.offset > file.size {
            return Err(ReadError::BeyondEnd { path: file.path, size: file.size });
        }
        let pieces = self.stream(record, extent.within(file.size), arrived).await?;
        Ok((file, pieces))
    }

    /// Reads a range of a version that [`Self::find`] has returned.
    pub(crate) async fn read(
        self: &Arc<Self>,
        record: Arc<Record>,
        range: Range<u64>,
        arrived: Instant,
    ) -> Result<Pieces, ReadError> {
        self.demand.record_read(&record, &range);
        self.stream(record, range, arrived).await
    }

    /// Waits for the first piece, so that most failures come before any answer has begun.
    async fn stream(
        self: &Arc<Self>,
        record: Arc<Record>,
        range: Range<u64>,
        arrived: Instant,
    ) -> Result<Pieces, ReadError> {
        let window = self.limits.reserve_window(range.end - range.start).await?;
        let indexes = record.chunks_in(&range);
        let (first, rest) = if indexes.len() == 1 {
            (Some(self.read_piece(&record, indexes.start, &range).await?), stream::empty().boxed())
        } else {
            let mut pieces = self.read_ahead(record, range);
            (pieces.try_next().await?, pieces)
        };
        self.queue.record_reader();
        self.metrics.read_seconds.observe(arrived.elapsed().as_secs_f64());
        Ok(with_permit(window, stream::iter(first.map(Ok)).chain(rest)))
    }

    fn read_ahead(self: &Arc<Self>, record: Arc<Record>, range: Range<u64>) -> Pieces {
        let indexes = record.chunks_in(&range);
        let longest =
            record.chunks[indexes.clone()].iter().map(|chunk| chunk.length as usize).max();
        let (reader, request) = (self.clone(), RequestId::current());
        let pieces = stream::iter(indexes).map(move |index| {
            let (reader, record, range) = (reader.clone(), record.clone(), range.clone());
            let piece = async move { reader.read_piece(&record, index, &range).await };
            // It is detached, so that a slow client does not let the calls to holders time out.
            detached(RequestId::scope(request.clone(), piece))
        });
        pieces.buffered(chunks_ahead(longest.unwrap_or(1))).boxed()
    }

    /// The part of one chunk that lies in `range`.
    async fn read_piece(
        &self,
        record: &Record,
        index: usize,
        range: &Range<u64>,
    ) -> Result<Bytes, ReadError> {
        let (chunk, part) = (&record.chunks[index], record.part_of(index, range));
        let (bytes, source) = match self.holders.fetch(chunk, part.clone(), Purpose::Client).await {
            Ok(fetched) => fetched,
            // It is boxed, because it is rare and its future is large.
            Err(failure) => Box::pin(self.fetch_again(record, index, part, failure)).await?,
        };
        self.metrics.record_read(source, bytes.len());
        if source == ReadSource::Remote {
            self.guests.offer(record, index, &bytes);
        }
        Ok(bytes)
    }

    /// The chunk may have moved, perhaps to a node that this one has not heard of.
    async fn fetch_again(
        &self,
        record: &Record,
        index: usize,
        part: Range<u32>,
        failure: FetchError,
    ) -> Result<(Bytes, ReadSource), ReadError> {
        let (path, mut cause) = (record.file.path.clone(), CallError::of(failure));
        if cause.kind() != ErrorKind::Overloaded {
            self.heartbeat.refresh().await;
            let fresh = self.records.look_up(&path).await?;
            if fresh.file.version != record.file.version {
                return Err(ReadError::Replaced(path));
            }
            match self.holders.fetch(&fresh.chunks[index], part, Purpose::Client).await {
                Ok(fetched) => return Ok(fetched),
                Err(again) if cause.to_string().contains(&again.to_string()) => {}
                // The first failure may have been what changed the holders, so it is kept.
                Err(again) => {
                    cause = CallError::new(again.kind(), format!("{cause}; then {again}"))
                }
            }
        }
        let offset = record.chunks[..index].iter().map(|chunk| u64::from(chunk.length)).sum();
        Err(ReadError::NoHolder { path, offset, cause })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        testing::{Behaviour, TestNode},
        wiring,
    };

    const CHUNKS: [&str; 3] = ["abc", "def", "gh"];

    async fn get(node: &TestNode, offset: u64, length: Option<u64>) -> Result<String, ReadError> {
        let (_, pieces) =
            wiring::reader(node).get(&"b/k".parse().unwrap(), Extent { offset, length }).await?;
        Ok(String::from_utf8(pieces.try_collect::<Vec<_>>().await?.concat()).unwrap())
    }

    #[tokio::test]
    async fn a_range_is_put_together_from_the_chunks_that_it_touches() {
        let node = TestNode::with_peers(&["b"]);
        node.add_file("b/k", 1, &CHUNKS, &[2]);
        for (offset, length, expected) in
            [(0, None, "abcdefgh"), (2, Some(5), "cdefg"), (7, Some(9), "h"), (8, None, "")]
        {
            assert_eq!(get(&node, offset, length).await.unwrap(), expected);
        }
        assert!(matches!(get(&node, 9, None).await, Err(ReadError::BeyondEnd { size: 8, .. })));
    }

    #[tokio::test]
    async fn a_read_follows_a_chunk_that_has_moved_and_not_a_file_that_was_replaced() {
        let node = TestNode::with_peers(&["b", "c", "d"]);
        node.add_file("b/k", 1, &CHUNKS, &[2]);
        get(&node, 0, None).await.unwrap();

        node.fake_peers.set_behaviour(2, Behaviour::Fails(ErrorKind::NotFound));
        node.add_file("b/k", 1, &CHUNKS, &[3]);
        assert_eq!(get(&node, 3, Some(3)).await.unwrap(), "def");

        node.fake_peers.set_behaviour(3, Behaviour::Fails(ErrorKind::NotFound));
        node.add_file("b/k", 2, &["ABC", "DEF", "GH"], &[4]);
        assert!(matches!(get(&node, 3, Some(3)).await, Err(ReadError::Replaced(_))));
    }
}
