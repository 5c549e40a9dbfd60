//! Reading a file: look it up, then take each chunk from the best holder that answers.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream, FuturesUnordered},
};
use isobar_proto::{RequestId, collect, detached, required, v1};
use isobar_types::{Chunk, File, FilePath, NodeId, Session};
use tonic::{Code, Status};

use crate::{
    MAX_CHUNKS_AHEAD, Node, WINDOW_BYTES,
    coordinator::Patience,
    disk::Purpose,
    failures::Failures,
    holding,
    metrics::{Crossing, Source},
    peers::transfer_limit,
    records::{Cached, Record},
};

/// A holder that takes longer than this, and than this rate allows for the bytes, may be frozen.
const SLOW: Duration = Duration::from_secs(1);
const SLOW_BYTES_PER_SECOND: f64 = 1e6;

pub type Pieces = BoxStream<'static, Result<Bytes, Status>>;

/// The part of a file that a reader wants.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub(crate) offset: u64,
    pub(crate) length: Option<u64>,
}

impl Extent {
    fn within(self, size: u64) -> Range<u64> {
        self.offset.min(size)
            ..self.length.map_or(size, |length| self.offset.saturating_add(length).min(size))
    }
}

impl Node {
    pub(crate) async fn get(
        self: &Arc<Self>,
        path: &FilePath,
        extent: Extent,
    ) -> Result<(File, Pieces), Status> {
        let arrived = Instant::now();
        let record = self.record(path, Some(extent)).await?;
        let file = record.file.clone();
        if extent.offset > file.size {
            return Err(Status::out_of_range(format!(
                "{path} has {} bytes: give an offset within it",
                file.size
            )));
        }
        let pieces = self.read(record, extent.within(file.size), arrived).await?;
        Ok((file, pieces))
    }

    /// Waits for the first piece, so that most failures come before any answer has begun.
    pub(crate) async fn read(
        self: &Arc<Self>,
        record: Arc<Record>,
        range: Range<u64>,
        arrived: Instant,
    ) -> Result<Pieces, Status> {
        let window = self.reserve_window(range.end - range.start).await?;
        let indexes = record.chunks_in(&range);
        let (first, rest) = if indexes.len() == 1 {
            (Some(self.read_piece(&record, indexes.start, &range).await?), stream::empty().boxed())
        } else {
            let mut pieces = self.read_ahead(record, range);
            (pieces.try_next().await?, pieces)
        };
        self.chores.note_reader();
        self.metrics.read_seconds.observe(arrived.elapsed().as_secs_f64());
        Ok(holding(window, stream::iter(first.map(Ok)).chain(rest)))
    }

    fn read_ahead(self: &Arc<Self>, record: Arc<Record>, range: Range<u64>) -> Pieces {
        let indexes = record.chunks_in(&range);
        let longest =
            record.chunks[indexes.clone()].iter().map(|chunk| chunk.length as usize).max();
        let (node, request) = (self.clone(), RequestId::current());
        let pieces = stream::iter(indexes).map(move |index| {
            let (node, record, range) = (node.clone(), record.clone(), range.clone());
            let piece = async move { node.read_piece(&record, index, &range).await };
            // Detached, so that a slow client does not let the calls to holders time out.
            detached(RequestId::scope(request.clone(), piece))
        });
        pieces.buffered((WINDOW_BYTES / longest.unwrap_or(1)).min(MAX_CHUNKS_AHEAD)).boxed()
    }

    /// The file's present record. With an extent, this counts as a read of it.
    pub(crate) async fn record(
        self: &Arc<Self>,
        path: &FilePath,
        reading: Option<Extent>,
    ) -> Result<Arc<Record>, Status> {
        let count = |record: &Arc<Record>| {
            if let Some(extent) = reading {
                self.count_read(record, &extent.within(record.file.size));
            }
        };
        let max_age = 2 * self.policy().timing.heartbeat;
        let cached = self.records.lock().get(path, max_age, Instant::now());
        let Some(cached) = cached else {
            return self.look_up(path).await.inspect(count);
        };
        // Demand is counted on arrival, so that rounds go on even while no coordinator answers.
        let (Cached::Current(record) | Cached::Ageing(record) | Cached::Lapsed(record)) = &cached;
        count(record);
        match cached {
            Cached::Current(record) => Ok(record),
            Cached::Ageing(record) => {
                let (node, path) = (self.clone(), path.clone());
                tokio::spawn(async move { node.look_up(&path).await.map(drop) });
                Ok(record)
            }
            Cached::Lapsed(record) if self.may_read_stale(path) => Ok(record),
            Cached::Lapsed(_) => self.look_up(path).await,
        }
    }

    /// The node counts as cut off once heartbeats have failed for a whole lease.
    fn may_read_stale(&self, path: &FilePath) -> bool {
        let is_cut_off = !self.records.lock().has_lease(Instant::now());
        is_cut_off && self.rules.lock().allows_stale_reads(path.bucket().as_str())
    }

    pub(crate) async fn look_up(&self, path: &FilePath) -> Result<Arc<Record>, Status> {
        let standing = self.ledger.standing()?;
        let (caller, ticket) = (standing.caller(), self.records.lock().ticket(Instant::now()));
        let request = || v1::LookupRequest {
            caller,
            path: path.as_str().into(),
            lease_epoch: ticket.epoch,
            has_lease: ticket.has_lease,
        };
        let found = self
            .coordinator
            .ask(Patience::USUAL, |mut client| async move { client.lookup(request()).await });
        let found = found.await.inspect_err(|status| {
            if status.code() == Code::NotFound {
                self.records.lock().remove(path);
            }
        })?;
        let mut record = Record::new(
            required(found.file, "file")?,
            collect(found.parts)?,
            collect(found.chunks)?,
        );
        record.visitor = self.visitor(standing.node(), &record.chunks, found.guest_limit as usize);
        let record = Arc::new(record);
        self.arena.lock().learn(record.group.clone(), required(found.plan, "plan")?);
        self.records.lock().insert(record.clone(), ticket, found.leased, Instant::now());
        Ok(record)
    }

