//! Creating, changing and removing buckets.

use isobar_types::{Bucket, BucketCreation, BucketName, Rules, RulesChange};

use super::{
    context::{CommandResult, Context},
    uploads,
};
use crate::{Done, Refusal, rules, tables::BUCKETS};

pub(super) fn create_bucket(
    context: &mut Context,
    name: BucketName,
    change: &RulesChange,
    creation: BucketCreation,
) -> CommandResult {
    if context.view.bucket(&name)?.is_some() {
        return Err(Refusal::BucketExists(name).into());
    }
    let rules = rules::changed(&Rules::default(), change, &context.view.nodes()?)?;
    context.save_bucket(&Bucket { name, rules, files: 0, bytes: 0, most_chunks: 1, creation })?;
    Ok(Done::Changed)
}

pub(super) fn set_bucket(
    context: &mut Context,
    name: &BucketName,
    change: &RulesChange,
) -> CommandResult {
    let bucket = context.existing_bucket(name)?;
    let rules = rules::changed(&bucket.rules, change, &context.view.nodes()?)?;
    context.save_bucket(&Bucket { rules, ..bucket })?;
    context.revise_rules()?;
    context.effects.review_all = true;
    Ok(Done::Changed)
}

pub(super) fn require_copies(
    context: &mut Context,
    name: &BucketName,
    copies: u32,
) -> CommandResult {
    let mut bucket = context.existing_bucket(name)?;
    if bucket.rules.lifetime_years.is_some() {
        bucket.rules.lifetime_copies = copies;
        context.save_bucket(&bucket)?;
        context.effects.review_all = true;
    }
    Ok(Done::Changed)
}

pub(super) fn remove_bucket(context: &mut Context, name: BucketName) -> CommandResult {
    if context.existing_bucket(&name)?.files > 0 {
        return Err(Refusal::BucketNotEmpty(name).into());
    }
    uploads::abort_uploads_in(context, &name)?;
    context.revise_rules()?;
    BUCKETS.remove(context.writer, name.as_str().as_bytes())?;
    Ok(Done::Changed)
}
