//! An access log in order of time, as the writes, reads and removals of the files' versions.

use std::collections::HashMap;

use isobar_types::{FilePath, GroupName};

use crate::network::Site;

/// One line of the log.
pub(crate) struct Row {
    pub(crate) seconds: f64,
    pub(crate) site: Site,
    pub(crate) operation: Operation,
    /// A position in the list of paths.
    pub(crate) file: usize,
    pub(crate) bytes: u64,
}

/// What a row of the log says was done to its file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Read,
    Write,
    Delete,
}

/// A whole log, ready to be replayed. Its parts refer to each other by position.
pub(crate) struct Trace {
    pub(crate) events: Vec<Event>,
    pub(crate) versions: Vec<Version>,
    pub(crate) groups: Vec<Group>,
    pub(crate) paths: Vec<FilePath>,
    pub(crate) rows: usize,
    /// The number of reads of deleted files, which are left out.
    pub(crate) missing_reads: usize,
    pub(crate) seconds: f64,
}

/// Something that happens to one version of a file.
#[derive(Clone, Copy)]
pub(crate) struct Event {
    /// The time since the start of the trace.
    pub(crate) seconds: f64,
    pub(crate) site: Site,
    pub(crate) version: usize,
    pub(crate) kind: Kind,
}

/// What an event does to its version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Read {
        bytes: u64,
    },
    Write,
    /// The version is deleted, or replaced by the write that follows.
    Removal,
}

/// The contents of a file from one write to the next.
pub(crate) struct Version {
    pub(crate) file: usize,
    /// The most that any row gives for it. A read of less is a read of a range.
    pub(crate) bytes: u64,
    pub(crate) group: usize,
    /// The site that wrote it, or `None` if it was there from the start.
    pub(crate) writer: Option<Site>,
}

/// A group of files that are placed together.
pub(crate) struct Group {
    pub(crate) name: GroupName,
    /// The writer of its first file, or `None` if it was there from the start.
    pub(crate) first_writer: Option<Site>,
}

/// What the rows so far have done to a file.
#[derive(Clone, Copy)]
enum FileState {
    Unseen,
    Live(usize),
    Deleted,
}

impl Trace {
    /// The rows must be in order, and timed from the start.
    pub(crate) fn new(rows: &[Row], paths: Vec<FilePath>) -> Self {
        let (mut events, mut versions) = (Vec::with_capacity(rows.len()), Vec::new());
        let (mut states, mut missing_reads) = (vec![FileState::Unseen; paths.len()], 0);
        for &Row { seconds, site, operation, file, bytes } in rows {
            let mut add_event = |version, kind| events.push(Event { seconds, site, version, kind });
            let mut create = |writer| {
                versions.push(Version { file, bytes, group: 0, writer });
                versions.len() - 1
            };
            match (operation, states[file]) {
                (Operation::Read, FileState::Deleted) => missing_reads += 1,
                (Operation::Read, state) => {
                    let version =
                        if let FileState::Live(version) = state { version } else { create(None) };
                    versions[version].bytes = versions[version].bytes.max(bytes);
                    states[file] = FileState::Live(version);
                    add_event(version, Kind::Read { bytes });
                }
                (Operation::Write | Operation::Delete, state) => {
                    if let FileState::Live(version) = state {
                        add_event(version, Kind::Removal);
                    }
                    states[file] = FileState::Deleted;
                    if operation == Operation::Write {
                        let version = create(Some(site));
                        states[file] = FileState::Live(version);
                        add_event(version, Kind::Write);
                    }
                }
            }
        }
        let groups = assign_groups(&mut versions, &paths);
        let seconds = rows.last().map_or(0.0, |row| row.seconds);
        Self { events, versions, groups, paths, rows: rows.len(), missing_reads, seconds }
    }

    /// The versions that were there from the start.
    pub(crate) fn originals(&self) -> impl Iterator<Item = usize> {
        (0..self.versions.len()).filter(|&version| self.versions[version].writer.is_none())
    }
}

fn assign_groups(versions: &mut [Version], paths: &[FilePath]) -> Vec<Group> {
    let (mut groups, mut positions) = (Vec::new(), HashMap::new());
    for version in versions {
        let name = paths[version.file].group(version.bytes);
        version.group = *positions.entry(name).or_insert_with_key(|name| {
            groups.push(Group { name: name.clone(), first_writer: version.writer });
            groups.len() - 1
        });
        if version.writer.is_none() {
            groups[version.group].first_writer = None;
        }
    }
    groups
}
