//! The least S3 client that will do. An SDK would use more of the machine than the stores that it measures.

use std::time::SystemTime;

use anyhow::{Result, ensure};
use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use http_body_util::{BodyExt, Full};
use hyper::{Request, client::conn::http1};
use hyper_util::rt::TokioIo;
use sha2::{Digest, Sha256};
use tokio::net::TcpStream;

pub(crate) const REGION: &str = "us-east-1";
pub(crate) const BUCKET: &str = "bench";

#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) address: String,
    pub(crate) key_id: String,
    pub(crate) secret: String,
}

pub(crate) struct Connection {
    endpoint: Endpoint,
    sender: http1::SendRequest<Full<Bytes>>,
    /// The date that it is for, and the key.
    signing: (String, Vec<u8>),
}

impl Endpoint {
    pub(crate) async fn connect(&self) -> Result<Connection> {
        let socket = TcpStream::connect(&self.address).await?;
        socket.set_nodelay(true)?;
        let (sender, connection) = http1::handshake(TokioIo::new(socket)).await?;
        tokio::spawn(connection);
        Ok(Connection { endpoint: self.clone(), sender, signing: Default::default() })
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

    /// A page of a thousand keys. `after` needs no escaping.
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

    /// For what needs no signature.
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
        let time = humantime::format_rfc3339_seconds(SystemTime::now())
            .to_string()
            .replace(['-', ':'], "");
        let request = Request::builder()
            .method(method)
            .uri(if query.is_empty() { path.into() } else { format!("{path}?{query}") })
            .header("authorization", self.authorization(method, path, query, &time)?)
            .header("host", &self.endpoint.address)
            .header("x-amz-content-sha256", "UNSIGNED-PAYLOAD")
            .header("x-amz-date", time)
            .header("content-length", body.len());
        self.sender.ready().await?;
        let (head, mut body) =
            self.sender.send_request(request.body(Full::new(body))?).await?.into_parts();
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

    fn authorization(
        &mut self,
        method: &str,
        path: &str,
        query: &str,
        time: &str,
    ) -> Result<String> {
        let (Endpoint { address, key_id, secret }, date) = (&self.endpoint, &time[..8]);
        let scope = format!("{date}/{REGION}/s3/aws4_request");
        if self.signing.0 != date {
            self.signing = (
                date.into(),
                scope
                    .split('/')
                    .try_fold(format!("AWS4{secret}").into_bytes(), |key, part| sign(&key, part))?,
            );
        }
        let signed = "host;x-amz-content-sha256;x-amz-date";
        let canonical = format!(
            "{method}\n{path}\n{query}\nhost:{address}\nx-amz-content-sha256:UNSIGNED-PAYLOAD\nx-amz-date:{time}\n\n{signed}\nUNSIGNED-PAYLOAD"
        );
        let text =
            format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{}", hex(&Sha256::digest(canonical)));
        let signature = hex(&sign(&self.signing.1, &text)?);
        Ok(format!(
            "AWS4-HMAC-SHA256 Credential={key_id}/{scope}, SignedHeaders={signed}, Signature={signature}"
        ))
    }
}

fn sign(key: &[u8], text: &str) -> Result<Vec<u8>> {
    Ok(Hmac::<Sha256>::new_from_slice(key)?.chain_update(text).finalize().into_bytes().to_vec())
}

fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}
