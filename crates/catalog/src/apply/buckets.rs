//! Creating, changing and removing buckets.

use std::collections::BTreeSet;

use isobar_types::{Bucket, BucketName, Label, Origin, Rules, RulesChange, limits::MAX_COPIES};

use super::{Applier, Step, Stop};
use crate::{Done, Error, Refusal, tables::BUCKETS};

impl Applier<'_, '_> {
    pub(super) fn create_bucket(
        &mut self,
        name: BucketName,
        change: &RulesChange,
        origin: Origin,
    ) -> Step {
        if self.view.bucket(&name)?.is_some() {
            return Err(Refusal::BucketExists(name).into());
        }
        let rules = self.checked(&Rules::default(), change)?;
        self.save_bucket(&Bucket { name, rules, files: 0, bytes: 0, most_chunks: 1, origin })?;
        Ok(Done::Changed)
    }

    pub(super) fn set_bucket(&mut self, name: &BucketName, change: &RulesChange) -> Step {
        let bucket = self.existing_bucket(name)?;
        self.save_bucket(&Bucket { rules: self.checked(&bucket.rules, change)?, ..bucket })?;
        self.revise_rules()?;
        self.effects.review_all = true;
        Ok(Done::Changed)
    }

    pub(super) fn require_copies(&mut self, name: &BucketName, copies: u32) -> Step {
        let mut bucket = self.existing_bucket(name)?;
        if bucket.rules.lifetime_years.is_some() {
            bucket.rules.lifetime_copies = copies;
            self.save_bucket(&bucket)?;
            self.effects.review_all = true;
        }
        Ok(Done::Changed)
    }

    pub(super) fn remove_bucket(&mut self, name: BucketName) -> Step {
        if self.existing_bucket(&name)?.files > 0 {
            return Err(Refusal::BucketNotEmpty(name).into());
        }
        self.abort_uploads_in(&name)?;
        self.revise_rules()?;
        BUCKETS.remove(self.writer, name.as_str().as_bytes())?;
        Ok(Done::Changed)
    }

    pub(super) fn existing_bucket(&self, name: &BucketName) -> Result<Bucket, Stop> {
        Ok(self.view.bucket(name)?.ok_or_else(|| Refusal::NoBucket(name.clone()))?)
    }

    pub(super) fn save_bucket(&self, bucket: &Bucket) -> Result<(), Error> {
        BUCKETS.insert(self.writer, bucket.name.as_str().as_bytes(), bucket)
    }

    fn checked(&self, rules: &Rules, change: &RulesChange) -> Result<Rules, Stop> {
        let (rules, nodes) = (rules.changed(change), self.view.nodes()?);
        let (minimum, maximum, eligible) =
            (rules.stated_minimum(&nodes), rules.maximum(), rules.eligible_nodes(&nodes));
        let sites: BTreeSet<&Label> =
            nodes.iter().filter(|node| !node.removed).map(|node| &node.site).collect();
        // A misspelt ban would ban nothing, and nobody would know.
        let refusal = if let Some(site) =
            change.pin.union(&change.forbid).find(|site| !sites.contains(site))
        {
            Refusal::NoSite {
                site: site.clone(),
                known: sites.iter().map(|site| site.as_str()).collect::<Vec<_>>().join(", "),
            }
        } else if let Some(site) = rules.pinned.intersection(&rules.forbidden).next() {
            Refusal::PinnedAndForbidden(site.clone())
        } else if ![minimum, maximum].iter().all(|copies| (1..=MAX_COPIES).contains(copies)) {
            Refusal::CopiesOutOfRange
        } else if minimum > maximum {
            Refusal::MinimumAboveMaximum { minimum, maximum }
        } else if rules.pinned.len() > maximum {
            Refusal::TooManyPins { pins: rules.pinned.len(), maximum }
        } else if minimum > eligible {
            Refusal::TooFewNodes { copies: minimum, nodes: eligible }
        } else {
            return Ok(rules);
        };
        Err(refusal.into())
    }
}
