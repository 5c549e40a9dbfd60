//! Files being written, replaced and deleted.

use isobar_types::{Bucket, Chunk, Condition, File, FilePath, Target};

use super::{Applier, Step, Stop};
use crate::{
    Done, Error, Refusal,
    tables::{FILES, VERSIONS},
};

impl Applier<'_, '_> {
    pub(super) fn put(
        &mut self,
        file: &File,
        chunks: Vec<Chunk>,
        first_target: Target,
        condition: &Condition,
    ) -> Step {
        let bucket = self.existing_bucket(&file.path.bucket())?;
        let replaced = self.file_meeting(&file.path, condition)?;
        if file.details.parts > 0 {
            return Err(Refusal::Malformed.into());
        }
        let chunk_count = chunks.len();
        let mut group =
            self.enrol(&bucket, file.group(), first_target, (file.version, file.size), chunks)?;
        group.files += 1;
        self.save_group(&group)?;
        VERSIONS.insert(self.writer, &file.version.to_bytes(), &file.path)?;
        self.publish(bucket, file, chunk_count, replaced)
    }

    pub(super) fn delete(&mut self, path: FilePath, condition: &Condition) -> Step {
        let mut bucket = self.existing_bucket(&path.bucket())?;
        let file = self.file_meeting(&path, condition)?.ok_or(Refusal::NoFile(path))?;
        FILES.remove(self.writer, file.path.as_str().as_bytes())?;
        self.retire(&file, &mut bucket)?;
        self.save_bucket(&bucket)?;
        Ok(Done::Changed)
    }

    /// What is under a path, provided that it is as a change requires.
    pub(super) fn file_meeting(
        &self,
        path: &FilePath,
        condition: &Condition,
    ) -> Result<Option<File>, Stop> {
        let file = self.view.file(path)?;
        let is_met = match (condition, &file) {
            (Condition::Anything, _) | (Condition::AnyFile, Some(_)) => true,
            (Condition::Nothing, file) => file.is_none(),
            (Condition::FileTagged(tag), Some(file)) => file.tag() == *tag,
            (_, None) => return Err(Refusal::NoFile(path.clone()).into()),
        };
        if is_met { Ok(file) } else { Err(Refusal::ConditionUnmet(path.clone()).into()) }
    }

    /// The file has joined its group before the old one leaves, so that the group keeps its target.
    pub(super) fn publish(
        &mut self,
        mut bucket: Bucket,
        file: &File,
        chunk_count: usize,
        replaced: Option<File>,
    ) -> Step {
        (bucket.files, bucket.bytes) = (bucket.files + 1, bucket.bytes + file.size);
        bucket.most_chunks = bucket.most_chunks.max(chunk_count as u32);
        FILES.insert(self.writer, file.path.as_str().as_bytes(), file)?;
        if let Some(replaced) = replaced {
            self.retire(&replaced, &mut bucket)?;
        }
        self.save_bucket(&bucket)?;
        Ok(Done::Changed)
    }

    /// Forgets a version that has been replaced or deleted.
    fn retire(&mut self, file: &File, bucket: &mut Bucket) -> Result<(), Error> {
        let mut group = self.existing_group(&file.group())?;
        if file.details.parts == 0 {
            self.expel(&mut group, file.version)?;
            VERSIONS.remove(self.writer, &file.version.to_bytes())?;
        } else {
            for part in self.view.parts(file.version)? {
                self.forget_part(&mut group, file.version, &part)?;
            }
        }
        group.files -= 1;
        (bucket.files, bucket.bytes) = (bucket.files - 1, bucket.bytes - file.size);
        self.save_group(&group)
    }
}
