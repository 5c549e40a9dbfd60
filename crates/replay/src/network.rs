//! The sites, the links between them and their prices.

use isobar_placement::{Link, storage_cost_per_second};
use isobar_types::Prices;

use crate::Error;

/// A position in the network's list of sites.
pub(crate) type Site = usize;

/// The sites of a replay, with their links and their prices of storage.
pub(crate) struct Network {
    pub(crate) names: Vec<String>,
    /// The links are indexed by sender and then by receiver. A site's link to itself is instant and
    /// free.
    pub(crate) links: Vec<Vec<Link>>,
    pub(crate) storage_per_gb_month: Vec<f64>,
}

impl Network {
    pub(crate) fn sites(&self) -> std::ops::Range<Site> {
        0..self.names.len()
    }

    pub(crate) fn site(&self, name: &str) -> Result<Site, Error> {
        self.names.iter().position(|known| known.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let known = self.names.join(", ");
            Error::new(format!("the network has no site {name:?}: add it, or use one of {known}"))
        })
    }

    /// Returns what it costs to keep `bytes` at a site, in dollars a second.
    pub(crate) fn storage_cost_per_second(&self, site: Site, bytes: u64) -> f64 {
        let storage_per_gb_month = self.storage_per_gb_month[site];
        storage_cost_per_second(bytes as f64, &Prices { storage_per_gb_month, ..Prices::default() })
    }
}
