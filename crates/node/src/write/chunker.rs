//! Turns a stream of pieces of any size into chunks of the sizes asked for.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};
use futures::{Stream, StreamExt, TryStreamExt, stream::Fuse};

/// Buffers a stream, and cuts chunks from it.
pub(super) struct Chunker<S> {
    source: Fuse<S>,
    pieces: VecDeque<Bytes>,
    buffered: usize,
}

impl<E, S: Stream<Item = Result<Bytes, E>> + Unpin> Chunker<S> {
    pub(super) fn new(source: S) -> Self {
        Self { source: source.fuse(), pieces: VecDeque::new(), buffered: 0 }
    }

    /// Reads ahead until `length` bytes are waiting or the stream ends, and returns how many are.
    pub(super) async fn fill(&mut self, length: usize) -> Result<usize, E> {
        while self.buffered < length
            && let Some(piece) = self.source.try_next().await?
        {
            self.buffered += piece.len();
            self.pieces.extend((!piece.is_empty()).then_some(piece));
        }
        Ok(self.buffered)
    }

    /// The next `length` bytes, or fewer at the end, or `None` after it.
    pub(super) async fn next(&mut self, length: usize) -> Result<Option<Bytes>, E> {
        let length = self.fill(length).await?.min(length);
        self.buffered -= length;
        if let Some(whole) = self.pieces.pop_front_if(|piece| piece.len() == length) {
            return Ok(Some(whole));
        }
        let mut chunk = BytesMut::with_capacity(length);
        while chunk.len() < length
            && let Some(piece) = self.pieces.front_mut()
        {
            chunk.extend_from_slice(&piece.split_to(piece.len().min(length - chunk.len())));
            self.pieces.pop_front_if(|piece| piece.is_empty());
        }
        Ok((length > 0).then(|| chunk.freeze()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn chunks_ignore_where_the_pieces_ended() {
        let mut chunker = Chunker::new(futures::stream::iter(
            ["ab", "", "cdefg", "h"].map(|piece| Ok::<_, ()>(piece.into())),
        ));
        for expected in [Some("abc"), Some("def"), Some("gh"), None, None] {
            assert_eq!(chunker.next(3).await.unwrap(), expected.map(Bytes::from));
        }
    }
}
