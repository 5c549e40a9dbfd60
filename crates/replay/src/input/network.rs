//! The network file.

use std::time::Duration;

use isobar_placement::Link;
use serde::Deserialize;

use crate::{Error, network::Network};

const MAX_SITES: usize = 256;

/// This is far above any real price or round trip, and low enough that no sum overflows.
const MAX_FIGURE: f64 = 1e9;

/// The fields of the network file, before they are checked.
#[derive(Deserialize)]
struct NetworkFile {
    sites: Vec<String>,
    rtt_ms: PerSite<Vec<f64>>,
    transfer_usd_per_gb: PerSite<Vec<f64>>,
    storage_usd_per_gb_month: Option<PerSite<f64>>,
}

/// A figure for each site, or one number that stands for them all.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected one number, or a list that has numbers for each site")]
enum PerSite<T> {
    Same(f64),
    BySite(Vec<T>),
}

pub(super) fn parse(text: &str, storage_price: Option<f64>) -> Result<Network, Error> {
    // No line of a network in TOML starts with a brace.
    let fields: NetworkFile = if text.lines().any(|line| line.trim_start().starts_with('{')) {
        let mut json = serde_json::Deserializer::from_str(text);
        let fields = serde_path_to_error::deserialize(&mut json).map_err(Error::new)?;
        json.end().map_err(Error::new)?;
        fields
    } else {
        toml::from_str(text).map_err(Error::new)?
    };
    let names = names(&fields.sites)?;
    let sites = names.len();
    let round_trips = matrix("rtt_ms", fields.rtt_ms, sites)?;
    let transfer = matrix("transfer_usd_per_gb", fields.transfer_usd_per_gb, sites)?;
    let storage = match storage_price.map(PerSite::Same).or(fields.storage_usd_per_gb_month) {
        Some(PerSite::Same(price)) => vec![price; sites],
        Some(PerSite::BySite(prices)) => prices,
        None => return Err(Error::new("add `storage_usd_per_gb_month`, or give --storage-price")),
    };
    check("storage_usd_per_gb_month", &storage, sites)?;

    let link = |from: usize, to: usize| match from == to {
        true => Link::default(),
        false => Link {
            round_trip: Duration::from_secs_f64(round_trips[from][to] / 1e3),
            transfer_per_gb: transfer[from][to],
        },
    };
    let links = (0..sites).map(|from| (0..sites).map(|to| link(from, to)).collect()).collect();
    Ok(Network { names, links, storage_per_gb_month: storage })
}

fn names(sites: &[String]) -> Result<Vec<String>, Error> {
    if !(1..=MAX_SITES).contains(&sites.len()) {
        return Err(Error::new(format!("`sites` must have from 1 to {MAX_SITES} names")));
    }
    let mut names: Vec<String> = Vec::new();
    for name in sites.iter().map(|name| name.trim()) {
        if names.iter().any(|earlier| earlier.eq_ignore_ascii_case(name)) {
            return Err(Error::new(format!("`sites` has {name:?} twice")));
        }
        names.push(name.into());
    }
    Ok(names)
}

fn matrix(field: &str, figures: PerSite<Vec<f64>>, sites: usize) -> Result<Vec<Vec<f64>>, Error> {
    let rows = match figures {
        PerSite::Same(figure) => vec![vec![figure; sites]; sites],
        PerSite::BySite(rows) if rows.len() == sites => rows,
        PerSite::BySite(_) => {
            return Err(Error::new(format!("`{field}` must have {sites} rows, one for each site")));
        }
    };
    for (index, row) in rows.iter().enumerate() {
        check(&format!("{field}[{index}]"), row, sites)?;
    }
    Ok(rows)
}

fn check(field: &str, figures: &[f64], sites: usize) -> Result<(), Error> {
    if figures.len() != sites {
        return Err(Error::new(format!("`{field}` must have {sites} numbers, one for each site")));
    }
    match figures.iter().find(|figure| !(0.0..=MAX_FIGURE).contains(*figure)) {
        Some(figure) => Err(Error::new(format!(
            "`{field}` has {figure}: give a number from 0 to {MAX_FIGURE:e}"
        ))),
        None => Ok(()),
    }
}
