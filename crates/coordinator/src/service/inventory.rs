//! A node's questions about the chunks on its disk.

use isobar_catalog::{Error, Verdict, View};
use isobar_proto::{chunk_ids, id_list, v1};
use isobar_types::{ChunkId, Session};
use tonic::Status;

use super::session_ended;
use crate::leader::Leader;

pub(super) async fn judge(
    leader: &Leader,
    session: Session,
    request: v1::JudgeRequest,
) -> Result<v1::JudgeResponse, Status> {
    let judge = move |view: &View, chunk| view.judge(session.node, chunk);
    let (verdicts, position) = for_each(leader, session, &request.chunks, judge).await?;
    let with = |wanted| {
        id_list(verdicts.iter().filter(|(_, verdict)| *verdict == wanted).map(|(chunk, _)| *chunk))
    };
    Ok(v1::JudgeResponse {
        garbage: with(Verdict::Garbage),
        undecided: with(Verdict::Undecided),
        position,
    })
}

pub(super) async fn describe(
    leader: &Leader,
    session: Session,
    request: v1::DescribeRequest,
) -> Result<v1::DescribeResponse, Status> {
    let look_up = |view: &View, id: ChunkId| {
        let record = view.chunk(id)?;
        let is_unknown = record.is_none() && !view.can_apply(id.write)?;
        Ok((record, is_unknown))
    };
    let (found, position) = for_each(leader, session, &request.chunks, look_up).await?;
    let records = found.iter().filter_map(|(_, (record, _))| record.as_ref());
    let unknown = found.iter().filter(|(_, (_, is_unknown))| *is_unknown);
    Ok(v1::DescribeResponse {
        chunks: records
            .filter(|chunk| !(request.only_unlisted && chunk.holders.contains(&session.node)))
            .map(Into::into)
            .collect(),
        unknown: id_list(unknown.map(|(id, _)| *id)),
        position,
    })
}

/// Answers a question about each chunk as of one moment, and says which moment that was.
async fn for_each<T: Send + 'static>(
    leader: &Leader,
    session: Session,
    chunks: &[Vec<u8>],
    question: impl Fn(&View, ChunkId) -> Result<T, Error> + Send + 'static,
) -> Result<(Vec<(ChunkId, T)>, Option<v1::CatalogPosition>), Status> {
    let chunks = chunk_ids(chunks)?;
    let read = leader.consensus.read(move |view| {
        // In an ended session the node cannot know what became of its own last commit.
        if !view.is_open(session)? {
            return Ok(None);
        }
        let answers = chunks.into_iter().map(|id| Ok((id, question(view, id)?)));
        Ok(Some((answers.collect::<Result<_, Error>>()?, view.totals()?.position)))
    });
    let (answers, position) = read.await?.ok_or_else(session_ended)?;
    Ok((answers, leader.epoch.tell(position)))
}
