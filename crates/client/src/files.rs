//! Putting, getting, listing and deleting files.

use std::ops::{Bound, RangeBounds};

use bytes::{BufMut, Bytes, BytesMut};
use isobar_proto::v1::{self, files_client::FilesClient, get_response, put_request};
use isobar_types::FilePath;
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    sync::mpsc,
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Streaming, transport::Channel};

use crate::{Client, Error, ErrorKind, FileInfo};

const DATA_BYTES: usize = 256 << 10;

/// A file on its way in. Every piece has been verified.
#[derive(Debug)]
pub struct Download {
    client: Client,
    file: FileInfo,
    remaining: u64,
    messages: Streaming<v1::GetResponse>,
}

/// The files of a bucket, in order of their keys.
#[derive(Debug)]
pub struct Listing {
    client: Client,
    page: std::vec::IntoIter<v1::FileInfo>,
    pages: Streaming<v1::ListResponse>,
}

impl Client {
    /// Stores all that `source` gives, in place of any earlier file. When this returns, the file is
    /// synced on the bucket's minimum number of nodes. If it fails or is dropped, the key has either
    /// its old file or the whole of the new.
    ///
    /// `expected_size` only guides how the file is cut into chunks.
    pub async fn put(
        &self,
        bucket: &str,
        key: &str,
        source: impl AsyncRead + Unpin,
        expected_size: Option<u64>,
    ) -> Result<FileInfo, Error> {
        let start = put_request::Start {
            name: Some(name(bucket, key)?),
            expected_size: expected_size.unwrap_or(0),
        };
        let (sender, receiver) = mpsc::channel(4);
        let mut client = self.files();
        let mut answer = std::pin::pin!(client.put(ReceiverStream::new(receiver)));
        let answer = tokio::select! {
            // The node answers early only to refuse.
            refusal = &mut answer => refusal.map_err(|status| self.error(status))?.into_inner(),
            sent = send(start, source, sender) => {
                sent.map_err(|error| Error::new(ErrorKind::Local, format!("cannot read the source: {error}")))?;
                self.call(answer).await?
            }
        };
        Ok(FileInfo::from_wire(answer))
    }

    /// Reads a range of a file's bytes, or with `..` all of them. A range may reach beyond the end,
    /// but not begin there.
    pub async fn get(
        &self,
        bucket: &str,
        key: &str,
        range: impl RangeBounds<u64>,
    ) -> Result<Download, Error> {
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
        let request = v1::GetRequest {
            name: Some(name(bucket, key)?),
            offset,
            length: Some(end.saturating_sub(offset)),
        };
        let mut messages = self.call(self.files().get(request)).await?;
        let Some(get_response::Part::File(file)) =
            self.in_time(messages.message()).await?.and_then(|message| message.part)
        else {
            return Err(Error::new(
                ErrorKind::Other,
                "the node's answer does not begin with the file",
            ));
        };
        let remaining = end.min(file.size).saturating_sub(offset);
        Ok(Download { client: self.clone(), file: FileInfo::from_wire(file), remaining, messages })
    }

    /// Describes a file without reading it.
    pub async fn stat(&self, bucket: &str, key: &str) -> Result<FileInfo, Error> {
        self.call(self.files().stat(name(bucket, key)?)).await.map(FileInfo::from_wire)
    }

    /// Lists the files whose keys begin with `prefix`.
    pub async fn list(&self, bucket: &str, prefix: &str) -> Result<Listing, Error> {
        let request =
            v1::ListRequest { bucket: bucket.into(), prefix: prefix.into(), after: String::new() };
        let pages = self.call(self.files().list(request)).await?;
        Ok(Listing { client: self.clone(), page: Vec::new().into_iter(), pages })
    }

    /// Deletes a file.
    pub async fn delete(&self, bucket: &str, key: &str) -> Result<(), Error> {
        self.call(self.files().delete(name(bucket, key)?)).await.map(drop)
    }

    fn files(&self) -> FilesClient<Channel> {
        FilesClient::new(self.channel.clone())
    }
}

impl Download {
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
        match self.client.in_time(self.messages.message()).await?.and_then(|message| message.part) {
            None if self.remaining == 0 => Ok(None),
            Some(get_response::Part::Data(data)) if data.bytes.len() as u64 <= self.remaining => {
                self.remaining -= data.bytes.len() as u64;
                data.verified().map(Some).map_err(|status| self.client.error(status))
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
    /// The next file, or `None` after the last.
    pub async fn next(&mut self) -> Result<Option<FileInfo>, Error> {
        loop {
            if let Some(file) = self.page.next() {
                return Ok(Some(FileInfo::from_wire(file)));
            }
            let Some(page) = self.client.in_time(self.pages.message()).await? else {
                return Ok(None);
            };
            self.page = page.files.into_iter();
        }
    }
}

pub(crate) fn name(bucket: &str, key: &str) -> Result<v1::FileName, Error> {
    Ok((&FilePath::new(bucket, key).map_err(Error::invalid)?).into())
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
        if buffer.capacity() < DATA_BYTES / 4 {
            buffer.reserve(DATA_BYTES);
        }
        size += source.read_buf(&mut (&mut buffer).limit(DATA_BYTES)).await? as u64;
        part = match buffer.is_empty() {
            true => put_request::Part::End(put_request::End { size }),
            false => put_request::Part::Data(v1::Data::sealed(buffer.split().freeze())),
        };
    }
}
