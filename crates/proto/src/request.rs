//! The id by which one client's request is known in every daemon's log.

use std::{fmt, str::FromStr};

use http::{HeaderMap, HeaderValue};
use tonic::Status;

/// Carries the id of a request that is followed, and of every answer.
pub const HEADER: &str = "x-isobar-request-id";

/// Carries any other request's id from one daemon to the next.
const QUIET_HEADER: &str = "x-isobar-cause";

tokio::task_local! {
    static CURRENT: Option<RequestId>;
}

/// Names one client's request, in every call that is made for it.
#[derive(Clone, Debug)]
pub struct RequestId {
    text: HeaderValue,
    is_followed: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("a request id has up to 64 letters, digits, '-', '_' and '.'")]
pub struct BadRequestId;

impl FromStr for RequestId {
    type Err = BadRequestId;

    fn from_str(text: &str) -> Result<Self, BadRequestId> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        let valid = text
            .parse()
            .ok()
            .filter(|_| (1..=64).contains(&text.len()) && text.bytes().all(is_plain));
        valid.map(|text| Self { text, is_followed: true }).ok_or(BadRequestId)
    }
}

impl RequestId {
    /// The one that a client has chosen, or else a new one.
    pub fn for_client(headers: &HeaderMap) -> Self {
        Self::read(headers, HEADER).unwrap_or_else(|| Self {
            text: fastrand::u64(10u64.pow(15)..10u64.pow(16)).into(),
            is_followed: false,
        })
    }

    /// The id that another daemon has passed on, if any.
    pub fn passed_on(headers: &HeaderMap) -> Option<Self> {
        let quiet = || Some(Self { is_followed: false, ..Self::read(headers, QUIET_HEADER)? });
        Self::read(headers, HEADER).or_else(quiet)
    }

    fn read(headers: &HeaderMap, name: &str) -> Option<Self> {
        headers.get(name)?.to_str().ok()?.parse().ok()
    }

    /// The id of the request that this task is working for.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Clone::clone).ok().flatten()
    }

    /// Calls that `work` makes carry `id`.
    pub fn scope<F: Future>(id: Option<Self>, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(id, work)
    }

    /// An interceptor that puts the current id on an outgoing call.
    pub fn attach(mut request: tonic::Request<()>) -> Result<tonic::Request<()>, Status> {
        if let Some(id) = Self::current()
            && let Ok(text) = id.text.as_bytes().try_into()
        {
            request.metadata_mut().insert(if id.is_followed { HEADER } else { QUIET_HEADER }, text);
        }
        Ok(request)
    }

    /// Whether its client chose it, and so is waiting to see it in the logs.
    pub fn is_followed(&self) -> bool {
        self.is_followed
    }

    pub fn header_value(&self) -> HeaderValue {
        self.text.clone()
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.text.to_str().unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn headers(value: &[u8]) -> HeaderMap {
        let value = HeaderValue::from_bytes(value).ok();
        value.map(|value| (http::HeaderName::from_static(HEADER), value)).into_iter().collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_chosen_id_is_kept_and_any_id_reaches_the_next_daemon(
            chosen in prop::option::of("[a-zA-Z0-9._-]{1,64}"),
        ) {
            let id = RequestId::for_client(&headers(chosen.as_deref().unwrap_or_default().as_bytes()));
            prop_assert_eq!(id.is_followed.then(|| id.to_string()), chosen);
            let call = CURRENT.sync_scope(Some(id.clone()), || RequestId::attach(tonic::Request::new(())));
            let passed = RequestId::passed_on(call.unwrap().metadata().as_ref()).unwrap();
            prop_assert_eq!((passed.text, passed.is_followed), (id.text, id.is_followed));
        }

        #[test]
        fn an_id_that_could_spoil_a_log_is_replaced(text in "[a-z]{0,3}[^a-zA-Z0-9._-].{0,3}|[a-z]{65,70}") {
            prop_assert!(text.parse::<RequestId>().is_err());
            let id = RequestId::for_client(&headers(text.as_bytes()));
            prop_assert!(!id.is_followed && id.to_string().parse::<u64>().is_ok());
        }
    }
}
