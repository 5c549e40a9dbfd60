//! The requests that stream: uploads, downloads and listings.

use std::ops::{Bound, RangeBounds};

use bytes::{BufMut, Bytes, BytesMut};
use isobar_proto::v1::{self, get_response, put_request};
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    sync::mpsc,
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use crate::{Error, ErrorKind, FileInfo, connection::Connection};

/// A file on its way in. Every piece has been verified.
#[derive(Debug)]
pub struct Download {
    connection: Connection,
    file: FileInfo,
    remaining: u64,
    messages: Streaming<v1::GetResponse>,
}

/// The files of a bucket, in order of their keys.
#[derive(Debug)]
pub struct Listing {
    connection: Connection,
    page: std::vec::IntoIter<v1::FileInfo>,
    pages: Streaming<v1::ListResponse>,
}

impl Download {
    pub(crate) async fn start(
        connection: &Connection,
        name: v1::FileName,
        range: impl RangeBounds<u64>,
    ) -> Result<Self, Error> {
        let offset = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        let request =
            v1::GetRequest { name: Some(name), offset, length: Some(end.saturating_sub(offset)) };
        let mut messages = connection.call(connection.files().get(request)).await?;
        let Some(get_response::Part::File(file)) =
            connection.with_timeout(messages.message()).await?.and_then(|message| message.part)
        else {
            return Err(Error::new(
                ErrorKind::Other,
                "the node's answer does not begin with the file",
            ));
        };
        let remaining = end.min(file.size).saturating_sub(offset);
        Ok(Self {
            connection: connection.clone(),
            file: FileInfo::from_wire(file),
            remaining,
            messages,
        })
    }

    /// The whole file, of which this may be a part.
    pub fn file(&self) -> &FileInfo {
        &self.file
    }

    /// The bytes still to come.
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// The next piece, or `None` once all have arrived.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        match self
            .connection
            .with_timeout(self.messages.message())
            .await?
            .and_then(|message| message.part)
        {
            None if self.remaining == 0 => Ok(None),
            Some(get_response::Part::Data(data)) if data.bytes.len() as u64 <= self.remaining => {
                self.remaining -= data.bytes.len() as u64;
                data.verified().map(Some).map_err(|error| self.connection.error(error.into()))
            }
            _ => Err(Error::new(
                ErrorKind::Damaged,
                "the node sent the wrong number of bytes: try again",
            )),
        }
    }

    /// Gathers the rest in memory.
    pub async fn into_bytes(mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        while let Some(piece) = self.next().await? {
            bytes.extend_from_slice(&piece);
        }
        Ok(bytes)
    }
}

impl Listing {
    pub(crate) fn new(connection: Connection, pages: Streaming<v1::ListResponse>) -> Self {
        Self { connection, page: Vec::new().into_iter(), pages }
    }

    /// The next file, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<FileInfo>, Error> {
        loop {
            if let Some(file) = self.page.next() {
                return Ok(Some(FileInfo::from_wire(file)));
            }
            let Some(page) = self.connection.with_timeout(self.pages.message()).await? else {
                return Ok(None);
            };
            self.page = page.files.into_iter();
        }
    }
}

pub(crate) async fn upload(
    connection: &Connection,
    name: v1::FileName,
    source: impl AsyncRead + Unpin,
    expected_size: Option<u64>,
) -> Result<FileInfo, Error> {
    let start = put_request::Start { name: Some(name), expected_size: expected_size.unwrap_or(0) };
    let (sender, receiver) = mpsc::channel(4);
    let mut client = connection.files();
    let mut answer = std::pin::pin!(client.put(ReceiverStream::new(receiver)));
    let answer = tokio::select! {
        // The node answers early only to refuse.
        refusal = &mut answer => refusal.map_err(|status| connection.error(status))?.into_inner(),
        sent = send(start, source, sender) => {
            sent.map_err(|error| Error::new(ErrorKind::Local, format!("cannot read the source: {error}")))?;
            connection.call(answer).await?
        }
    };
    Ok(FileInfo::from_wire(answer))
}

/// Stops early, and without an error of its own, if the call has ended: its answer says why.
async fn send(
    start: put_request::Start,
    mut source: impl AsyncRead + Unpin,
    sender: mpsc::Sender<v1::PutRequest>,
) -> std::io::Result<()> {
    let (mut part, mut size) = (put_request::Part::Start(start), 0);
    let mut buffer = BytesMut::new();
    loop {
        let is_last = matches!(part, put_request::Part::End(_));
        if sender.send(v1::PutRequest { part: Some(part) }).await.is_err() || is_last {
            return Ok(());
        }
        if buffer.capacity() < v1::Data::MAX_BYTES / 4 {
            buffer.reserve(v1::Data::MAX_BYTES);
        }
        size += source.read_buf(&mut (&mut buffer).limit(v1::Data::MAX_BYTES)).await? as u64;
        part = match buffer.is_empty() {
            true => put_request::Part::End(put_request::End { size }),
            false => put_request::Part::Data(v1::Data::with_crc(buffer.split().freeze())),
        };
    }
}
