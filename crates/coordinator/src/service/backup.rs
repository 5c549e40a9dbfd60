//! The catalog as a stream of messages.

use std::io::{self, BufWriter, Write};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use isobar_proto::{detached, v1::Data};
use tokio::sync::mpsc;
use tonic::Status;

use crate::raft::Consensus;

const DATA_BYTES: usize = 256 << 10;

struct Messages(mpsc::Sender<Result<Data, Status>>);

impl Write for Messages {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.blocking_send(Ok(Data::sealed(bytes.to_vec().into())));
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn stream(consensus: Consensus) -> BoxStream<'static, Result<Data, Status>> {
    let (sender, mut receiver) = mpsc::channel(4);
    let exporting = detached(async move {
        let mut output = BufWriter::with_capacity(DATA_BYTES, Messages(sender));
        consensus
            .read(move |view| view.export(&mut output).and_then(|()| Ok(output.flush()?)))
            .await
    });
    // The export's outcome ends the stream, so that no failure passes for a whole backup.
    let failure = stream::once(exporting).filter_map(async |exported| exported.err().map(Err));
    stream::poll_fn(move |context| receiver.poll_recv(context)).chain(failure).boxed()
}
