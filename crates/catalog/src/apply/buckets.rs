//! Creating, changing and removing buckets.

use isobar_types::{Bucket, BucketName, Rules, limits::MAX_COPIES};

use super::{Applier, Step, Stop};
use crate::{Done, Error, Refusal, tables::BUCKETS};

impl Applier<'_> {
    pub(super) fn create_bucket(&mut self, name: BucketName, rules: Rules) -> Step {
        if self.view.bucket(&name)?.is_some() {
            return Err(Refusal::BucketExists(name).into());
        }
        self.check_rules(rules)?;
        self.save_bucket(&Bucket { name, rules, files: 0, bytes: 0 })?;
        Ok(Done::Changed)
    }

    pub(super) fn set_bucket(&mut self, name: &BucketName, changes: Rules) -> Step {
        let bucket = self.existing_bucket(name)?;
        let rules = Rules {
            min_copies: changes.min_copies.or(bucket.rules.min_copies),
            max_copies: changes.max_copies.or(bucket.rules.max_copies),
        };
        self.check_rules(rules)?;
        self.save_bucket(&Bucket { rules, ..bucket })?;
        self.effects.review_all = true;
        Ok(Done::Changed)
    }

    pub(super) fn remove_bucket(&mut self, name: BucketName) -> Step {
        if self.existing_bucket(&name)?.files > 0 {
            return Err(Refusal::BucketNotEmpty(name).into());
        }
        BUCKETS.remove(self.transaction, name.as_str().as_bytes())?;
        Ok(Done::Changed)
    }

    pub(super) fn existing_bucket(&self, name: &BucketName) -> Result<Bucket, Stop> {
        Ok(self.view.bucket(name)?.ok_or_else(|| Refusal::NoBucket(name.clone()))?)
    }

    pub(super) fn save_bucket(&self, bucket: &Bucket) -> Result<(), Error> {
        BUCKETS.insert(self.transaction, bucket.name.as_str().as_bytes(), bucket)
    }

    fn check_rules(&self, rules: Rules) -> Result<(), Stop> {
        let nodes = self.view.node_count()?;
        let (minimum, maximum) = (rules.minimum(nodes), rules.maximum());
        if ![minimum, maximum].iter().all(|copies| (1..=MAX_COPIES).contains(copies)) {
            Err(Refusal::CopiesOutOfRange.into())
        } else if minimum > maximum {
            Err(Refusal::MinimumAboveMaximum { minimum, maximum }.into())
        } else if minimum > nodes {
            Err(Refusal::TooFewNodes { copies: minimum, nodes }.into())
        } else {
            Ok(())
        }
    }
}
