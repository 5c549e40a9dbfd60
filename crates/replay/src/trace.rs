//! An access log in order, as the lives of the files' versions.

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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Read,
    Write,
    Delete,
}

pub(crate) struct Trace {
    pub(crate) events: Vec<Event>,
    pub(crate) versions: Vec<Version>,
    pub(crate) groups: Vec<Group>,
    pub(crate) paths: Vec<FilePath>,
    pub(crate) rows: usize,
    /// Of files that had been deleted. They are left out.
    pub(crate) missing_reads: usize,
    pub(crate) seconds: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Event {
    /// Since the start.
    pub(crate) seconds: f64,
    pub(crate) site: Site,
    pub(crate) version: usize,
    pub(crate) kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Read {
        bytes: u64,
    },
    Write,
    /// By a delete, or by the write that follows.
    Removal,
}

pub(crate) struct Version {
    pub(crate) file: usize,
    /// The most that any row gives for it. A read of less is a read of a range.
    pub(crate) bytes: u64,
    pub(crate) group: usize,
    /// `None` if it was there from the start.
    pub(crate) writer: Option<Site>,
}

pub(crate) struct Group {
    pub(crate) name: GroupName,
    /// The writer of its first file. `None` if it was there from the start.
    pub(crate) founder: Option<Site>,
}

#[derive(Clone, Copy)]
enum Life {
    Unseen,
    Live(usize),
    Deleted,
}

impl Trace {
    /// The rows must be in order, and timed from the start.
    pub(crate) fn new(rows: &[Row], paths: Vec<FilePath>) -> Self {
        let (mut events, mut versions) = (Vec::with_capacity(rows.len()), Vec::new());
        let (mut lives, mut missing_reads) = (vec![Life::Unseen; paths.len()], 0);
        for &Row { seconds, site, operation, file, bytes } in rows {
            let mut happen = |version, kind| events.push(Event { seconds, site, version, kind });
            let mut create = |writer| {
                versions.push(Version { file, bytes, group: 0, writer });
                versions.len() - 1
            };
            match (operation, lives[file]) {
                (Operation::Read, Life::Deleted) => missing_reads += 1,
                (Operation::Read, life) => {
                    let version =
                        if let Life::Live(version) = life { version } else { create(None) };
                    versions[version].bytes = versions[version].bytes.max(bytes);
                    lives[file] = Life::Live(version);
                    happen(version, Kind::Read { bytes });
                }
                (Operation::Write | Operation::Delete, life) => {
                    if let Life::Live(version) = life {
                        happen(version, Kind::Removal);
                    }
                    lives[file] = Life::Deleted;
                    if operation == Operation::Write {
                        let version = create(Some(site));
                        lives[file] = Life::Live(version);
                        happen(version, Kind::Write);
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
            groups.push(Group { name: name.clone(), founder: version.writer });
            groups.len() - 1
        });
        if version.writer.is_none() {
            groups[version.group].founder = None;
        }
    }
    groups
}
