//! The catalog as a stream of messages.

use std::io::{self, BufWriter, Write};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use isobar_daemon::detached;
use isobar_proto::v1::Data;
use tokio::sync::mpsc;

use super::error::RequestError;
use crate::leader::Leadership;

/// Sends what is written to it as messages, and blocks while the receiver is behind.
struct MessageWriter(mpsc::Sender<Result<Data, RequestError>>);

impl Write for MessageWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.blocking_send(Ok(Data::with_crc(bytes.to_vec().into())));
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) async fn backup(
    leadership: &Leadership,
) -> Result<BoxStream<'static, Result<Data, RequestError>>, RequestError> {
    let catalog = leadership.confirmed().await?.catalog.clone();
    let (sender, mut receiver) = mpsc::channel(4);
    let exporting = detached(async move {
        let mut output = BufWriter::with_capacity(Data::MAX_BYTES, MessageWriter(sender));
        catalog.read(move |view| view.export(&mut output).and_then(|()| Ok(output.flush()?))).await
    });
    // The export's outcome ends the stream, so that no failure passes for a whole backup.
    let failure = stream::once(exporting)
        .filter_map(async |exported| exported.err().map(|error| Err(error.into())));
    Ok(stream::poll_fn(move |context| receiver.poll_recv(context)).chain(failure).boxed())
}
