//! Refusals that a caller must tell apart, and that a status code alone does not.

use tonic::{Code, Status, metadata::MetadataValue};

const KEY: &str = "isobar-reason";

/// The numbers are on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    NoBucket = 1,
    NoFile = 2,
    NoUpload = 3,
    BucketNotEmpty = 4,
    ConditionUnmet = 5,
    PartChanged = 6,
    HoldersOutdated = 7,
    /// There is no room, as opposed to too much load.
    Full = 8,
}

impl Reason {
    /// Returns a status with this reason, and the code that goes with it.
    pub fn status(self, message: String) -> Status {
        use Reason::*;
        let code = match self {
            NoBucket | NoFile | NoUpload => Code::NotFound,
            BucketNotEmpty | ConditionUnmet | PartChanged | HoldersOutdated => {
                Code::FailedPrecondition
            }
            Full => Code::ResourceExhausted,
        };
        let mut status = Status::new(code, message);
        status.metadata_mut().insert(KEY, MetadataValue::from(self as u16));
        status
    }

    pub fn of(status: &Status) -> Option<Self> {
        use Reason::*;
        let number: u16 = status.metadata().get(KEY)?.to_str().ok()?.parse().ok()?;
        [
            NoBucket,
            NoFile,
            NoUpload,
            BucketNotEmpty,
            ConditionUnmet,
            PartChanged,
            HoldersOutdated,
            Full,
        ]
        .into_iter()
        .find(|&reason| reason as u16 == number)
    }
}
