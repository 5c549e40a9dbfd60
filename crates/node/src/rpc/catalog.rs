//! The catalog, over gRPC.

use std::sync::Arc;

use async_trait::async_trait;
use isobar_daemon::wire::{self, Wire};
use isobar_placement::Plan;
use isobar_proto::{
    Malformed, chunk_id, chunk_ids, collect, id_list, required,
    v1::{self, commit_request as commit},
};
use isobar_types::{Chunk, ChunkId, Condition, FilePath, GroupName, NodeId, ScrubResult};

use super::coordinator::{CoordinatorClient, RetryPolicy};
use crate::{
    catalog::{
        BatchStats, Catalog, Change, ChunkDescriptions, ChunkFilter, GarbageReport, Lookup,
        PreparedWrite, PullOrder, SharesProposal, StoredChunks,
    },
    cluster::{LeaseState, PendingWrite, SessionInfo, SessionTracker},
    error::CallError,
};

/// Makes each call in the node's session, and notes how far the answer shows the catalog to be.
pub(crate) struct RemoteCatalog {
    pub(crate) coordinator: Arc<CoordinatorClient>,
    pub(crate) session: Arc<SessionTracker>,
}

#[async_trait]
impl Catalog for RemoteCatalog {
    async fn look_up(&self, path: &FilePath, lease: LeaseState) -> Result<Lookup, CallError> {
        let request = &v1::LookupRequest {
            caller: Some(self.session.current()?.into()),
            path: path.as_str().into(),
            lease_epoch: lease.epoch,
            has_lease: lease.is_held,
        };
        let found =
            self.coordinator
                .call(RetryPolicy::USUAL, |mut client| async move {
                    client.lookup(request.clone()).await
                })
                .await?;
        Ok(Lookup {
            file: required(found.file, "file")?,
            parts: collect(found.parts)?,
            chunks: collect(found.chunks)?,
            plan: wire::required(found.plan, "plan")?,
            is_leased: found.leased,
            guest_limit: found.guest_limit as usize,
        })
    }

    async fn prepare_write(&self, group: &GroupName) -> Result<PreparedWrite, CallError> {
        let caller = Some(self.session.current()?.into());
        let request = &v1::PrepareWriteRequest { caller, group: group.as_str().into() };
        let prepared = self
            .coordinator
            .call(RetryPolicy::USUAL, |mut client| async move {
                client.prepare_write(request.clone()).await
            })
            .await?;
        Ok(PreparedWrite {
            plan: wire::required(prepared.plan, "plan")?,
            min_copies: prepared.min_copies as usize,
            forbidden_sites: prepared.forbidden_sites,
            rules_revision: prepared.rules_revision,
        })
    }

    async fn commit(&self, write: &PendingWrite, change: &Change) -> Result<(), CallError> {
        let request = || v1::CommitRequest {
            caller: Some(write.session().into()),
            sequence: write.id().sequence,
            change: Some(change_to_wire(change)),
            condition: Some(condition_of(change).into()),
        };
        let position = self
            .coordinator
            .call(RetryPolicy::LONG, |mut client| async move { client.commit(request()).await })
            .await?;
        self.session.advance(write.id().session, position.into());
        Ok(())
    }

    async fn propose_shares(
        &self,
        session: SessionInfo,
        proposal: &SharesProposal,
    ) -> Result<(bool, Option<Plan>), CallError> {
        let request = &v1::ProposeSharesRequest {
            caller: Some(session.into()),
            group: proposal.group.as_str().into(),
            revision: proposal.revision,
            split: Some((&proposal.split).into()),
            gain_dollars: proposal.gain_dollars,
        };
        let answer = self
            .coordinator
            .call(RetryPolicy::BRIEF, |mut client| async move {
                client.propose_shares(request.clone()).await
            })
            .await?;
        Ok((answer.accepted, answer.plan.map(Plan::from_wire).transpose()?))
    }

    async fn take_orders(&self, last_batch: BatchStats) -> Result<Vec<PullOrder>, CallError> {
        let request = v1::TakeOrdersRequest {
            caller: Some(self.session.current()?.into()),
            pulled_bytes: last_batch.bytes,
            pulling_seconds: last_batch.seconds,
        };
        let orders = self
            .coordinator
            .call(RetryPolicy::BRIEF, |mut client| async move { client.take_orders(request).await })
            .await?;
        let order = |pull: v1::orders::Pull| {
            Ok(PullOrder {
                chunk: required(pull.chunk, "chunk")?,
                replaces: pull.replaces.map(NodeId),
                is_repair: pull.is_repair,
            })
        };
        Ok(orders.pulls.into_iter().map(order).collect::<Result<_, Malformed>>()?)
    }

