//! Starting a scrub, and reporting how it stands and which files have no good copy.

use std::collections::BTreeSet;

use isobar_catalog::{Command, Error, View};
use isobar_proto::v1::{self, ScrubReport};
use parking_lot::Mutex;

use super::error::RequestError;
use crate::leader::{Health, Leadership, NodeTracker};

const NAMED_FILES: usize = 1000;

pub(super) async fn start(leadership: &Leadership) -> Result<v1::Empty, RequestError> {
    leadership.confirmed().await?.catalog.commit(Command::RequestScrub).await??;
    Ok(v1::Empty {})
}

pub(super) async fn progress(leadership: &Leadership) -> Result<ScrubReport, RequestError> {
    let leader = leadership.confirmed().await?;
    let tracker = leader.nodes.clone();
    Ok(leader.catalog.refresh_and_read(move |view| report(&tracker, view)).await?)
}

fn report(tracker: &Mutex<NodeTracker>, view: &View) -> Result<ScrubReport, Error> {
    let (nodes, wanted) = (view.nodes()?, view.cluster_state()?.scrubs);
    let mut report = ScrubReport::default();
    for node in nodes.iter().filter(|node| !node.removed) {
        let scrub = view.scrub(node.id())?;
        match tracker.lock().health(node.id()) {
            _ if scrub.number >= wanted && !node.awaits_rollback_report => {
                report.checked_chunks += scrub.chunks;
                report.checked_bytes += scrub.bytes;
                report.damaged_chunks += scrub.damaged;
            }
            Health::Up => report.waiting_for.push(node.name.to_string()),
            _ if nodes
                .iter()
                .any(|other| other.up && other.name == node.name && other.id() != node.id()) => {}
            _ => report.skipped.push(node.name.to_string()),
        }
    }

    let is_live = |holder| nodes.iter().any(|node| node.up && node.id() == holder);
    let (mut after, mut last_lost, mut lost_in_parts) = (None, None, BTreeSet::new());
    while report.waiting_for.is_empty()
        && let chunks @ [.., last] = &view.all_chunks(after, 4096)?[..]
    {
        let lost = chunks
            .iter()
            .filter(|chunk| chunk.damaged || !chunk.holders.iter().copied().any(is_live));
        // The chunks of one write are listed together, but the parts of one file are not.
        for write in lost
            .map(|chunk| chunk.id.write)
            .filter(|&write| last_lost.replace(write) != Some(write))
        {
            let Some((path, _)) = view.owner(write)? else { continue };
            let Some(file) = view.file(&path)? else { continue };
            let is_newly_lost = file.version == write
                || view.parts(file.version)?.iter().any(|part| part.write == write)
                    && lost_in_parts.insert(file.version);
            if is_newly_lost {
                report.lost_file_count += 1;
                report
                    .lost_files
                    .extend((report.lost_files.len() < NAMED_FILES).then(|| path.as_str().into()));
            }
        }
        after = Some(last.id);
    }
    report.lost_files.sort();
    Ok(report)
}
