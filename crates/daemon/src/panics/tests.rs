//! The hook is the whole process's, so each test runs itself again in a process of its own.

use std::{
    os::unix::process::ExitStatusExt,
    process::{Command, Output},
    sync::Arc,
};

use futures::{FutureExt, StreamExt, TryStreamExt, future::BoxFuture, stream};
use http_body_util::{BodyExt, StreamBody};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tonic::{Code, transport::Server};
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse,
    health_client::HealthClient,
    health_server::{Health, HealthServer},
};

use super::*;
use crate::{
    Acceptor, Logged, blocking, computing, detached,
    http::{Handler, Listener, Request, Response, plain_text},
    listen::connections,
};

const CASE: &str = "ISOBAR_TEST_CASE";
const SIGABRT: i32 = 6;

/// The places where a request's work can run.
const PLACES: [&str; 5] = ["inline", "detached", "blocking", "computing", "nested"];

/// Returns how the other process ended. There, it runs `work` on the case and exits.
fn in_own_process(case: &str, work: impl AsyncFnOnce(&str)) -> Output {
    if let Ok(case) = std::env::var(CASE) {
        tracing_subscriber::fmt().with_writer(std::io::stderr).with_ansi(false).init();
        abort_outside_requests();
        let limited =
            async { tokio::time::timeout(std::time::Duration::from_secs(90), work(&case)).await };
        tokio::runtime::Runtime::new().unwrap().block_on(limited).unwrap();
        std::process::exit(0);
    }
    let folder = tempfile::tempdir().unwrap();
    Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "--nocapture", std::thread::current().name().unwrap()])
        .env(CASE, case)
        .current_dir(&folder)
        .output()
        .unwrap()
}

#[track_caller]
fn check_survival(output: &Output, panics: usize) {
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{log}");
    assert_eq!(log.matches("a request panicked").count(), panics, "{log}");
    assert_eq!(log.matches("cause=on\\npurpose").count(), panics, "{log}");
}

fn fail() {
    panic!("on\npurpose");
}

/// Panics in one of [`PLACES`], or does nothing.
async fn fail_in(place: String) {
    match place.as_str() {
        "inline" => fail(),
        "detached" => detached(async { fail() }).await,
        "blocking" => blocking(fail).await,
        "computing" => computing(usize::MAX, fail).await,
        "nested" => detached(blocking(fail)).await,
        _ => {}
    }
}

/// Serves one request at a time, so a permit that is not given back stops the next.
#[derive(Clone)]
struct Fragile(Arc<Semaphore>);

impl Fragile {
    fn new() -> Self {
        Self(Arc::new(Semaphore::new(1)))
    }

    async fn admit(&self) -> OwnedSemaphorePermit {
        self.0.clone().acquire_owned().await.unwrap()
    }

    /// Gives `item`, and fails before it gives it again.
    async fn twice<T: Clone + Send + 'static>(
        &self,
        item: T,
        place: String,
    ) -> stream::BoxStream<'static, T> {
        let (permit, again) = (self.admit().await, item.clone());
        let rest = fail_in(place).map(|()| again).into_stream();
        let hold = move |_: &T| {
            let _held_by_the_stream = &permit;
        };
        stream::iter([item]).chain(rest).inspect(hold).boxed()
    }
}

#[tonic::async_trait]
impl Health for Fragile {
    type WatchStream = stream::BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: tonic::Request<HealthCheckRequest>,
    ) -> Result<tonic::Response<HealthCheckResponse>, Status> {
        let _permit = self.admit().await;
        fail_in(request.into_inner().service).await;
        Ok(HealthCheckResponse::default().into())
    }

    async fn watch(
        &self,
        request: tonic::Request<HealthCheckRequest>,
    ) -> Result<tonic::Response<Self::WatchStream>, Status> {
        let item = Ok(HealthCheckResponse::default());
        Ok(self.twice(item, request.into_inner().service).await.into())
    }
}

