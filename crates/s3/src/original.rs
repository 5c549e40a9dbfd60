//! Handing an operation its request as the client sent it, whichever way it has come through s3s.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use s3s::S3Request;

/// Tells whether s3s has handed the request to its operation.
#[derive(Clone, Default)]
pub(crate) struct DispatchFlag(Arc<AtomicBool>);

impl DispatchFlag {
    pub(crate) fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// Puts back the headers that were hidden from s3s, and sets the request's flag.
pub(crate) fn as_sent<T>(mut request: S3Request<T>) -> S3Request<T> {
    if let Some(flag) = request.extensions.get::<DispatchFlag>() {
        flag.0.store(true, Relaxed);
    }
    match request.extensions.remove::<S3Request<()>>() {
        Some(sent) => sent.map_input(|()| request.input),
        None => request,
    }
}