    async fn list_held(
        &self,
        after: Option<ChunkId>,
    ) -> Result<(Vec<Chunk>, Option<ChunkId>), CallError> {
        let request = &v1::ListHeldRequest {
            caller: Some(self.session.current()?.into()),
            after: after.map(|id| id.to_bytes().into()),
        };
        let page = self
            .coordinator
            .call(RetryPolicy::USUAL, |mut client| async move {
                client.list_held(request.clone()).await
            })
            .await?;
        Ok((collect(page.chunks)?, page.next.as_deref().map(chunk_id).transpose()?))
    }

    async fn find_garbage(&self, chunks: &[ChunkId]) -> Result<GarbageReport, CallError> {
        let info = self.session.current()?;
        let request = &v1::JudgeRequest {
            caller: Some(info.into()),
            chunks: id_list(chunks.iter().copied()),
        };
        let answer =
            self.coordinator
                .call(RetryPolicy::USUAL, |mut client| async move {
                    client.judge(request.clone()).await
                })
                .await?;
        self.session.advance(info.session, required(answer.position, "position")?);
        Ok(GarbageReport {
            garbage: chunk_ids(&answer.garbage)?.into_iter().collect(),
            undecided: chunk_ids(&answer.undecided)?.into_iter().collect(),
        })
    }

    async fn describe(
        &self,
        chunks: &[ChunkId],
        filter: ChunkFilter,
    ) -> Result<ChunkDescriptions, CallError> {
        let info = self.session.current()?;
        let request = &v1::DescribeRequest {
            caller: Some(info.into()),
            chunks: id_list(chunks.iter().copied()),
            only_unlisted: filter == ChunkFilter::NotListedHere,
        };
        let answer =
            self.coordinator
                .call(RetryPolicy::USUAL, |mut client| async move {
                    client.describe(request.clone()).await
                })
                .await?;
        self.session.advance(info.session, required(answer.position, "position")?);
        Ok(ChunkDescriptions {
            records: collect(answer.chunks)?,
            unknown: chunk_ids(&answer.unknown)?,
        })
    }
}

fn condition_of(change: &Change) -> Condition {
    match change {
        Change::Put { condition, .. }
        | Change::Delete { condition, .. }
        | Change::CompleteUpload { condition, .. } => condition.clone(),
        _ => Condition::Anything,
    }
}

fn change_to_wire(change: &Change) -> commit::Change {
    let ids = |chunks: &[ChunkId]| commit::Chunks { chunks: id_list(chunks.iter().copied()) };
    match change {
        Change::Put { file, stored, .. } => {
            let (chunks, target, receipts) = stored_to_wire(stored);
            commit::Change::Put(commit::Put { file: Some(file.into()), chunks, target, receipts })
        }
        Change::Delete { path, .. } => commit::Change::Delete(path.as_str().into()),
        Change::BeginUpload(upload) => commit::Change::BeginUpload(upload.into()),
        Change::PutPart { path, upload, part, stored } => {
            let (chunks, target, receipts) = stored_to_wire(stored);
            commit::Change::PutPart(commit::PutPart {
                path: path.as_str().into(),
                upload: upload.to_bytes(),
                part: Some(part.into()),
                chunks,
                target,
                receipts,
            })
        }
        Change::CompleteUpload { file, upload, parts, .. } => {
            commit::Change::CompleteUpload(commit::CompleteUpload {
                file: Some(file.into()),
                upload: upload.to_bytes(),
                parts: parts
                    .iter()
                    .map(|(number, write)| (*number, write.to_bytes().into()))
                    .collect(),
            })
        }
        Change::AbortUpload { path, upload } => commit::Change::AbortUpload(commit::AbortUpload {
            path: path.as_str().into(),
            upload: upload.to_bytes(),
        }),
        Change::AddPulled(pulled) => commit::Change::AddPulled(commit::PulledChunks {
            chunks: pulled.iter().map(|&chunk| chunk.into()).collect(),
        }),
        Change::ReportLost(chunks) => commit::Change::ReportLost(ids(chunks)),
        Change::ReportFound(chunks) => commit::Change::ReportFound(ids(chunks)),
        Change::AddGuests(chunks) => commit::Change::AddGuests(ids(chunks)),
        Change::EvictGuests(chunks) => commit::Change::EvictGuests(ids(chunks)),
        &Change::Reconciled { has_set_aside } => {
            commit::Change::Reconciled(commit::Reconciled { has_set_aside })
        }
        &Change::Scrubbed(ScrubResult { number, chunks, bytes, damaged }) => {
            commit::Change::Scrubbed(commit::Scrubbed { number, chunks, bytes, damaged })
        }
    }
}

fn stored_to_wire(stored: &StoredChunks) -> (Vec<v1::Chunk>, Vec<v1::Split>, Vec<v1::Session>) {
    (
        stored.chunks.iter().map(Into::into).collect(),
        stored.target.copies.iter().map(Into::into).collect(),
        stored.receipts.iter().map(|&session| session.into()).collect(),
    )
}
