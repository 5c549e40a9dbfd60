//! `isobar where`: which nodes hold a file or a folder, and which should.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use anyhow::Result;
use isobar_client::{Client, Location, TargetCopy};
use isobar_text::{bar, count, printable, size, table};
use serde::Serialize;

use super::file_or_folder::{Arguments, FileOrFolder, GroupFiles, add_bytes, group_table};
use crate::output::Output;

/// Where a folder's files are, in all and group by group.
#[derive(Serialize)]
struct FolderLocation {
    files: u64,
    size: u64,
    /// This counts the live copies of the least-copied chunk, and is absent if there are no files.
    copies: Option<u32>,
    bytes: BTreeMap<String, u64>,
    groups: Vec<GroupFiles>,
}

pub(super) async fn run(arguments: Arguments, client: &Client, output: Output) -> Result<()> {
    let path = &arguments.path;
    match arguments.resolve(client, client.locate(&path.bucket, &path.key)).await? {
        FileOrFolder::File(location) => output.report(&location, file_text),
        FileOrFolder::Folder(groups) => output.report(&FolderLocation::new(groups), folder_text),
    }
}

impl FolderLocation {
    fn new(groups: Vec<GroupFiles>) -> Self {
        let mut bytes = BTreeMap::new();
        groups.iter().for_each(|group| add_bytes(&mut bytes, &group.location.bytes));
        Self {
            files: groups.iter().map(|group| group.files).sum(),
            size: groups.iter().map(|group| group.location.size).sum(),
            copies: groups.iter().map(|group| group.location.copies).min(),
            bytes,
            groups,
        }
    }
}

fn file_text(location: &Location) -> String {
    let headings = ["NODE", "HOLDS", "OF THE FILE", "GROUP'S TARGET"];
    format!(
        "{}, {}, in the group {} (homes: {})\n\n{}",
        size(location.size),
        count(location.copies.into(), "copy"),
        printable(&location.group),
        homes(&location.target),
        node_table(headings, location.size, &location.bytes, &target_shares([(location, 1.0)])),
    )
}

fn folder_text(folder: &FolderLocation) -> String {
    let Some(copies) = folder.copies else { return "The bucket has no files.".into() };
    let weighted = folder.groups.iter().map(|GroupFiles { location, .. }| {
        (location, location.size as f64 / folder.size.max(1) as f64)
    });
    let headings = ["NODE", "HOLDS", "OF THE FILES", "GROUPS' TARGETS"];
    let nodes = node_table(headings, folder.size, &folder.bytes, &target_shares(weighted));

    // The groups with fewest copies come first, so that a long table does not hide them.
    let mut groups = Vec::from_iter(&folder.groups);
    groups.sort_by_key(|group| (group.location.copies, Reverse(group.location.size)));
    let rows = groups.into_iter().map(|GroupFiles { files, location, .. }| {
        [
            printable(&location.group),
            files.to_string(),
            size(location.size),
            location.copies.to_string(),
            homes(&location.target),
        ]
    });
    format!(
        "{}, {}, at least {} of each, in {}\n\n{nodes}\n\n{}",
        count(folder.files, "file"),
        size(folder.size),
        count(copies.into(), "copy"),
        count(folder.groups.len() as u64, "group"),
        group_table(["GROUP", "FILES", "SIZE", "COPIES", "HOMES"], rows),
    )
}

/// Returns the fraction that each node should hold, given each group's fraction of the bytes.
fn target_shares<'a>(
    groups: impl IntoIterator<Item = (&'a Location, f64)>,
) -> BTreeMap<&'a String, f64> {
    let mut shares = BTreeMap::new();
    for (location, weight) in groups {
        for (node, share) in location.target.iter().flat_map(|copy| &copy.shares) {
            *shares.entry(node).or_default() += weight * share;
        }
    }
    shares
}

fn node_table(
    headings: [&str; 4],
    total_bytes: u64,
    held_bytes: &BTreeMap<String, u64>,
    target_shares: &BTreeMap<&String, f64>,
) -> String {
    let nodes: BTreeSet<&String> = held_bytes.keys().chain(target_shares.keys().copied()).collect();
    let row = |node: &String| {
        let bytes = held_bytes.get(node).copied().unwrap_or(0);
        let held = bytes as f64 / total_bytes.max(1) as f64;
        [
            node.clone(),
            size(bytes),
            format!("{} {:3.0}%", bar(held), 100.0 * held),
            format!("{:3.0}%", 100.0 * target_shares.get(node).unwrap_or(&0.0)),
        ]
    };
    table(headings, nodes.into_iter().map(row))
}

/// Lists the sites on which the copies are centred.
pub(super) fn homes(copies: &[TargetCopy]) -> String {
    Vec::from_iter(copies.iter().map(|copy| copy.home.as_str())).join(", ")
}
