//! Telling which bucket a request is for, whether it is named in the host or in the path.

use isobar_node::Settings;
use isobar_types::BucketName;
use s3s::{
    S3Result,
    host::{S3Host, VirtualHost},
    validation::NameValidation,
};

/// Any host that is not under one of these has the bucket in its path, so proxies and aliases just work.
pub(crate) struct VirtualHosts(Vec<String>);

impl VirtualHosts {
    pub(crate) fn of(settings: &Settings) -> Self {
        let own = settings.advertise.iter().map(|address| address.host()).chain(["localhost"]);
        Self::new(settings.s3_domains.iter().map(String::as_str).chain(own))
    }

    fn new<'a>(domains: impl Iterator<Item = &'a str>) -> Self {
        let mut domains: Vec<String> = domains.map(str::to_ascii_lowercase).collect();
        domains.sort_by_key(|domain| std::cmp::Reverse(domain.len()));
        Self(domains)
    }

    fn bucket(&self, host: &str) -> Option<String> {
        let name = host.rsplit_once(':').map_or(host, |(name, _port)| name).to_ascii_lowercase();
        let mut before = self.0.iter().filter_map(|domain| name.strip_suffix(domain));
        Some(before.find(|rest| rest.is_empty() || rest.ends_with('.'))?.strip_suffix('.')?.into())
    }
}

impl S3Host for VirtualHosts {
    fn parse_host_header<'a>(&'a self, host: &'a str) -> S3Result<VirtualHost<'a>> {
        Ok(self.bucket(host).into_iter().fold(VirtualHost::new(host), VirtualHost::with_bucket))
    }
}

/// Any bucket of Isobar's can be used. S3's stricter rules apply only to making one.
pub(crate) struct BucketNames;

impl NameValidation for BucketNames {
    fn validate_bucket_name(&self, name: &str) -> bool {
        name.parse::<BucketName>().is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn a_bucket_is_what_stands_before_the_longest_domain() {
        let hosts = VirtualHosts::new(["example.com", "s3.example.com"].into_iter());
        for (host, bucket) in [
            ("my.pics.S3.example.com:7200", Some("my.pics")),
            ("pics.example.com", Some("pics")),
            ("s3.example.com", None),
            ("notexample.com", None),
            ("proxy.example.org:443", None),
        ] {
            assert_eq!(hosts.bucket(host).as_deref(), bucket, "{host}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn hosts_are_matched_by_whole_labels_in_any_case(
            domains in prop::collection::vec(prop::collection::vec("a|b|ab", 1..3), 0..4),
            labels in prop::collection::vec("a|b|ab|A|", 1..5),
            port in "(:[0-9]{1,5})?",
        ) {
            let names: Vec<String> = domains.iter().map(|domain| domain.join(".")).collect();
            let lower: Vec<String> = labels.iter().map(|label| label.to_lowercase()).collect();
            let longest = domains.iter().filter(|domain| lower.ends_with(domain)).map(Vec::len).max();
            let before = longest.map(|length| &lower[..lower.len() - length]).filter(|rest| !rest.is_empty());
            prop_assert_eq!(
                VirtualHosts::new(names.iter().map(String::as_str)).bucket(&(labels.join(".") + &port)),
                before.map(|labels| labels.join("."))
            );
        }
    }
}
