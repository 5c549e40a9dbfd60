//! Waits for the signals that ask a process to stop.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

/// Gives the number of the first SIGINT or SIGTERM from now on.
pub(crate) fn stop_signal() -> io::Result<impl Future<Output = u8>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => SignalKind::interrupt().as_raw_value() as u8,
            _ = terminate.recv() => SignalKind::terminate().as_raw_value() as u8,
        }
    })
}
