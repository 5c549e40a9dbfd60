//! Work that must not block the threads that answer requests, or must not be cut short.
//!
//! Work that a request starts here is part of it, so a panic in the work fails that request alone.

use std::time::Duration;

use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use isobar_proto::RequestId;
use tokio::{sync::oneshot, task::JoinHandle};

use crate::panics::Owner;

/// Runs disk work away from the threads that answer requests.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    joined(on_another_thread(work)).await
}

/// Starts `work` at once, and runs it to its end even if the caller goes away.
pub fn detached<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    joined(tokio::spawn(RequestId::scope(RequestId::current(), Owner::current().drive(work))))
}

/// Starts work on `bytes` of memory at once: on another thread, unless getting there would take longer.
pub fn computing<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    if bytes <= 32 << 10 {
        std::future::ready(work()).left_future()
    } else {
        joined(on_another_thread(work)).right_future()
    }
}

fn on_another_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let owner = Owner::current();
    tokio::task::spawn_blocking(move || owner.run(work))
}

async fn joined<T>(task: JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) if Owner::current().is_request => std::panic::resume_unwind(panic),
        // Resuming would go round the hook, and end a background task in silence.
        Err(Ok(_)) => panic!("work that this task depends on has panicked"),
        Err(Err(_shutting_down)) => std::future::pending().await,
    }
}

/// How long requests in flight are given to finish when a daemon is told to stop.
const STOP_LIMIT: Duration = Duration::from_secs(20);

/// Runs a server until `stop`, and then until its requests in flight are done or time is up. `serve`
/// is given the future on which to stop taking new ones.
pub async fn serve_until<E, F>(
    stop: impl Future<Output = ()>,
    serve: impl FnOnce(Shared<BoxFuture<'static, ()>>) -> F,
) -> Result<(), E>
where
    F: Future<Output = Result<(), E>>,
{
    let (stopping, stopped) = oneshot::channel::<()>();
    let deadline = async {
        stop.await;
        drop(stopping);
        tokio::time::sleep(STOP_LIMIT).await;
    };
    tokio::select! {
        served = serve(stopped.map(drop).boxed().shared()) => served,
        () = deadline => Ok(()),
    }
}
