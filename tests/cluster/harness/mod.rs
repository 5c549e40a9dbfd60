//! Starting clusters, running commands against them, and waiting for things to come true.

mod cluster;
mod conditions;
mod copies;
mod daemon;
mod data;
mod load;
mod machine;
mod process;
mod sick_disk;
mod timing;
mod upload;
mod wait;

pub(crate) use self::{
    cluster::{Cluster, Location},
    copies::fewest_copies_during,
    data::{MIB, corrupt, corrupt_every, noise},
    load::Load,
    machine::{folder_on_disk, free_address, scratch_folder},
    process::{Frozen, Process, Run, isobar, peak_resident_mib, signal},
    sick_disk::SickDisk,
    timing::{LONG_LEASE, SOON_DEAD, dead_after},
    upload::Upload,
    wait::{DEADLINE, eventually, throughout},
};
