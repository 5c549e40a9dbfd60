//! Which sites hold each version, and since when they have not been charged for it.

use crate::{network::Site, trace::Trace};

/// Lists the holders of each version, each with the second from which its storage is unpaid.
pub(super) struct Holdings(Vec<Vec<(Site, f64)>>);

impl Holdings {
    pub(super) fn new(trace: &Trace) -> Self {
        Self(vec![Vec::new(); trace.versions.len()])
    }

    pub(super) fn holders(&self, version: usize) -> impl Iterator<Item = Site> {
        self.0[version].iter().map(|&(site, _)| site)
    }

    pub(super) fn add(&mut self, version: usize, site: Site, now: f64) {
        self.0[version].push((site, now));
    }

    /// Returns how many seconds the site had held the version, if it did.
    pub(super) fn remove(&mut self, version: usize, site: Site, now: f64) -> Option<f64> {
        let position = self.holders(version).position(|holder| holder == site)?;
        Some(now - self.0[version].swap_remove(position).1)
    }

    /// Returns each site that held the version, and for how many seconds.
    pub(super) fn clear(
        &mut self,
        version: usize,
        now: f64,
    ) -> impl Iterator<Item = (Site, f64)> + use<> {
        std::mem::take(&mut self.0[version])
            .into_iter()
            .map(move |(site, since)| (site, now - since))
    }
}
