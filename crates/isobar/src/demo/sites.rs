//! The sites of the demo's cluster, and the distances between them.

use std::time::Duration;

use anyhow::Result;

use crate::{
    daemon::LogFormat,
    local::{Layout, Site},
};

/// This is Kurose and Simha's ring, with their unit of time taken as 10 ms.
pub(super) const RING: [&str; 4] = ["north", "east", "south", "west"];
const HOP_DELAY: Duration = Duration::from_millis(5);
pub(super) const SERVICE_RATE: f64 = 150.0;

const FAR: &str = "overseas";
const FAR_DELAY: Duration = Duration::from_millis(50);

pub(super) fn layout() -> Result<Layout> {
    let site = |name: &str, max_rate| Ok(Site { name: name.parse()?, nodes: 1, max_rate });
    let sites = RING
        .iter()
        .map(|name| site(name, Some(SERVICE_RATE)))
        .chain([site(FAR, None)])
        .collect::<Result<_>>()?;
    let delay = |from: usize, to: usize| match from.abs_diff(to) {
        _ if from.max(to) == RING.len() => FAR_DELAY,
        2 => 2 * HOP_DELAY,
        _ => HOP_DELAY,
    };
    Ok(Layout {
        sites,
        coordinators: 1,
        delay: Box::new(delay),
        capacity: None,
        log_format: LogFormat::Json,
    })
}
