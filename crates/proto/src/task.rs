//! Work that must not block the threads that answer requests, or must not be cut short.

use std::time::Duration;

use tokio::{sync::oneshot, task::JoinHandle};

/// Runs disk work away from the threads that answer requests.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    joined(tokio::task::spawn_blocking(work)).await
}

/// Starts `work` at once, and runs it to its end even if the caller goes away.
pub fn detached<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    joined(tokio::spawn(work))
}

async fn joined<T>(task: JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Err(Err(_shutting_down)) => std::future::pending().await,
    }
}

/// How long requests in flight are given to finish when a daemon is told to stop.
const STOP_LIMIT: Duration = Duration::from_secs(20);

/// Runs a server until `stop`, and then until its requests in flight are done or time is up. `serve`
/// is given the future on which to stop taking new ones.
pub async fn serve_until<E, F>(
    stop: impl Future<Output = ()>,
    serve: impl FnOnce(oneshot::Receiver<()>) -> F,
) -> Result<(), E>
where
    F: Future<Output = Result<(), E>>,
{
    let (stopping, told) = oneshot::channel();
    let overtime = async {
        stop.await;
        drop(stopping);
        tokio::time::sleep(STOP_LIMIT).await;
    };
    tokio::select! {
        served = serve(told) => served,
        () = overtime => Ok(()),
    }
}
