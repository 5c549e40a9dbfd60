//! The sites, the links between them and their prices.

use isobar_placement::Link;

use crate::Error;

pub(crate) const BYTES_PER_GB: f64 = 1e9;
const SECONDS_PER_MONTH: f64 = 30.0 * 86_400.0;

/// A position in the network's list of sites.
pub(crate) type Site = usize;

pub(crate) struct Network {
    pub(crate) names: Vec<String>,
    /// By sender, then receiver. A site's link to itself is instant and free.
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

    /// Dollars a second.
    pub(crate) fn storing(&self, site: Site, bytes: u64) -> f64 {
        bytes as f64 / BYTES_PER_GB * self.storage_per_gb_month[site] / SECONDS_PER_MONTH
    }
}
