//! Uploads in parts. A part is in its file's group from the start, so it is repaired and moved like any write.

use std::collections::BTreeMap;

use isobar_types::{
    BucketName, Chunk, Condition, File, FilePath, Part, Target, Upload, UploadId, WriteId,
};

use super::{Applier, Step, Stop};
use crate::{
    Done, Error, Group, Refusal,
    tables::{PART_PATHS, PARTS, UPLOADS, part_key, upload_key},
};

/// By one command, which holds up all others.
const EXPIRED_AT_ONCE: usize = 64;

impl Applier<'_, '_> {
    pub(super) fn begin_upload(&mut self, upload: Upload) -> Step {
        self.existing_bucket(&upload.path.bucket())?;
        self.touch(upload)
    }

    pub(super) fn put_part(
        &mut self,
        path: &FilePath,
        id: UploadId,
        part: &Part,
        chunks: Vec<Chunk>,
        first_target: Target,
    ) -> Step {
        let bucket = self.existing_bucket(&path.bucket())?;
        let upload = self.existing_upload(path, id)?;
        let mut group =
            self.enrol(&bucket, path.own_group(), first_target, (part.write, part.size), chunks)?;
        let key = part_key(id.write, part.number);
        match PARTS.get(&self.writer, &key)? {
            Some(replaced) => self.forget_part(&mut group, id.write, &replaced)?,
            None => group.parts += 1,
        }
        self.save_group(&group)?;
        PARTS.insert(self.writer, &key, part)?;
        PART_PATHS.insert(self.writer, &part.write.to_bytes(), path)?;
        self.touch(upload)
    }

    pub(super) fn complete_upload(
        &mut self,
        file: &File,
        id: UploadId,
        chosen: Vec<(u32, WriteId)>,
        condition: &Condition,
    ) -> Step {
        let bucket = self.existing_bucket(&file.path.bucket())?;
        self.existing_upload(&file.path, id)?;
        let replaced = self.file_meeting(&file.path, condition)?;
        let mut missing = BTreeMap::from_iter(chosen);
        let (kept, dropped): (Vec<_>, Vec<_>) =
            self.view.parts(id.write)?.into_iter().partition(|part| {
                missing.get(&part.number) == Some(&part.write)
                    && missing.remove(&part.number).is_some()
            });
        if let Some((number, _)) = missing.pop_first() {
            return Err(Refusal::PartChanged(number).into());
        }
        let size: u64 = kept.iter().map(|part| part.size).sum();
        if kept.is_empty()
            || (file.version, file.size, file.details.parts as usize)
                != (id.write, size, kept.len())
        {
            return Err(Refusal::Malformed.into());
        }

        let mut group = self.existing_group(&file.group())?;
        for part in &dropped {
            self.forget_part(&mut group, id.write, part)?;
        }
        group.parts -= (kept.len() + dropped.len()) as u64;
        group.files += 1;
        self.save_group(&group)?;
        UPLOADS.remove(self.writer, &upload_key(&file.path, id))?;
        let (_, chunks) = self.view.contents(file)?;
        self.publish(bucket, file, chunks.len(), replaced)
    }

    pub(super) fn abort_upload(&mut self, path: &FilePath, id: UploadId) -> Step {
        self.existing_bucket(&path.bucket())?;
        self.discard(&self.existing_upload(path, id)?)?;
        Ok(Done::Changed)
    }

    pub(super) fn expire_uploads(&mut self, idle_seconds: f64) -> Step {
        for upload in self.view.idle_uploads(idle_seconds, EXPIRED_AT_ONCE)? {
            self.discard(&upload)?;
        }
        Ok(Done::Changed)
    }

    pub(super) fn abort_uploads_in(&mut self, bucket: &BucketName) -> Result<(), Error> {
        let prefix = format!("{bucket}/");
        while let Some((upload, _)) = UPLOADS.page(&self.writer, prefix.as_bytes(), None, 1)?.pop()
        {
            self.discard(&upload)?;
        }
        Ok(())
    }

    pub(super) fn forget_part(
        &mut self,
        group: &mut Group,
        upload: WriteId,
        part: &Part,
    ) -> Result<(), Error> {
        self.expel(group, part.write)?;
        PART_PATHS.remove(self.writer, &part.write.to_bytes())?;
        PARTS.remove(self.writer, &part_key(upload, part.number))
    }

    fn discard(&mut self, Upload { path, id, .. }: &Upload) -> Result<(), Error> {
        let parts = self.view.parts(id.write)?;
        if !parts.is_empty() {
            let mut group = self.existing_group(&path.own_group())?;
            for part in &parts {
                self.forget_part(&mut group, id.write, part)?;
            }
            group.parts -= parts.len() as u64;
            self.save_group(&group)?;
        }
        UPLOADS.remove(self.writer, &upload_key(path, *id))
    }

    fn existing_upload(&self, path: &FilePath, id: UploadId) -> Result<Upload, Stop> {
        Ok(self.view.upload(path, id)?.ok_or(Refusal::NoUpload)?)
    }

    fn touch(&self, upload: Upload) -> Step {
        let now = self.view.totals()?.elapsed_seconds;
        self.note(&UPLOADS, &upload_key(&upload.path, upload.id), &(upload, now))
    }
}
