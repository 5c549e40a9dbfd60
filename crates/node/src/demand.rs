//! Measuring the accesses that arrive at this node.

use std::{ops::Range, sync::Arc, time::Instant};

use isobar_placement::{Demand, Meter, Request};
use isobar_types::{GroupName, Tuning};
use parking_lot::Mutex;

use crate::{
    guests::{GuestManager, ReadKind},
    record::Record,
};

/// Changed estimates of demand in one heartbeat.
const CHANGES_PER_REPORT: usize = 4096;

/// Counts reads and writes by group, for the rounds and for the coordinator's planner.
pub(crate) struct DemandMeter {
    guests: Arc<GuestManager>,
    meter: Mutex<Meter>,
}

impl DemandMeter {
    pub(crate) fn new(guests: Arc<GuestManager>) -> Self {
        Self { guests, meter: Mutex::default() }
    }

    pub(crate) fn record_read(&self, record: &Record, range: &Range<u64>) {
        let (group, now) = (record.group.clone(), Instant::now());
        let request =
            Request { chunks: record.chunks_in(range).len(), bytes: range.end - range.start };
        let kind = self.guests.handle_read(record, request.bytes, now);
        let mut meter = self.meter.lock();
        match kind {
            ReadKind::Ordinary => meter.record_read(group, request, now),
            ReadKind::First => meter.record_first_read(group, request, now),
            ReadKind::Guest => meter.record_guest_read(group, request, now),
        }
    }

    pub(crate) fn record_write(&self, group: GroupName, request: Request) {
        self.meter.lock().record_write(group, request, Instant::now());
    }

    /// Brings the estimates up to date, and returns those of the groups that are busy.
    pub(crate) fn review(&self, tuning: &Tuning, now: Instant) -> Vec<(GroupName, Demand)> {
        self.meter.lock().review(tuning, now)
    }

    /// The estimates for one heartbeat, and whether more are left.
    pub(crate) fn take_changes(&self, starts_over: bool) -> (Vec<(GroupName, Demand)>, bool) {
        let mut meter = self.meter.lock();
        if starts_over {
            meter.report_all();
        }
        (meter.take_changes(CHANGES_PER_REPORT), meter.has_changes())
    }
}
