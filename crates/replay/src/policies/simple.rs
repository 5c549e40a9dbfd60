//! Policies that never move the required copies, and differ in what else they keep.

use isobar_types::{Constraints, Target};

use super::holdings::Holdings;
use crate::{
    Outcome,
    bill::Bill,
    network::Site,
    scenario::{Scenario, homes},
    trace::{Event, Kind, Trace},
};

/// Names a baseline that Isobar is compared with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Simple {
    RequiredOnly,
    Everywhere,
    KeepForEver,
    BreakEven,
    Clairvoyant,
}

impl Simple {
    pub(crate) const ALL: [Self; 5] = [
        Self::RequiredOnly,
        Self::Everywhere,
        Self::KeepForEver,
        Self::BreakEven,
        Self::Clairvoyant,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::RequiredOnly => "required_only",
            Self::Everywhere => "everywhere",
            Self::KeepForEver => "keep_for_ever",
            Self::BreakEven => "break_even",
            Self::Clairvoyant => "clairvoyant",
        }
    }

    pub(crate) fn title(self, constraints: &Constraints) -> &'static str {
        match self {
            Self::RequiredOnly if constraints.minimum.max(constraints.pinned.len()) == 1 => {
                "One site only"
            }
            Self::RequiredOnly => "Required copies only",
            Self::Everywhere => "A copy everywhere",
            Self::KeepForEver => "Keep what was read",
            Self::BreakEven => "Keep until break-even",
            Self::Clairvoyant => "Clairvoyant",
        }
    }

    pub(crate) fn replay(self, trace: &Trace, scenario: &Scenario, targets: &[Target]) -> Outcome {
        let (copies, cached) = (Holdings::new(trace), Holdings::new(trace));
        let mut run = Run {
            policy: self,
            trace,
            scenario,
            targets,
            copies,
            cached,
            bill: Bill::new(scenario),
        };
        trace.originals().for_each(|version| run.create(version, 0.0));
        for &Event { seconds, site, version, kind } in &trace.events {
            match kind {
                Kind::Read { bytes } => run.read(version, site, bytes, seconds),
                Kind::Write => run.create(version, seconds),
                Kind::Removal => run.remove(version, seconds),
            }
        }
        (0..trace.versions.len()).for_each(|version| run.remove(version, trace.seconds));
        run.bill.outcome()
    }
}

/// Replays one baseline. Each idle spell of a cached file is paid for when it ends. That needs no
/// timers, and is all that clairvoyance takes.
struct Run<'a> {
    policy: Simple,
    trace: &'a Trace,
    scenario: &'a Scenario,
    targets: &'a [Target],
    copies: Holdings,
    /// The cached files, each held since its last read.
    cached: Holdings,
    bill: Bill<'a>,
}

impl Run<'_> {
    fn create(&mut self, version: usize, now: f64) {
        let file = &self.trace.versions[version];
        let required = || homes(&self.targets[file.group]);
        let sites: Vec<Site> = match self.policy {
            Simple::Everywhere => self.scenario.network.sites().collect(),
            _ => required().collect(),
        };
        for &site in &sites {
            self.copies.add(version, site, now);
            if file.writer.is_none() {
                let (source, _) = self.scenario.cheapest(required(), site, file.bytes);
                self.bill.send(source, site, file.bytes);
            }
        }
        if let Some(writer) = file.writer {
            self.bill.write(writer, sites.into_iter(), file.bytes);
        }
    }

    fn read(&mut self, version: usize, site: Site, bytes: u64, now: f64) {
        let (source, _) = self.scenario.cheapest(self.copies.holders(version), site, bytes);
        let idle = self.cached.remove(version, site, now);
        let is_hit = idle.is_some_and(|idle| self.pay_for_idling(version, site, idle, true));
        self.bill.read(if is_hit { site } else { source }, site, bytes);
        let is_whole = bytes == self.trace.versions[version].bytes;
        if source != site && (is_hit || is_whole) && self.policy != Simple::RequiredOnly {
            self.cached.add(version, site, now);
        }
    }

    fn remove(&mut self, version: usize, now: f64) {
        for (site, idle) in self.cached.clear(version, now) {
            self.pay_for_idling(version, site, idle, false);
        }
        for (site, seconds) in self.copies.clear(version, now) {
            self.bill.store(site, self.trace.versions[version].bytes, seconds);
        }
    }

    /// Pays for an idle spell, and says whether the file was kept to the end of it.
    fn pay_for_idling(
        &mut self,
        version: usize,
        site: Site,
        idle: f64,
        ends_in_read: bool,
    ) -> bool {
        let bytes = self.trace.versions[version].bytes;
        let (_, refetch) = self.scenario.cheapest(self.copies.holders(version), site, bytes);
        let storing = self.scenario.network.storage_cost_per_second(site, bytes);
        let repays = storing * idle <= refetch;
        let (kept_seconds, lasted) = match self.policy {
            Simple::BreakEven if !repays => (refetch / storing, false),
            Simple::Clairvoyant if !(repays && ends_in_read) => (0.0, false),
            _ => (idle, true),
        };
        self.bill.store(site, bytes, kept_seconds);
        lasted
    }
}