    /// The part of one chunk that lies in `range`.
    async fn read_piece(
        &self,
        record: &Record,
        index: usize,
        range: &Range<u64>,
    ) -> Result<Bytes, Status> {
        let (chunk, part) = (&record.chunks[index], record.part_of(index, range));
        let (bytes, source) = match self.fetch(chunk, part.clone(), Purpose::Client).await {
            Ok(fetched) => fetched,
            // Boxed, because it is rare and its future is large.
            Err(failure) => Box::pin(self.fetch_afresh(record, index, part, failure)).await?,
        };
        self.metrics.note_read(source, bytes.len());
        if matches!(source, Source::Remote)
            && record.visitor.is_some()
            && self.lodging.lock().offer(record, index, &bytes)
        {
            self.chores.wake();
        }
        Ok(bytes)
    }

    /// The chunk may have moved, perhaps to a node that this one has not heard of.
    async fn fetch_afresh(
        &self,
        record: &Record,
        index: usize,
        part: Range<u32>,
        mut failure: Status,
    ) -> Result<(Bytes, Source), Status> {
        let path = &record.file.path;
        if failure.code() != Code::ResourceExhausted {
            self.pulse.refresh().await;
            let fresh = self.look_up(path).await?;
            if fresh.file.version != record.file.version {
                return Err(Status::aborted(format!(
                    "{path} was replaced while it was being read: read it again"
                )));
            }
            failure = match self.fetch(&fresh.chunks[index], part, Purpose::Client).await {
                Ok(fetched) => return Ok(fetched),
                // The first failure may have been what changed the holders, so it is kept.
                Err(again) if failure.message().contains(again.message()) => failure,
                Err(again) => Status::new(
                    again.code(),
                    format!("{}; then {}", failure.message(), again.message()),
                ),
            };
        }
        let start: u64 = record.chunks[..index].iter().map(|chunk| u64::from(chunk.length)).sum();
        let cause = failure.message();
        Err(Status::new(
            failure.code(),
            format!("no holder can serve {path} at byte {start} ({cause}): see `isobar status`"),
        ))
    }

    /// Tries each live holder in turn, and asks the next as well if one is slow. The error says what
    /// each of them answered.
    pub(crate) async fn fetch(
        &self,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<(Bytes, Source), Status> {
        let me = self.ledger.standing()?.session;
        if purpose == Purpose::Client
            && chunk.holders.contains(&me.node)
            && let Some(bytes) = self.disk.read_from_memory(chunk.id, chunk.digest, part.clone())
        {
            return Ok((bytes, Source::Node));
        }
        // Boxed, so that reads from memory do not carry this large future around.
        Box::pin(self.ask_holders(me, chunk, part, purpose)).await
    }

    async fn ask_holders(
        &self,
        me: Session,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<(Bytes, Source), Status> {
        let mut untried = self.candidates(me, |node| chunk.holders.contains(&node)).into_iter();
        let slow = SLOW + Duration::from_secs_f64(part.len() as f64 / SLOW_BYTES_PER_SECOND);
        let (mut reads, mut failures) = (FuturesUnordered::new(), Failures::default());
        loop {
            let part = part.clone();
            reads.extend(untried.next().map(|holder| async move {
                match holder.node == me.node {
                    true => (self.read_here(chunk.id, chunk.digest, part, purpose).await, holder),
                    false => (self.read_there(holder.node, chunk, part, purpose).await, holder),
                }
            }));
            match tokio::time::timeout(slow, reads.next()).await {
                Ok(Some((Ok(bytes), holder))) if holder.node == me.node => {
                    return Ok((bytes, Source::Node));
                }
                Ok(Some((Ok(bytes), holder))) if holder.site == *self.settings.site() => {
                    return Ok((bytes, Source::Site));
                }
                Ok(Some((Ok(bytes), _))) => {
                    let crossing =
                        if purpose == Purpose::Client { Crossing::Read } else { Crossing::Move };
                    self.metrics.note_crossing(crossing, bytes.len());
                    return Ok((bytes, Source::Remote));
                }
                Ok(Some((Err(status), holder))) => failures.push(&holder, status),
                Ok(None) => return Err(failures.into_status()),
                Err(_is_slow) => {}
            }
        }
    }

    async fn read_there(
        &self,
        holder: NodeId,
        chunk: &Chunk,
        part: Range<u32>,
        purpose: Purpose,
    ) -> Result<Bytes, Status> {
        let request = v1::ReadChunkRequest {
            to: Some(self.ledger.standing()?.addressing(holder)),
            id: chunk.id.to_bytes().into(),
            digest: chunk.digest.to_bytes().into(),
            start: part.start,
            end: part.end,
            for_mover: purpose == Purpose::Mover,
        };
        let data = self.peers.call(holder, transfer_limit(part.len()), async |mut client| {
            client.read_chunk(request).await
        });
        let bytes = data.await?.verified()?;
        if bytes.len() == part.len() {
            Ok(bytes)
        } else {
            Err(Status::data_loss("its answer has the wrong length"))
        }
    }
}
