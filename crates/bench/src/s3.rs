//! A minimal S3 client, since an SDK would use more of the machine than the stores that it measures.

use std::time::SystemTime;

use anyhow::{Result, ensure};
use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{
        PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
        UriPathNormalizationMode, sign,
    },
    sign::v4::SigningParams,
};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{Request, client::conn::http1};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

pub(crate) const REGION: &str = "us-east-1";
pub(crate) const BUCKET: &str = "bench";

/// The address of an S3 server, with the key that requests to it are signed with.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) address: String,
    pub(crate) key_id: String,
    pub(crate) secret: String,
}

pub(crate) struct Connection {
    endpoint: Endpoint,
    sender: http1::SendRequest<Full<Bytes>>,
}

impl Endpoint {
    pub(crate) async fn connect(&self) -> Result<Connection> {
        let socket = TcpStream::connect(&self.address).await?;
        socket.set_nodelay(true)?;
        let (sender, connection) = http1::handshake(TokioIo::new(socket)).await?;
        tokio::spawn(connection);
        Ok(Connection { endpoint: self.clone(), sender })
    }

    /// Leaves the body unsigned, so that no time goes on hashing it.
    fn sign<B>(&self, request: &mut Request<B>) -> Result<()> {
        let mut settings = SigningSettings::default();
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        // S3, unlike other services, signs the path exactly as it is sent.
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        let identity = Credentials::new(&self.key_id, &self.secret, None, None, "bench").into();
        let parameters = SigningParams::builder()
            .identity(&identity)
            .region(REGION)
            .name("s3")
            .time(SystemTime::now())
            .settings(settings)
            .build()?;
        let signable = SignableRequest::new(
            request.method().as_str(),
            request.uri().to_string(),
            [("host", self.address.as_str())].into_iter(),
            SignableBody::UnsignedPayload,
        )?;
        let (instructions, _) = sign(signable, &parameters.into())?.into_parts();
        instructions.apply_to_request_http1x(request);
        Ok(())
    }
}

impl Connection {
    pub(crate) async fn put(&mut self, key: &str, data: Bytes) -> Result<()> {
        self.send("PUT", &format!("/{BUCKET}/{key}"), "", data, |_| {}).await
    }

    /// Fails unless exactly the `expected` bytes arrive.
    pub(crate) async fn get(&mut self, key: &str, expected: &[u8]) -> Result<()> {
        let mut rest = Some(expected);
        let compare = |piece: &[u8]| rest = rest.and_then(|rest| rest.strip_prefix(piece));
        self.send("GET", &format!("/{BUCKET}/{key}"), "", Bytes::new(), compare).await?;
        ensure!(rest.is_some_and(<[u8]>::is_empty), "{key} has the wrong bytes");
        Ok(())
    }

    /// Fetches a page of a thousand keys. `after` must need no escaping.
    pub(crate) async fn list(&mut self, after: &str) -> Result<()> {
        self.send(
            "GET",
            &format!("/{BUCKET}"),
            &format!("list-type=2&start-after={after}"),
            Bytes::new(),
            |_| {},
        )
        .await
    }

    /// Fetches a path outside the bucket, such as `/metrics`.
    pub(crate) async fn text(&mut self, path: &str) -> Result<String> {
        let mut text = Vec::new();
        self.send("GET", path, "", Bytes::new(), |piece| text.extend(piece)).await?;
        Ok(String::from_utf8(text)?)
    }

    async fn send(
        &mut self,
        method: &str,
        path: &str,
        query: &str,
        body: Bytes,
        mut take: impl FnMut(&[u8]),
    ) -> Result<()> {
        let mut request = Request::builder()
            .method(method)
            .uri(if query.is_empty() { path.into() } else { format!("{path}?{query}") })
            .header("host", &self.endpoint.address)
            .header("content-length", body.len())
            .body(Full::new(body))?;
        self.endpoint.sign(&mut request)?;
        self.sender.ready().await?;
        let (head, mut body) = self.sender.send_request(request).await?.into_parts();
        ensure!(
            head.status.is_success(),
            "{method} {path}: {} {:?}",
            head.status,
            body.collect().await?.to_bytes()
        );
        while let Some(frame) = body.frame().await {
            frame?.data_ref().into_iter().for_each(|piece| take(piece));
        }
        Ok(())
    }
}
