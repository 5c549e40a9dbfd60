//! The rules that a client can set on a bucket.

use std::time::Duration;

use isobar_proto::v1;

/// Rules for a bucket. One that is not given has its default in a new bucket, and stays as it is in an old one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules(v1::BucketRequest);

impl Rules {
    /// Sets the fewest copies of each file. The default is two, or one on a cluster of one node.
    pub fn min_copies(mut self, copies: u32) -> Self {
        self.0.min_copies = Some(copies);
        self
    }

    /// Sets the most copies of each file. The default is seven, which is the most there can be.
    pub fn max_copies(mut self, copies: u32) -> Self {
        self.0.max_copies = Some(copies);
        self
    }

    /// Raises the minimum until a file should last this long. `None` lifts the rule.
    pub fn lifetime_years(mut self, years: Option<f64>) -> Self {
        self.0.lifetime_years = Some(years.unwrap_or(0.0));
        self
    }

    /// Gives every site that reads a file a copy within this round trip, room permitting. `None` lifts the rule.
    pub fn max_wait(mut self, wait: Option<Duration>) -> Self {
        self.0.max_wait_us =
            Some(wait.map_or(0, |wait| wait.as_micros().clamp(1, u64::MAX.into()) as u64));
        self
    }

    /// Keeps a whole copy of every file at a site.
    pub fn pin(mut self, site: &str) -> Self {
        self.0.pin.push(site.into());
        self
    }

    /// Undoes [`Self::pin`].
    pub fn unpin(mut self, site: &str) -> Self {
        self.0.unpin.push(site.into());
        self
    }

    /// Keeps every byte off a site's disks.
    pub fn forbid(mut self, site: &str) -> Self {
        self.0.forbid.push(site.into());
        self
    }

    /// Undoes [`Self::forbid`].
    pub fn allow(mut self, site: &str) -> Self {
        self.0.allow.push(site.into());
        self
    }

    /// Lets a node that is cut off from the coordinators serve the files that it has lately read,
    /// though they may have changed since.
    pub fn stale_reads(mut self, allowed: bool) -> Self {
        self.0.stale_reads = Some(allowed);
        self
    }

    pub(crate) fn request(self, name: &str) -> v1::BucketRequest {
        v1::BucketRequest { name: name.into(), ..self.0 }
    }
}
