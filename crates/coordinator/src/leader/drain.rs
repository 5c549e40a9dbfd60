//! Emptying a node: checking that it can be done, and removing the node when it has been.

use std::{collections::BTreeSet, sync::Arc};

use isobar_catalog::{Command, Error, Refusal, View};
use isobar_placement::Rehearsal;
use isobar_types::{Bucket, Label, Node};
use tonic::Status;
use tracing::info;

use super::{Health, Leader};

/// What a drain would take, together with those under way.
pub(crate) struct Prospect {
    pub(crate) held_bytes: u64,
    pub(crate) move_bytes: u64,
    pub(crate) obstacle: Option<String>,
}

impl Leader {
    /// Starts a drain, unless this is a dry run or there is an obstacle.
    pub(crate) async fn drain(
        self: &Arc<Self>,
        name: &Label,
        is_dry_run: bool,
    ) -> Result<Result<Prospect, Refusal>, Status> {
        let _alone = self.starting_drain.lock().await;
        if !self.roster.lock().is_complete() {
            return Err(Status::unavailable("not every node has reported its room yet"));
        }
        let leaving = name.clone();
        let prospect = match self
            .survey(move |leader, view| leader.rehearse(view, &leaving))
            .await?
        {
            Some(prospect) if is_dry_run || prospect.obstacle.is_some() => return Ok(Ok(prospect)),
            Some(prospect) => prospect,
            None => return Ok(Err(Refusal::NoNode(name.clone()))),
        };
        let started = self.propose(Command::SetDraining(name.clone(), true)).await?;
        Ok(started.map(|_| prospect).inspect(
            |prospect| info!(node = %name, held_bytes = prospect.held_bytes, "drain started"),
        ))
    }

    /// Removes the draining nodes that hold nothing.
    pub(super) async fn finish_drains(self: &Arc<Self>) -> Result<(), Status> {
        let finished: BTreeSet<Label> = {
            let roster = self.roster.lock();
            // A live node must also have an empty disk, which shows that no write under way counts on it.
            // A sick one may be unable to delete.
            let is_empty = |node: &Node| {
                roster.usage(node.id()).held_bytes == 0
                    && (!node.up
                        || roster.is_sick(node.id())
                        || roster.report(node.id()).is_some_and(|report| report.emptied))
            };
            let draining = roster.nodes().filter(|node| node.draining).map(|node| &node.name);
            draining
                .filter(|&name| roster.nodes().filter(|node| node.name == *name).all(is_empty))
                .cloned()
                .collect()
        };
        for node in finished {
            if self.propose(Command::Remove(node.clone())).await?.is_ok() {
                info!(%node, "node drained and removed");
            }
        }
        Ok(())
    }

    /// `None` if there is no such node.
    fn rehearse(&self, view: &View, name: &Label) -> Result<Option<Prospect>, Error> {
        let (nodes, mut topology, held_bytes) = {
            let mut roster = self.roster.lock();
            // A silent node may be dead, so a drain does not count on it.
            let nodes: Vec<Node> = roster
                .nodes()
                .map(|node| Node { up: roster.health(node.id()) == Health::Up, ..node.clone() })
                .collect();
            let held_bytes = nodes
                .iter()
                .filter(|node| node.name == *name)
                .map(|node| roster.usage(node.id()).held_bytes)
                .reduce(|a, b| a + b);
            (nodes, Arc::unwrap_or_clone(roster.topology()), held_bytes)
        };
        let Some(held_bytes) = held_bytes else { return Ok(None) };
        for node in &nodes {
            topology.members.entry(node.id()).and_modify(|member| {
                (member.up, member.draining) = (node.up, node.draining || node.name == *name)
            });
        }

        let mut rehearsal = Rehearsal::new(&topology);
        let mut after = None;
        while let groups @ [.., last] = &view.groups(after.as_ref(), 1024)?[..] {
            for group in groups {
                let terms = view.terms(&group.name, &nodes)?;
                view.visit_chunks(&group.name, |chunk| rehearsal.consider(chunk, &terms))?;
            }
            after = Some(last.name.clone());
        }

        let staying: Vec<&Node> =
            nodes.iter().filter(|node| node.up && !node.draining && node.name != *name).collect();
        let obstacle = if let Some(obstacle) =
            view.buckets()?.iter().find_map(|bucket| broken_rule(bucket, &nodes, &staying))
        {
            Some(obstacle)
        } else if staying.is_empty() {
            Some("no node would be left: add one first".into())
        } else if rehearsal.stranded_chunks > 0 {
            Some(format!(
                "{} chunks have no live copy to fetch: bring their node back, or delete their files",
                rehearsal.stranded_chunks
            ))
        } else {
            let missing = bytesize::ByteSize(rehearsal.homeless_bytes).display().iec();
            (rehearsal.homeless_bytes > 0).then(|| {
                format!("the other nodes have no room for {missing}: add a node, or delete files")
            })
        };
        let others: BTreeSet<&str> = nodes
            .iter()
            .filter(|node| node.draining && node.name != *name)
            .map(|node| node.name.as_str())
            .collect();
        let obstacle = obstacle.map(|obstacle| match others.is_empty() {
            true => obstacle,
            false => {
                format!("with {} draining too, {obstacle}", Vec::from_iter(others).join(" and "))
            }
        });
        Ok(Some(Prospect { held_bytes, move_bytes: rehearsal.move_bytes, obstacle }))
    }
}

/// The rule of a bucket that the `staying` nodes could not meet, if there is one.
fn broken_rule(bucket: &Bucket, nodes: &[Node], staying: &[&Node]) -> Option<String> {
    let (name, terms) = (&bucket.name, bucket.rules.terms(nodes));
    let left = staying.iter().filter(|node| terms.admits(&node.site, false)).count();
    if left < terms.minimum {
        let needed = terms.minimum;
        return Some(format!(
            "the bucket {name} needs {needed} live nodes and would have {left}: add a node, or lower its minimum"
        ));
    }
    let site = terms.pinned.iter().find(|&site| staying.iter().all(|node| node.site != *site))?;
    Some(format!(
        "the bucket {name} is pinned to {site}, which would have no live node: add one there, or --unpin it"
    ))
}
