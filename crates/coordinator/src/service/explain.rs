//! The planner's account of one group, by name and in words.

use isobar_placement::{Limit, Parts, Planner, Subject};
use isobar_proto::v1::{self, explanation};
use isobar_types::{Note, Target, Terms};

use super::{Found, report};
use crate::leader::{Leader, Roster};

pub(super) fn explanation(
    leader: &Leader,
    Found { group, rules, .. }: &Found,
    notes: Vec<Note>,
) -> v1::Explanation {
    let (topology, terms, demand) = {
        let mut roster = leader.roster.lock();
        (roster.topology(), roster.terms(rules), roster.demand(&group.name))
    };
    let subject =
        Subject { name: &group.name, bytes: group.bytes, target: &group.target, demand: &demand };
    let explained = Planner::new(&topology, &leader.policy.tuning, &terms).explain(subject);

    let roster = leader.roster.lock();
    let placement = |target: &Target,
                     Parts { storage, read_transfer, write_transfer, waiting },
                     move_dollars| {
        explanation::Placement {
            copies: report::copies(target, &roster),
            storage,
            read_transfer,
            write_transfer,
            waiting,
            move_dollars,
        }
    };

    let is_for_lifetime =
        terms.minimum > rules.stated_minimum(&roster.nodes().cloned().collect::<Vec<_>>());
    let mut limits: Vec<_> = explained
        .limits
        .iter()
        .map(|limit| word(limit, &terms, is_for_lifetime, &roster))
        .collect();
    if let Some(wish) = explained.preferred.as_ref().filter(|wish| !wish.reason.is_urgent()) {
        limits
            .extend(roster.controls().paused.then(|| ("paused", "optimisation is paused".into())));
        let shaky = roster.shaky_nodes().into_iter().filter(|&node| wish.target.share(node) > 0.0);
        limits.extend(shaky.map(|node| {
            (
                "probation",
                format!("{} is silent or sick, or has only just come back", roster.name(node)),
            )
        }));
    }
    v1::Explanation {
        group: group.name.as_str().into(),
        files: group.files,
        bytes: group.bytes,
        demand: report::demand_by_site(&demand, &roster),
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
        pending: explained.preferred.map(|wish| wish.reason.to_string()),
        decisions: notes
            .into_iter()
            .map(|Note { unix_ms, placement, reason }| explanation::Decision {
                unix_ms,
                placement,
                reason,
            })
            .collect(),
    }
}

fn word(
    limit: &Limit,
    terms: &Terms,
    is_for_lifetime: bool,
    roster: &Roster,
) -> (&'static str, String) {
    let max_wait = terms.max_wait.unwrap_or_default();
    match limit {
        Limit::Minimum if is_for_lifetime => (
            "lifetime",
            format!("the bucket's lifetime needs {} copies; fewer would be cheaper", terms.minimum),
        ),
        Limit::Minimum => (
            "minimum",
            format!("the bucket's minimum is {} copies; fewer would be cheaper", terms.minimum),
        ),
        Limit::Maximum => (
            "maximum",
            format!("the bucket's maximum is {}; another copy would repay itself", terms.maximum),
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
            let names: Vec<_> = nodes.iter().map(|&node| roster.name(node)).collect();
            ("room", format!("there is no room to spare on {}", names.join(", ")))
        }
    }
}
