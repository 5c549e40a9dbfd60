//! Which rules a bucket may have. `CONTRIBUTING.md` lists where else a new rule goes.

use std::collections::BTreeSet;

use isobar_types::{Label, Node, Rules, RulesChange, limits::MAX_COPIES};

use crate::Refusal;

/// Returns the rules that a change leads to, unless a cluster of these `nodes` could not follow them.
pub(crate) fn changed(
    rules: &Rules,
    change: &RulesChange,
    nodes: &[Node],
) -> Result<Rules, Refusal> {
    let rules = rules.changed(change);
    check_sites(&rules, change, nodes)?;
    check_copies(&rules, nodes)?;
    Ok(rules)
}

fn check_sites(rules: &Rules, change: &RulesChange, nodes: &[Node]) -> Result<(), Refusal> {
    let sites: BTreeSet<&Label> =
        nodes.iter().filter(|node| !node.removed).map(|node| &node.site).collect();
    // A misspelt ban would ban nothing, and nobody would know.
    if let Some(site) = change.pin.union(&change.forbid).find(|site| !sites.contains(site)) {
        let known = sites.iter().map(|site| site.as_str()).collect::<Vec<_>>().join(", ");
        return Err(Refusal::NoSite { site: site.clone(), known });
    }
    match rules.pinned.intersection(&rules.forbidden).next() {
        Some(site) => Err(Refusal::PinnedAndForbidden(site.clone())),
        None => Ok(()),
    }
}

fn check_copies(rules: &Rules, nodes: &[Node]) -> Result<(), Refusal> {
    let (minimum, maximum, eligible) =
        (rules.stated_minimum(nodes), rules.maximum(), rules.eligible_nodes(nodes));
    if ![minimum, maximum].iter().all(|copies| (1..=MAX_COPIES).contains(copies)) {
        Err(Refusal::CopiesOutOfRange)
    } else if minimum > maximum {
        Err(Refusal::MinimumAboveMaximum { minimum, maximum })
    } else if rules.pinned.len() > maximum {
        Err(Refusal::TooManyPins { pins: rules.pinned.len(), maximum })
    } else if minimum > eligible {
        Err(Refusal::TooFewNodes { copies: minimum, nodes: eligible })
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use isobar_types::{DiskId, NodeId, Session};

    use super::*;

    fn label(text: &str) -> Label {
        text.parse().unwrap()
    }

    fn check(pin: &[&str], forbid: &[&str], max_copies: Option<u32>) -> Option<Refusal> {
        let nodes = [(1, "east"), (2, "west")].map(|(id, site)| {
            let session = Session { node: NodeId(id), number: 1 };
            Node::new(session, DiskId(id.into()), label(site), label(site), String::new())
        });
        let [pin, forbid] = [pin, forbid].map(|sites| sites.iter().copied().map(label).collect());
        let change = RulesChange { pin, forbid, max_copies, ..RulesChange::default() };
        changed(&Rules::default(), &change, &nodes).err()
    }

    #[test]
    fn pins_and_bans_must_fit_the_cluster_and_each_other() {
        assert_eq!(check(&["east"], &[], None), None);
        assert_eq!(
            check(&[], &["eats"], None),
            Some(Refusal::NoSite { site: label("eats"), known: "east, west".into() })
        );
        assert_eq!(
            check(&["east"], &["east"], None),
            Some(Refusal::PinnedAndForbidden(label("east")))
        );
        assert_eq!(
            check(&["east", "west"], &[], Some(1)),
            Some(Refusal::TooManyPins { pins: 2, maximum: 1 })
        );
        assert_eq!(check(&[], &["west"], None), Some(Refusal::TooFewNodes { copies: 2, nodes: 1 }));
    }
}
