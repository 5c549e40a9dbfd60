//! Carrying a body to the data path.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use futures::{
    Stream, StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use isobar_node::{Gateway, Pieces, StageError, Staged};
use isobar_types::{Algorithm, Checksum, FilePath};
use s3s::{S3Error, S3Request, S3Result, StdError, TrailingHeaders, dto::StreamingBlob, s3_error};
use tokio::time::Sleep;

use super::claims::ClaimedDigests;
use crate::{
    checksum::Hasher,
    errors::{bad_request, failed},
    headers::text,
};

/// One put, part or copy may be this long, as in S3.
pub(crate) const MAX_BYTES: u64 = 5 << 30;

/// A client that sends nothing for this long loses its request, and with it the buffers that it holds.
const SILENCE: Duration = Duration::from_secs(60);

/// The bytes of a put, part or copy, counted and hashed as they arrive.
pub(crate) struct IncomingBody {
    pieces: BoxStream<'static, S3Result<Bytes>>,
    size: u64,
    received: u64,
    claims: ClaimedDigests,
    trailer: Option<TrailingHeaders>,
    hashers: Vec<Hasher>,
    silence: Option<Pin<Box<Sleep>>>,
}

impl IncomingBody {
    pub(crate) fn of_request<T>(
        request: &S3Request<T>,
        body: Option<StreamingBlob>,
    ) -> S3Result<Self> {
        let (headers, trailer) = (&request.headers, request.trailing_headers.clone());
        let decoded_length = text(headers, "x-amz-decoded-content-length");
        let is_framed = decoded_length.is_some()
            || text(headers, "x-amz-content-sha256")
                .is_some_and(|hash| hash.starts_with("STREAMING-"));
        // s3s takes the frames off only under a version 4 signature. They must never be stored.
        if is_framed && trailer.is_none() {
            return Err(s3_error!(
                InvalidRequest,
                "An aws-chunked body needs a version 4 signature of a streaming payload"
            ));
        }
        let size =
            decoded_length.or(text(headers, "content-length")).and_then(|size| size.parse().ok());
        let size = size.ok_or_else(|| {
            s3_error!(MissingContentLength, "You must provide the Content-Length HTTP header.")
        })?;
        let pieces = stream::iter(body).flatten().map_err(unreadable).boxed();
        Ok(Self { claims: ClaimedDigests::read(headers)?, trailer, ..Self::new(pieces, size) })
    }

    pub(crate) fn of_copy(pieces: Pieces, size: u64) -> Self {
        Self::new(pieces.map_err(failed).boxed(), size)
    }

    fn new(pieces: BoxStream<'static, S3Result<Bytes>>, size: u64) -> Self {
        Self {
            pieces,
            size,
            received: 0,
            claims: ClaimedDigests::default(),
            trailer: None,
            hashers: Vec::new(),
            silence: None,
        }
    }

    /// The algorithm of the checksum that the client sends.
    pub(crate) fn algorithm(&self) -> Option<Algorithm> {
        self.claims.algorithm
    }

    /// Returns the verified bytes, and their checksums: by the client's algorithm first, and by `algorithm`.
    pub(crate) async fn stage(
        mut self,
        gateway: &Gateway,
        path: FilePath,
        part: Option<u32>,
        algorithm: Algorithm,
    ) -> S3Result<(Staged, Vec<Checksum>)> {
        if self.size > MAX_BYTES {
            return Err(s3_error!(
                EntityTooLarge,
                "One request may write 5 GiB: upload this in parts"
            ));
        }
        let claimed = self.algorithm().filter(|&claimed| claimed != algorithm);
        self.hashers = claimed.into_iter().chain([algorithm]).map(Hasher::new).collect();
        let staged = gateway.stage(path, part, self.size, &mut self).await;
        let staged = staged.map_err(|error| match error {
            StageError::Body(error) => error,
            StageError::Write(error) => failed(error),
        })?;
        let checksums: Vec<_> = self.hashers.into_iter().map(Hasher::finish).collect();
        self.claims.verify(staged.md5, &checksums, self.trailer.as_ref())?;
        Ok((staged, checksums))
    }

    fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<S3Result<Option<Bytes>>> {
        let Poll::Ready(piece) = self.pieces.poll_next_unpin(context) else {
            let silence = self.silence.get_or_insert_with(|| Box::pin(tokio::time::sleep(SILENCE)));
            ready!(silence.as_mut().poll(context));
            return Poll::Ready(Err(s3_error!(RequestTimeout, "Nothing was sent for a minute")));
        };
        let piece = piece.transpose()?;
        self.silence = None;
        if let Some(bytes) = &piece {
            self.received += bytes.len() as u64;
            self.hashers.iter_mut().for_each(|hasher| hasher.update(bytes));
        }
        // A framed body that is cut off between two frames ends as cleanly as a whole one.
        let is_right =
            if piece.is_some() { self.received <= self.size } else { self.received == self.size };
        Poll::Ready(if is_right { Ok(piece) } else { Err(incomplete()) })
    }
}

impl Stream for IncomingBody {
    type Item = S3Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_piece(context).map(Result::transpose)
    }
}

fn incomplete() -> S3Error {
    s3_error!(
        IncompleteBody,
        "The body is malformed, or not of the length that was given: nothing was stored"
    )
}

/// s3s keeps the types of these errors to itself, so they are known by their text.
fn unreadable(error: StdError) -> S3Error {
    match error.to_string() {
        text if text.contains("Sha256Mismatch") => {
            bad_request("XAmzContentSHA256Mismatch", "The body does not match x-amz-content-sha256")
        }
        text if text.contains("SignatureMismatch") => {
            s3_error!(SignatureDoesNotMatch, "A chunk's signature does not match")
        }
        _ => incomplete(),
    }
}
