//! What a panic costs: the request that is being served, or else the process.
//!
//! A daemon must not serve on without one of its background tasks, and libraries start some that it
//! cannot watch. So every panic is fatal, unless its thread is marked as working for a request.

#[cfg(test)]
mod tests;

use std::{
    cell::Cell,
    panic::{self, AssertUnwindSafe},
    pin::{Pin, pin},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    task::{Context, Poll},
};

use bytes::Bytes;
use http::HeaderMap;
use http_body::{Body, Frame, SizeHint};
use isobar_proto::RequestId;
use tonic::Status;
use tracing::{error, field::display};

thread_local! {
    static IS_FOR_REQUEST: Cell<bool> = const { Cell::new(false) };
}

static SURVIVED: AtomicU64 = AtomicU64::new(0);

/// How many requests have panicked. Whoever keeps state that they change should rebuild it when this rises.
pub fn survived() -> u64 {
    SURVIVED.load(Relaxed)
}

/// From now on a panic is logged, and aborts the process unless it is within a request.
pub fn abort_outside_requests() {
    let print = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // The message may quote the request, which must not start a new line in the log.
        let cause = panic.payload_as_str().unwrap_or_default().escape_debug();
        let at = panic.location().map(display);
        if Owner::current().is_request {
            SURVIVED.fetch_add(1, Relaxed);
            error!(request = RequestId::current().map(display), %cause, at, "a request panicked");
        } else {
            error!(%cause, at, "stopping, because a task panicked");
            print(panic);
            std::process::abort();
        }
    }));
}

/// Whom a thread is working for: a request, or the process itself.
#[derive(Clone, Copy)]
pub(crate) struct Owner {
    pub(crate) is_request: bool,
}

impl Owner {
    pub(crate) fn current() -> Self {
        Self { is_request: IS_FOR_REQUEST.get() }
    }

    pub(crate) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(bool);

        impl Drop for Restore {
            fn drop(&mut self) {
                IS_FOR_REQUEST.set(self.0);
            }
        }

        let _restore = Restore(IS_FOR_REQUEST.replace(self.is_request));
        work()
    }

    pub(crate) async fn drive<F: Future>(self, work: F) -> F::Output {
        let mut work = pin!(work);
        std::future::poll_fn(|context| self.run(|| work.as_mut().poll(context))).await
    }
}

#[derive(Debug, thiserror::Error)]
#[error("this request met a bug in Isobar, which the daemon's log describes")]
pub struct Panicked;

impl From<Panicked> for Status {
    fn from(panicked: Panicked) -> Self {
        Self::internal(panicked.to_string())
    }
}

/// Does one step of a request's work.
pub(crate) fn contain<T>(work: impl FnOnce() -> T) -> Result<T, Panicked> {
    panic::catch_unwind(AssertUnwindSafe(|| Owner { is_request: true }.run(work)))
        .map_err(|_| Panicked)
}

/// A request's future, or the body of a gRPC answer. A panic ends it with an error, and drops all that it holds.
pub struct Contained<T>(Option<T>);

impl<T> Contained<T> {
    pub fn new(work: T) -> Self {
        Self(Some(work))
    }

    /// `None` once it has panicked.
    fn step<R>(&mut self, step: impl FnOnce(&mut T) -> R) -> Option<Result<R, Panicked>> {
        let work = self.0.as_mut()?;
        Some(contain(|| step(work)).inspect_err(|_| self.release()))
    }

    fn release(&mut self) {
        let _ = contain(|| drop(self.0.take()));
    }
}

impl<T> Drop for Contained<T> {
    /// The destructors that run when a client goes away are part of its request too.
    fn drop(&mut self) {
        self.release();
    }
}

impl<F: Future + Unpin> Future for Contained<F> {
    type Output = Result<F::Output, Panicked>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.step(|work| Pin::new(work).poll(context)).unwrap_or(Err(Panicked))?.map(Ok)
    }
}

impl Body for Contained<tonic::body::Body> {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        match self.step(|body| Pin::new(body).poll_frame(context)) {
            None => Poll::Ready(None),
            Some(Ok(frame)) => frame,
            // An error would reset the stream, and the client would take that for the network's fault.
            Some(Err(panicked)) => {
                let mut trailers = HeaderMap::new();
                let written = Status::from(panicked).add_header(&mut trailers);
                Poll::Ready(Some(written.map(|()| Frame::trailers(trailers))))
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.0.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map(Body::size_hint).unwrap_or_default()
    }
}
