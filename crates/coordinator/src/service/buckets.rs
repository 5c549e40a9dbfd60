//! Buckets and their rules on the wire: as operators set them, as they see them, and as nodes are told.

use std::collections::BTreeSet;

use isobar_placement::loss_in_a_year;
use isobar_proto::{
    Malformed, name,
    v1::{self, heartbeat_response},
};
use isobar_types::{Bucket, BucketCreation, Label, RulesChange, unix_ms};

use super::error::RequestError;
use crate::leader::{BucketOperation, DurabilityInputs, Leadership};

const MAX_REGION_BYTES: usize = 63;

pub(super) async fn create(
    leadership: &Leadership,
    request: v1::BucketRequest,
) -> Result<v1::Empty, RequestError> {
    let creation = BucketCreation { unix_ms: unix_ms(), region: request.s3_region.clone() };
    if creation.region.len() > MAX_REGION_BYTES {
        return Err(Malformed::Field("s3_region").into());
    }
    change(leadership, request, BucketOperation::Create(creation)).await
}

pub(super) async fn change(
    leadership: &Leadership,
    request: v1::BucketRequest,
    operation: BucketOperation,
) -> Result<v1::Empty, RequestError> {
    let rules = rules_change(&request)?;
    let leader = leadership.confirmed().await?;
    leader.buckets.change(name(&request.name)?, operation, rules).await??;
    Ok(v1::Empty {})
}

pub(super) async fn list(leadership: &Leadership) -> Result<v1::BucketList, RequestError> {
    let leader = leadership.confirmed().await?;
    let lifetimes = leader.lifetimes.clone();
    let buckets = leader
        .catalog
        .refresh_and_read(move |view| Ok(describe(&view.buckets()?, &lifetimes.inputs())));
    Ok(v1::BucketList { buckets: buckets.await? })
}

/// Reads the rules that an operator asks for.
fn rules_change(request: &v1::BucketRequest) -> Result<RulesChange, Malformed> {
    if request.lifetime_years.is_some_and(|years| !(0.0..f64::INFINITY).contains(&years)) {
        return Err(Malformed::Field("lifetime_years"));
    }
    let sites = |names: &[String]| {
        names.iter().map(|site| name(site)).collect::<Result<BTreeSet<Label>, Malformed>>()
    };
    Ok(RulesChange {
        min_copies: request.min_copies,
        max_copies: request.max_copies,
        lifetime_years: request.lifetime_years,
        max_wait_us: request.max_wait_us,
        pin: sites(&request.pin)?,
        unpin: sites(&request.unpin)?,
        forbid: sites(&request.forbid)?,
        allow: sites(&request.allow)?,
        stale_reads: request.stale_reads,
    })
}

/// Returns the buckets as operators see them.
pub(super) fn describe(buckets: &[Bucket], inputs: &DurabilityInputs) -> Vec<v1::BucketInfo> {
    let info = |bucket: &Bucket| {
        let (rules, durability) = (&bucket.rules, inputs.for_bucket(bucket));
        let constraints = rules.constraints(&inputs.nodes);
        let (minimum, maximum) = (constraints.minimum, constraints.maximum);
        let years = durability.lifetime_years(minimum);
        let lifetime_unmet = rules.lifetime_years.filter(|&target| years < target).map(|_| {
            let nodes = durability.nodes;
            if maximum < nodes {
                format!("no number of copies up to the maximum of {maximum} reaches it")
            } else {
                format!(
                    "no number of copies on the {nodes} nodes that it may use reaches it: add nodes"
                )
            }
        });
        v1::BucketInfo {
            name: bucket.name.to_string(),
            min_copies: minimum as u32,
            max_copies: maximum as u32,
            files: bucket.files,
            bytes: bucket.bytes,
            lifetime_years: rules.lifetime_years,
            max_wait_us: rules.max_wait_us,
            pinned: rules.pinned.iter().map(Label::to_string).collect(),
            forbidden: rules.forbidden.iter().map(Label::to_string).collect(),
            expected_lifetime_years: years,
            loss_probability_per_year: loss_in_a_year(years),
            holder_sets: durability.holder_sets(minimum),
            lifetime_unmet,
            stale_reads: rules.stale_reads,
            created_unix_ms: bucket.creation.unix_ms,
        }
    };
    buckets.iter().map(info).collect()
}

/// Returns the rules that the nodes at a site enforce by themselves.
///
/// A rule that is added here belongs in `is_cached_by_nodes` in `leader/buckets.rs` too.
pub(super) fn rules_for_nodes(buckets: &[Bucket], site: &Label) -> heartbeat_response::Rules {
    let names = |include: &dyn Fn(&Bucket) -> bool| {
        let included = buckets.iter().filter(|bucket| include(bucket));
        included.map(|bucket| bucket.name.to_string()).collect()
    };
    heartbeat_response::Rules {
        stale_read_buckets: names(&|bucket| bucket.rules.stale_reads),
        forbidden_buckets: names(&|bucket| bucket.rules.forbidden.contains(site)),
    }
}
