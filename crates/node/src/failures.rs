//! What each node answered when none would serve or take a chunk.

use isobar_proto::Reason;
use tonic::{Code, Status};

use crate::peers::Candidate;

#[derive(Default)]
pub(crate) struct Failures(Vec<(Code, Option<Reason>, String)>);

impl Failures {
    pub(crate) fn push(&mut self, node: &Candidate, status: Status) {
        self.0.push((
            status.code(),
            Reason::of(&status),
            format!("{}: {}", node.name, status.message()),
        ));
    }

    pub(crate) fn are_all_for_room(&self) -> bool {
        !self.0.is_empty() && self.0.iter().all(|(_, reason, _)| *reason == Some(Reason::Full))
    }

    /// `UNAVAILABLE`, unless all agree that the trouble is room, load or damage.
    pub(crate) fn into_status(self) -> Status {
        let all = |codes: &[Code]| self.0.iter().all(|(code, ..)| codes.contains(code));
        let code = match () {
            () if self.0.is_empty() => {
                return Status::unavailable("the nodes that are needed are dead");
            }
            () if all(&[Code::ResourceExhausted]) => Code::ResourceExhausted,
            () if all(&[Code::DataLoss, Code::NotFound]) => Code::DataLoss,
            () => Code::Unavailable,
        };
        Status::new(
            code,
            self.0
                .iter()
                .take(4)
                .map(|(.., answer)| answer.as_str())
                .collect::<Vec<_>>()
                .join("; "),
        )
    }
}
