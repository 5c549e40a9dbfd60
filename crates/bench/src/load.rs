//! The one load generator, and the statistics of what it sees.

use std::{cell::Cell, time::Instant};

use anyhow::Result;
use bytes::Bytes;
use futures::future::try_join_all;

use crate::s3::{Connection, Endpoint};

pub(crate) fn random_bytes(length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    fastrand::fill(&mut bytes);
    bytes.into()
}

/// Keeps connections busy, spread over the endpoints, with requests numbered from 0 for as long
/// as `keep_going` says. Returns the requests made in a second. Any failure is an error.
pub(crate) async fn saturate(
    endpoints: &[Endpoint],
    connections: usize,
    keep_going: impl Fn(usize) -> bool,
    request: impl AsyncFn(&mut Connection, usize) -> Result<()>,
) -> Result<f64> {
    let connections =
        try_join_all(endpoints.iter().cycle().take(connections).map(Endpoint::connect)).await?;
    let (next, began) = (Cell::new(0), Instant::now());
    let work = async |mut connection: Connection| {
        while keep_going(next.get()) {
            request(&mut connection, next.replace(next.get() + 1)).await?;
        }
        anyhow::Ok(())
    };
    try_join_all(connections.into_iter().map(work)).await?;
    Ok(next.get() as f64 / began.elapsed().as_secs_f64())
}

/// Returns a percentile of values in any order, or NaN if there are none.
pub(crate) fn percentile(percent: usize, values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    isobar_text::percentile(percent, &values).unwrap_or(f64::NAN)
}
