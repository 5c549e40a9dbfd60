//! A node's questions about the chunks on its disk.

use isobar_catalog::{ChunkStatus, Error, View};
use isobar_proto::{chunk_id, chunk_ids, id_list, v1};
use isobar_types::{ChunkId, Session};

use super::{
    callers,
    error::{RequestError, SESSION_ENDED},
};
use crate::leader::{Leader, Leadership};

const CHUNKS_PER_PAGE: usize = 4000;

/// Returns, from one page of all chunks, those that list the caller.
pub(super) async fn list_held(
    leadership: &Leadership,
    request: v1::ListHeldRequest,
) -> Result<v1::ListHeldResponse, RequestError> {
    let after = request.after.as_deref().map(chunk_id).transpose()?;
    let (leader, session) = callers::check_caller(leadership, request.caller).await?;
    let page = leader.catalog.read(move |view| view.all_chunks(after, CHUNKS_PER_PAGE)).await?;
    let held = page.iter().filter(|chunk| chunk.holders.contains(&session.node));
    Ok(v1::ListHeldResponse {
        chunks: held.map(Into::into).collect(),
        next: page.last().map(|last| last.id.to_bytes().into()),
    })
}

/// Says which of the caller's chunks it may delete, and which it should ask about again.
pub(super) async fn judge(
    leadership: &Leadership,
    request: v1::JudgeRequest,
) -> Result<v1::JudgeResponse, RequestError> {
    let (leader, session) = callers::check_caller(leadership, request.caller).await?;
    callers::check_position(&leader, request.caller).await?;
    let status = move |view: &View, chunk| view.chunk_status(session.node, chunk);
    let (statuses, position) = query_each(&leader, session, &request.chunks, status).await?;
    let with = |wanted| {
        id_list(statuses.iter().filter(|(_, status)| *status == wanted).map(|(chunk, _)| *chunk))
    };
    Ok(v1::JudgeResponse {
        garbage: with(ChunkStatus::Garbage),
        undecided: with(ChunkStatus::Undecided),
        position: Some(position),
    })
}

/// Returns the records of the caller's chunks, and says which the catalog does not know.
pub(super) async fn describe(
    leadership: &Leadership,
    request: v1::DescribeRequest,
) -> Result<v1::DescribeResponse, RequestError> {
    let (leader, session) = callers::check_caller(leadership, request.caller).await?;
    callers::check_position(&leader, request.caller).await?;
    let look_up = |view: &View, id: ChunkId| {
        let record = view.chunk(id)?;
        let is_unknown = record.is_none() && !view.can_apply(id.write)?;
        Ok((record, is_unknown))
    };
    let (found, position) = query_each(&leader, session, &request.chunks, look_up).await?;
    let records = found.iter().filter_map(|(_, (record, _))| record.as_ref());
    let unknown = found.iter().filter(|(_, (_, is_unknown))| *is_unknown);
    Ok(v1::DescribeResponse {
        chunks: records
            .filter(|chunk| !(request.only_unlisted && chunk.holders.contains(&session.node)))
            .map(Into::into)
            .collect(),
        unknown: id_list(unknown.map(|(id, _)| *id)),
        position: Some(position),
    })
}

/// Runs a query on each chunk as of one moment, and says which moment that was.
async fn query_each<T: Send + 'static>(
    leader: &Leader,
    session: Session,
    chunks: &[Vec<u8>],
    query: impl Fn(&View, ChunkId) -> Result<T, Error> + Send + 'static,
) -> Result<(Vec<(ChunkId, T)>, v1::CatalogPosition), RequestError> {
    let chunks = chunk_ids(chunks)?;
    let read = leader.catalog.read(move |view| {
        // In an ended session the node cannot know what became of its own last commit.
        if !view.is_open(session)? {
            return Ok(None);
        }
        let answers = chunks.into_iter().map(|id| Ok((id, query(view, id)?)));
        Ok(Some((answers.collect::<Result<_, Error>>()?, view.cluster_state()?.position)))
    });
    let (answers, position) = read.await?.ok_or(SESSION_ENDED)?;
    Ok((answers, leader.catalog.record_sent(position).into()))
}
