//! Where a file is, and the planner's account of why.

use std::collections::BTreeMap;

use isobar_placement::{CostBreakdown, GroupInput, Limit, Planner};
use isobar_proto::v1::{self, explanation};
use isobar_types::{Chunk, Constraints, DecisionRecord, FilePath, NodeId, Target};

use super::{
    by_name,
    error::RequestError,
    reads::{FileRecords, find},
};
use crate::leader::{Health, Leader, Leadership, NodeTracker};

pub(super) async fn locate(
    leadership: &Leadership,
    request: v1::FileName,
) -> Result<v1::Location, RequestError> {
    let path = FilePath::try_from(request)?;
    let leader = leadership.confirmed().await?;
    let records = leader.catalog.read(|view| find(view, path)).await??;
    Ok(location(&records, &leader.nodes.lock()))
}

pub(super) async fn explain(
    leadership: &Leadership,
    request: v1::FileName,
) -> Result<v1::Explanation, RequestError> {
    let path = FilePath::try_from(request)?;
    let leader = leadership.confirmed().await?;
    let catalog = leader.catalog.clone();
    let explained = catalog.refresh_and_read(move |view| match find(view, path)? {
        Ok(records) => Ok(Ok(explanation(&leader, &records, view.notes(&records.group.name)?))),
        Err(refusal) => Ok(Err(refusal)),
    });
    Ok(explained.await??)
}

fn location(
    FileRecords { file, chunks, group, .. }: &FileRecords,
    tracker: &NodeTracker,
) -> v1::Location {
    let is_live = |holder: &&NodeId| tracker.health(**holder) == Health::Up;
    let mut bytes = BTreeMap::new();
    // The last holder of a chunk stays listed even when it has lost it.
    let copies_of = |chunk: &Chunk| -> Vec<NodeId> {
        chunk.holders.iter().filter(is_live).copied().filter(|_| !chunk.damaged).collect()
    };
    for chunk in chunks {
        for holder in copies_of(chunk) {
            *bytes.entry(tracker.name(holder)).or_default() += u64::from(chunk.length);
        }
    }
    let fewest = chunks.iter().map(|chunk| copies_of(chunk).len()).min();
    v1::Location {
        size: file.size,
        copies: fewest.unwrap_or(group.target.copies.len()) as u32,
        bytes,
        group: group.name.as_str().into(),
        target: by_name::copies(&group.target, tracker),
    }
}

fn explanation(
    leader: &Leader,
    FileRecords { group, rules, .. }: &FileRecords,
    notes: Vec<DecisionRecord>,
) -> v1::Explanation {
    let (topology, constraints, demand) = {
        let mut tracker = leader.nodes.lock();
        (tracker.topology(), tracker.constraints(rules), tracker.demand().of(&group.name))
    };
    let input = GroupInput {
        name: &group.name,
        bytes: group.bytes,
        target: &group.target,
        demand: &demand,
    };
    let explained = Planner::new(&topology, &leader.policy.tuning, &constraints).explain(input);

    let tracker = leader.nodes.lock();
    let placement = |target: &Target,
                     CostBreakdown { storage, read_transfer, write_transfer, waiting },
                     move_dollars| {
        explanation::Placement {
            copies: by_name::copies(target, &tracker),
            storage,
            read_transfer,
            write_transfer,
            waiting,
            move_dollars,
        }
    };

    let is_for_lifetime =
        constraints.minimum > rules.stated_minimum(&tracker.nodes().cloned().collect::<Vec<_>>());
    let mut limits: Vec<_> = explained
        .limits
        .iter()
        .map(|limit| describe_limit(limit, &constraints, is_for_lifetime, &tracker))
        .collect();
    if let Some(preferred) =
        explained.preferred.as_ref().filter(|preferred| !preferred.reason.is_urgent())
    {
        limits
            .extend(tracker.controls().paused.then(|| ("paused", "optimisation is paused".into())));
        let unstable = tracker
            .restrictions()
            .unstable
            .into_iter()
            .filter(|&node| preferred.target.share(node) > 0.0);
        limits.extend(unstable.map(|node| {
            (
                "probation",
                format!("{} is silent or sick, or has only just come back", tracker.name(node)),
            )
        }));
    }
    v1::Explanation {
        group: group.name.as_str().into(),
        files: group.files,
        bytes: group.bytes,
        demand: by_name::demand_by_site(&demand, &tracker),
        present: Some(placement(&group.target, explained.present, 0.0)),
        alternatives: explained
            .alternatives
            .iter()
            .map(|other| placement(&other.target, other.parts, other.move_dollars))
            .collect(),
        limits: limits
            .into_iter()
            .map(|(kind, detail)| explanation::Limit { kind: kind.into(), detail })
            .collect(),
        pending: explained.preferred.map(|preferred| preferred.reason.to_string()),
        decisions: notes
            .into_iter()
            .map(|DecisionRecord { unix_ms, placement, reason }| explanation::Decision {
                unix_ms,
                placement,
                reason,
            })
            .collect(),
    }
}

/// Returns the kind of a limit, and what it means in words.
fn describe_limit(
    limit: &Limit,
    constraints: &Constraints,
    is_for_lifetime: bool,
    tracker: &NodeTracker,
) -> (&'static str, String) {
    let max_wait = constraints.max_wait.unwrap_or_default();
    match limit {
        Limit::Minimum if is_for_lifetime => (
            "lifetime",
            format!(
                "the bucket's lifetime needs {} copies; fewer would be cheaper",
                constraints.minimum
            ),
        ),
        Limit::Minimum => (
            "minimum",
            format!(
                "the bucket's minimum is {} copies; fewer would be cheaper",
                constraints.minimum
            ),
        ),
        Limit::Maximum => (
            "maximum",
            format!(
                "the bucket's maximum is {}; another copy would repay itself",
                constraints.maximum
            ),
        ),
        Limit::Pin(site) => {
            ("pin", format!("{site} is pinned; demand alone would not keep a copy there"))
        }
        Limit::Ban(site) => {
            ("forbid", format!("{site} is forbidden; demand alone would put a copy there"))
        }
        Limit::MaxWait => (
            "max_wait",
            format!("readers may wait at most {max_wait:?}; a cheaper placement would be slower"),
        ),
        Limit::MaxWaitMissed => {
            ("max_wait", format!("some readers wait longer than the {max_wait:?} allowed"))
        }
        Limit::Room(nodes) => {
            let names: Vec<_> = nodes.iter().map(|&node| tracker.name(node)).collect();
            ("room", format!("there is no room to spare on {}", names.join(", ")))
        }
    }
}
