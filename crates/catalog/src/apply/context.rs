//! What every command works with: its transaction, its effects, and the records that many share.

use std::collections::BTreeMap;

use isobar_types::{Bucket, BucketName, GroupName, Node, NodeId};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    ClusterState, Done, Effects, Error, Group, Outcome, Refusal, View,
    tables::{self, BUCKETS, NODES, node_key},
    transaction::OpenTables,
};

/// Holds the transaction that one command is applied in, and what the command has caused so far.
pub(super) struct Context<'a, 't> {
    pub(super) writer: &'a OpenTables<'t>,
    pub(super) view: View<&'a OpenTables<'t>>,
    pub(super) effects: Effects,
    /// These changes are written once, at the end.
    usage: BTreeMap<NodeId, UsageChange>,
}

/// Counts the bytes by which a command has changed one node's usage.
#[derive(Clone, Copy, Default)]
pub(super) struct UsageChange {
    pub(super) held: i64,
    pub(super) assigned: i64,
    pub(super) guest: i64,
}

/// Says why a command ended early.
#[derive(Debug, thiserror::Error)]
pub(super) enum CommandError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Failed(#[from] Error),
}

pub(super) type CommandResult = Result<Done, CommandError>;

/// Separates a refusal, which is an outcome, from a failure of the catalog.
pub(super) fn outcome(result: CommandResult) -> Result<Outcome, Error> {
    match result {
        Ok(success) => Ok(Ok(success)),
        Err(CommandError::Refused(refusal)) => Ok(Err(refusal)),
        Err(CommandError::Failed(error)) => Err(error),
    }
}

impl<'a, 't> Context<'a, 't> {
    pub(super) fn new(writer: &'a OpenTables<'t>) -> Self {
        Self { writer, view: View(writer), effects: Effects::default(), usage: BTreeMap::new() }
    }

    pub(super) fn existing_bucket(&self, name: &BucketName) -> Result<Bucket, CommandError> {
        Ok(self.view.bucket(name)?.ok_or_else(|| Refusal::NoBucket(name.clone()))?)
    }

    pub(super) fn save_bucket(&self, bucket: &Bucket) -> Result<(), Error> {
        BUCKETS.insert(self.writer, bucket.name.as_str().as_bytes(), bucket)
    }

    pub(super) fn existing_group(&self, name: &GroupName) -> Result<Group, Error> {
        self.view.group(name)?.ok_or(Error::Damaged("a write has no group"))
    }

    pub(super) fn save_node(&mut self, node: &Node) -> Result<(), Error> {
        self.effects.review_all = true;
        NODES.insert(self.writer, &node_key(node.id()), node)
    }

    pub(super) fn update_cluster_state(
        &self,
        update: impl FnOnce(&mut ClusterState),
    ) -> Result<ClusterState, Error> {
        let mut state = self.view.cluster_state()?;
        update(&mut state);
        tables::CLUSTER_STATE.insert(self.writer, tables::SINGLE_KEY, &state)?;
        Ok(state)
    }

    /// Stores a record that nothing else depends on.
    pub(super) fn store<R: Serialize + DeserializeOwned>(
        &self,
        table: &tables::Table<R>,
        key: &[u8],
        record: &R,
    ) -> CommandResult {
        table.insert(self.writer, key, record)?;
        Ok(Done::Changed)
    }

    pub(super) fn usage_of(&mut self, node: NodeId) -> &mut UsageChange {
        self.usage.entry(node).or_default()
    }

    pub(super) fn next_revision(&self) -> Result<u64, Error> {
        Ok(self.update_cluster_state(|state| state.revision += 1)?.revision)
    }

    /// Tells nodes that their copy of the keys and rules is out of date.
    pub(super) fn revise_rules(&self) -> Result<(), Error> {
        let revision = self.next_revision()?;
        self.update_cluster_state(|state| state.rules_revision = revision).map(drop)
    }

    pub(super) fn save_usage(&self) -> Result<(), Error> {
        if self.usage.is_empty() {
            return Ok(());
        }
        let mut all = self.view.usage()?;
        for (&node, &UsageChange { held, assigned, guest }) in &self.usage {
            let usage = all.entry(node).or_default();
            let sum = |bytes: u64, change| {
                bytes.checked_add_signed(change).ok_or(Error::Damaged("a node's usage is negative"))
            };
            usage.held_bytes = sum(usage.held_bytes, held)?;
            usage.assigned_bytes = sum(usage.assigned_bytes, assigned)?;
            usage.guest_bytes = sum(usage.guest_bytes, guest)?;
        }
        tables::USAGE.insert(self.writer, tables::SINGLE_KEY, &all)
    }
}
