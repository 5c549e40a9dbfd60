//! A host's disk: ext4 on a loop device, whose backing file has only what the kernel wrote out.

use std::{
    fs::{self, File},
    io::Write,
};

use anyhow::{Result, ensure};
use rustix::{
    fs::{FallocateFlags, fallocate},
    io::Errno,
};

use crate::{host::Host, system::run};

const BYTES: u64 = 512 << 20;

/// These turn off the ways in which ext4 protects programs that forget to sync.
const MOUNT_OPTIONS: &str = "loop,data=writeback,noauto_da_alloc,commit=600";

const CONTROL_TEXT: &[u8] = b"written just before the power was cut";

/// Creates the file system of one host, and makes it fail in various ways.
pub(crate) struct Disk(pub(crate) Host);

impl Disk {
    pub(crate) async fn create(&self) -> Result<()> {
        File::create(self.image())?.set_len(BYTES)?;
        // Lazy initialisation would write in the background, while a power cut copies the image.
        let extended = "lazy_itable_init=0,lazy_journal_init=0";
        run(&format!("mkfs.ext4 -q -b 4096 -m 0 -E {extended} {}", self.image())).await?;
        fs::create_dir_all(self.0.mount_point())?;
        self.mount().await
    }

    pub(crate) async fn destroy(&self) -> Result<()> {
        self.unmount().await?;
        Ok(fs::remove_file(self.image())?)
    }

    pub(crate) async fn wipe(&self) -> Result<()> {
        self.destroy().await?;
        self.create().await
    }

    /// Every write waits until [`Self::thaw`].
    pub(crate) async fn freeze(&self) -> Result<()> {
        run(&format!("fsfreeze --freeze {}", self.0.mount_point())).await
    }

    pub(crate) async fn thaw(&self) -> Result<()> {
        run(&format!("fsfreeze --unfreeze {}", self.0.mount_point())).await
    }

    /// Every write to the data folder fails with EPERM until [`Self::unlock`], even to an open file.
    /// The daemon must be paused for both, or files would come and go during the walk.
    pub(crate) async fn lock(&self) -> Result<()> {
        run(&format!("chattr -R +i {}", self.0.data_folder())).await
    }

    pub(crate) async fn unlock(&self) -> Result<()> {
        run(&format!("chattr -R -i {}", self.0.data_folder())).await
    }

    /// Does what ext4 does on finding an error: every write fails with EROFS until [`Self::remount`].
    pub(crate) async fn abort(&self) -> Result<()> {
        run(&format!("mount -o remount,abort {}", self.0.mount_point())).await
    }

    pub(crate) async fn remount(&self) -> Result<()> {
        self.unmount().await?;
        self.mount().await
    }

    /// Takes every free block.
    pub(crate) fn fill(&self) -> Result<()> {
        let filler = File::create(self.path("filler"))?;
        match fallocate(&filler, FallocateFlags::empty(), 0, BYTES) {
            Err(Errno::NOSPC) => Ok(()),
            other => anyhow::bail!("the disk of {} did not fill up: {other:?}", self.0),
        }
    }

    pub(crate) fn make_room(&self) -> Result<()> {
        Ok(fs::remove_file(self.path("filler"))?)
    }

    /// Forgets all that was not synced. The daemon must have exited.
    ///
    /// Two control files show that the cut is real: the synced one must survive, and the other not.
    pub(crate) async fn lose_power(&self) -> Result<()> {
        let (synced, unsynced) = (self.path("synced"), self.path("unsynced"));
        let mut file = File::create(&synced)?;
        file.write_all(CONTROL_TEXT)?;
        file.sync_all()?;
        drop(file);
        fs::write(&unsynced, CONTROL_TEXT)?;

        let (image, copy) = (self.image(), format!("{}.cut", self.image()));
        run(&format!("cp --sparse=always {image} {copy}")).await?;
        self.unmount().await?;
        fs::rename(copy, image)?;
        self.mount().await?;

        let survived = |path| fs::read(path).is_ok_and(|text| text == CONTROL_TEXT);
        ensure!(survived(&synced), "the power cut at {} lost a synced file", self.0);
        ensure!(!survived(&unsynced), "the power cut at {} spared an unsynced file", self.0);
        Ok(())
    }

    async fn mount(&self) -> Result<()> {
        run(&format!("mount -o {MOUNT_OPTIONS} {} {}", self.image(), self.0.mount_point())).await
    }

    async fn unmount(&self) -> Result<()> {
        run(&format!("umount {}", self.0.mount_point())).await
    }

    fn image(&self) -> String {
        format!("{}.image", self.0.mount_point())
    }

    fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.0.mount_point())
    }
}
