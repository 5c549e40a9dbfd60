//! Isobar's outcome beside those of the simple policies.

use serde::Serialize;

use crate::{
    Outcome,
    policies::{self, Simple},
    scenario::Scenario,
    trace::{Kind, Trace},
};

/// The result of a replay. Serialized, it is the output of `--json`.
#[derive(Debug, PartialEq, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub isobar: Outcome,
    /// Changes of target that the planner made.
    pub retargets: u64,
    pub baselines: Vec<Baseline>,
    pub rows: usize,
    pub files: usize,
    pub seconds: f64,
    pub range_reads: usize,
    pub missing_reads: usize,
    pub review_seconds: f64,
}

/// The outcome of one simple policy.
#[derive(Debug, PartialEq, Serialize)]
pub struct Baseline {
    pub policy: &'static str,
    #[serde(skip)]
    pub title: &'static str,
    #[serde(flatten)]
    pub outcome: Outcome,
}

impl Report {
    pub(crate) fn new(trace: &Trace, scenario: &Scenario) -> Self {
        let targets = scenario.first_targets(trace);
        let baseline = |policy: Simple| Baseline {
            policy: policy.name(),
            title: policy.title(&scenario.constraints),
            outcome: policy.replay(trace, scenario, &targets),
        };
        let baselines = Simple::ALL.map(baseline).into();
        let review_seconds = policies::review_seconds(trace, scenario);
        let (isobar, retargets) = policies::replay_isobar(trace, scenario, targets, review_seconds);
        let range_reads = trace.events.iter().filter(|event| {
            matches!(event.kind, Kind::Read { bytes } if bytes < trace.versions[event.version].bytes)
        });
        Self {
            isobar,
            retargets,
            baselines,
            rows: trace.rows,
            files: trace.paths.len(),
            seconds: trace.seconds,
            range_reads: range_reads.count(),
            missing_reads: trace.missing_reads,
            review_seconds,
        }
    }

    /// Every policy's title and outcome, Isobar's first.
    pub fn outcomes(&self) -> impl Iterator<Item = (&'static str, Outcome)> + Clone {
        let baselines = self.baselines.iter().map(|baseline| (baseline.title, baseline.outcome));
        std::iter::once(("Isobar", self.isobar)).chain(baselines)
    }
}
