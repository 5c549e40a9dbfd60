//! `isobar explain`: why a file or a folder is where it is.

use anyhow::Result;
use futures::{StreamExt, TryStreamExt, stream};
use isobar_client::{Client, Explanation, Placement};
use isobar_text::{count, figure, printable, size, table, timestamp};
use serde::Serialize;

use super::{
    file_or_folder::{Arguments, FileOrFolder, GroupFiles, group_table},
    locate::homes,
    transfer::unless_missing,
};
use crate::output::Output;

/// Few groups are asked about at once, because each makes the leader run its planner.
const CONCURRENT_GROUPS: usize = 4;

/// Why a folder's files are where they are.
#[derive(Serialize)]
struct FolderExplanation {
    files: u64,
    bytes: u64,
    /// Each covers a whole group, which may have files outside the folder too.
    groups: Vec<Explanation>,
}

pub(super) async fn run(arguments: Arguments, client: &Client, output: Output) -> Result<()> {
    let bucket = &arguments.path.bucket;
    let groups =
        match arguments.resolve(client, client.explain(bucket, &arguments.path.key)).await? {
            FileOrFolder::File(explanation) => return output.report(&explanation, group_text),
            FileOrFolder::Folder(groups) => groups,
        };
    let explain =
        async |group: &GroupFiles| unless_missing(client.explain(bucket, &group.first_key).await);
    let explanations: Vec<_> =
        stream::iter(&groups).map(explain).buffered(CONCURRENT_GROUPS).try_collect().await?;
    let folder = FolderExplanation {
        files: groups.iter().map(|group| group.files).sum(),
        bytes: groups.iter().map(|group| group.location.size).sum(),
        groups: explanations.into_iter().flatten().collect(),
    };
    output.report(&folder, folder_text)
}

fn folder_text(FolderExplanation { files, bytes, groups }: &FolderExplanation) -> String {
    let details = match &groups[..] {
        [] if *files == 0 => return "The bucket has no files.".into(),
        [] => return "The files were deleted while they were being looked up.".into(),
        [group] => group_text(group),
        groups => groups_text(groups),
    };
    let groups = count(groups.len() as u64, "group");
    format!("{}, {}, in {groups}\n\n{details}", count(*files, "file"), size(*bytes))
}

/// Gives each group one row, the costliest first.
fn groups_text(groups: &[Explanation]) -> String {
    let mut groups = Vec::from_iter(groups);
    groups.sort_by(|a, b| b.present.cost.total_cmp(&a.present.cost));
    let rows = groups.iter().map(|group| {
        let (reads, writes) = (group.demand.values())
            .fold((0.0, 0.0), |(reads, writes), site| (reads + site.reads, writes + site.writes));
        let mut limits = Vec::from_iter(group.limits.iter().map(|limit| limit.kind.as_str()));
        limits.dedup();
        let reason = match (&group.pending, group.decisions.last()) {
            (Some(reason), _) => format!("a change is favoured, because {reason}"),
            (None, Some(decision)) => decision.reason.clone(),
            (None, None) => "it is where it was first written".into(),
        };
        [
            printable(&group.group),
            homes(&group.present.copies),
            figure(reads),
            figure(writes),
            figure(group.present.cost),
            limits.join(", "),
            reason,
        ]
    });
    format!(
        "Demand per second and cost in dollars a day, for each whole group\n{}\n\n\
         Together they cost {} dollars a day. Explain one file to see its group in full.",
        group_table(["GROUP", "HOMES", "READS", "WRITES", "COST", "WHAT BINDS", "WHY"], rows),
        figure(groups.iter().map(|group| group.present.cost).sum()),
    )
}

fn group_text(explanation: &Explanation) -> String {
    let Explanation {
        group,
        files,
        bytes,
        demand,
        present,
        alternatives,
        limits,
        pending,
        decisions,
        ..
    } = explanation;
    let mut parts = vec![format!(
        "The group {} has {}, {}.",
        printable(group),
        count(*files, "file"),
        size(*bytes)
    )];

    let demand_rows = demand.iter().map(|(site, demand)| {
        [
            site.clone(),
            figure(demand.reads),
            size(demand.read_bytes as u64),
            figure(demand.writes),
            size(demand.write_bytes as u64),
        ]
    });
    parts.push(match demand.is_empty() {
        true => "No demand for it has been measured lately.".into(),
        false => format!(
            "Demand, per second\n{}",
            table(["SITE", "READS", "READ", "WRITES", "WRITTEN"], demand_rows)
        ),
    });

    let row = |(label, placement): (&str, &Placement)| {
        let Placement {
            storage, read_transfer, write_transfer, waiting, cost, move_dollars, ..
        } = *placement;
        let [storage, reads, writes, waiting, total, to_move] =
            [storage, read_transfer, write_transfer, waiting, cost, move_dollars].map(figure);
        [label.into(), homes(&placement.copies), storage, reads, writes, waiting, total, to_move]
    };
    let placements =
        std::iter::once(("now", present)).chain(alternatives.iter().map(|other| ("or", other)));
    let heading = ["", "HOMES", "STORAGE", "READS", "WRITES", "WAITING", "TOTAL", "TO MOVE, ONCE"];
    parts.push(format!("Cost, in dollars a day\n{}", table(heading, placements.map(row))));

    parts.extend(
        pending.iter().map(|reason| format!("The planner favours a change, because {reason}.")),
    );
    parts.push(match &limits[..] {
        [] => "No limit binds.".into(),
        limits => limits
            .iter()
            .fold("What binds".into(), |text: String, limit| format!("{text}\n- {}", limit.detail)),
    });
    let decided = decisions.iter().map(|decision| {
        [timestamp(decision.unix_ms), decision.placement.clone(), decision.reason.clone()]
    });
    parts.push(match decisions.is_empty() {
        true => "It is where it was first written.".into(),
        false => format!("Last decisions\n{}", table(["WHEN", "PLACEMENT", "BECAUSE"], decided)),
    });
    parts.join("\n\n")
}