impl Handler for Fragile {
    fn handle(self: Arc<Self>, request: Request) -> BoxFuture<'static, Response> {
        let place = request.uri().query().unwrap_or_default().to_owned();
        if place == "early" {
            fail();
        }
        Box::pin(async move {
            if request.uri().path() == "/stream" {
                let frames = self.twice(Bytes::from("piece"), place).await.map(Frame::data);
                return Response::new(StreamBody::new(frames.map(Ok)).boxed_unsync());
            }
            let _permit = self.admit().await;
            fail_in(place).await;
            plain_text(http::StatusCode::OK, "served")
        })
    }
}

#[test]
fn a_panic_in_a_call_or_its_stream_costs_that_call_alone() {
    let output = in_own_process("", async |_| {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let router = Server::builder()
            .layer(tower::layer::layer_fn(|server| Logged { server, on_client_call: None }))
            .add_service(HealthServer::new(Fragile::new()));
        tokio::spawn(router.serve_with_incoming(connections(listener)));
        let channel = tonic::transport::Endpoint::new(url).unwrap().connect().await.unwrap();
        let call = async |place: &str, is_stream| {
            let mut client = HealthClient::new(channel.clone());
            let request = HealthCheckRequest { service: place.into() };
            match is_stream {
                true => client.watch(request).await?.into_inner().try_collect().await,
                false => Ok(vec![client.check(request).await?.into_inner()]),
            }
        };
        for place in PLACES {
            for is_stream in [false, true] {
                let status: Status = call(place, is_stream).await.unwrap_err();
                assert_eq!(
                    (status.code(), status.message()),
                    (Code::Internal, &*Panicked.to_string())
                );
                assert_eq!(call("", is_stream).await.unwrap().len(), 1 + usize::from(is_stream));
            }
        }
    });
    check_survival(&output, 2 * PLACES.len());
}

#[test]
fn a_panic_in_an_http_request_or_its_body_costs_that_request_alone() {
    let output = in_own_process("", async |_| {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let server = Listener(Some((Acceptor::new(listener), None)));
        tokio::spawn(server.serve(Arc::new(Fragile::new()), std::future::pending()));
        let get = async |target: &str| {
            let (mut socket, mut answer) =
                (TcpStream::connect(address).await.unwrap(), String::new());
            let request = format!("GET {target} HTTP/1.1\r\nconnection: close\r\n\r\n");
            socket.write_all(request.as_bytes()).await.unwrap();
            socket.read_to_string(&mut answer).await.unwrap();
            answer
        };
        let is_whole = |answer: String| answer.ends_with("\r\n0\r\n\r\n");
        assert!(get("/?early").await.starts_with("HTTP/1.1 500"));
        for place in PLACES {
            assert!(get(&format!("/?{place}")).await.starts_with("HTTP/1.1 500"));
            assert!(get("/").await.ends_with("served\n"));
            assert!(!is_whole(get(&format!("/stream?{place}")).await));
            assert!(is_whole(get("/stream").await));
        }
    });
    check_survival(&output, 1 + 2 * PLACES.len());
}

#[test]
fn a_panic_while_an_abandoned_request_is_dropped_costs_nothing() {
    struct FailsWhenDropped;

    impl Drop for FailsWhenDropped {
        fn drop(&mut self) {
            fail();
        }
    }

    check_survival(&in_own_process("", async |_| drop(Contained::new(FailsWhenDropped))), 1);
}

#[test]
fn a_panic_in_a_duty_stops_the_process() {
    for case in PLACES.into_iter().chain(["spawned by a request", "awaits a request's work"]) {
        let output = in_own_process(case, async |case| {
            // A request that has failed must not leave its thread marked.
            assert!(contain(fail).is_err());
            let duty = match case {
                "spawned by a request" => contain(|| tokio::spawn(async { fail() })).unwrap(),
                "awaits a request's work" => {
                    tokio::spawn(contain(|| detached(async { fail() })).unwrap())
                }
                "inline" => return fail(),
                place => tokio::spawn(fail_in(place.into())),
            };
            let _ = duty.await;
        });
        let log = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.signal(), Some(SIGABRT), "{case}: {log}");
        assert!(log.contains("stopping, because a task panicked"), "{case}: {log}");
    }
}
