//! One stream of requests, watched at every time scale at once.
//!
//! The past is kept as spans that lengthen with age. Whenever an older and a newer part cannot have
//! the same rate, the older is dropped. So a steady rate is measured ever more exactly, and a change
//! is still seen as soon as it can be told from chance.

use std::{
    ops::{Add, Sub},
    time::{Duration, Instant},
};

use isobar_types::Tuning;

use super::flow::{ENOUGH_REQUESTS, Flow};

/// The likelihood-ratio statistic that counts as a change: five standard deviations.
const CHANGE_THRESHOLD: f64 = 25.0;

/// The standard errors by which a lasting rate must drift. It is tested for ever, so three would come by chance.
const DRIFT_STANDARD_ERRORS: f64 = 4.0;

/// Gives the size of one get or put.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub chunks: usize,
    pub bytes: u64,
}

/// Counts the requests in one stretch of time.
#[derive(Clone, Copy, Default)]
struct Span {
    seconds: f64,
    requests: f64,
    accesses: f64,
    bytes: f64,
}

/// Estimates the rate of one stream of requests, and finds where it last changed.
#[derive(Default)]
pub(super) struct RateEstimator {
    /// Since the rate last changed, oldest first.
    spans: Vec<Span>,
    open: Span,
    /// `None` until the first request.
    opened: Option<Instant>,
    /// Everything, fading exponentially.
    faded: Span,
    /// Whether the rate had lasted for all of `memory` when it was last estimated.
    was_full: bool,
}

impl RateEstimator {
    pub(super) fn record(&mut self, request: Request, now: Instant) {
        self.opened.get_or_insert(now);
        let accesses = request.chunks.max(1) as f64;
        self.open =
            self.open + Span { seconds: 0.0, requests: 1.0, accesses, bytes: request.bytes as f64 };
    }

    pub(super) fn advance(&mut self, memory: Duration, now: Instant) {
        let Some(opened) = self.opened.filter(|&opened| opened < now) else { return };
        let span = Span { seconds: (now - opened).as_secs_f64(), ..std::mem::take(&mut self.open) };
        self.opened = Some(now);
        self.faded = self.faded.scaled((-span.seconds / memory.as_secs_f64()).exp()) + span;
        self.spans.push(span);
        self.drop_before_change();
        self.compact(memory.as_secs_f64());
    }

    /// The rate since the last change, or `None` if that was less than `at_least` ago.
    pub(super) fn present(&self, at_least: Duration) -> Option<Flow> {
        let total = self.total();
        (total.seconds >= at_least.as_secs_f64()).then(|| {
            if total.requests < ENOUGH_REQUESTS {
                Flow::default()
            } else {
                total.over(total.seconds)
            }
        })
    }

    /// The present rate, if it should take the place of `held`. One that has lasted for `memory` is
    /// taken a last time, so that steady demand is at rest from then on.
    pub(super) fn revision(&mut self, held: Flow, tuning: &Tuning) -> Option<Flow> {
        let estimate = self.present(tuning.patience / 2)?;
        let is_full = self.total().seconds >= tuning.memory.as_secs_f64();
        let is_better = match (std::mem::replace(&mut self.was_full, is_full), is_full) {
            (_, false) => estimate.displaces(held),
            (false, true) => true,
            (true, true) => estimate.differs_from(held, DRIFT_STANDARD_ERRORS),
        };
        is_better.then_some(estimate)
    }

    /// Everything that is remembered, spread over `period`.
    pub(super) fn lasting(&self, period: Duration) -> Flow {
        self.faded.over(period.as_secs_f64())
    }

    fn total(&self) -> Span {
        self.spans.iter().fold(Span::default(), |total, &span| total + span)
    }

    fn drop_before_change(&mut self) {
        let total = self.total();
        let mut older = Span::default();
        let mut likeliest = (CHANGE_THRESHOLD, 0);
        for (index, &span) in self.spans[..self.spans.len() - 1].iter().enumerate() {
            older = older + span;
            let statistic = 2.0
                * (older.log_likelihood() + (total - older).log_likelihood()
                    - total.log_likelihood());
            if statistic > likeliest.0 {
                likeliest = (statistic, index + 1);
            }
        }
        self.spans.drain(..likeliest.1);
    }

    /// Merges neighbours that are short for their age, which leaves a logarithmic number.
    fn compact(&mut self, memory_seconds: f64) {
        let mut age = 0.0;
        for index in (1..self.spans.len()).rev() {
            let merged = self.spans[index - 1] + self.spans[index];
            if age + self.spans[index].seconds >= memory_seconds {
                self.spans.drain(..index);
                return;
            } else if merged.seconds <= age / 2.0 {
                self.spans[index - 1] = merged;
                self.spans.remove(index);
            } else {
                age += self.spans[index].seconds;
            }
        }
    }
}

impl Span {
    /// The log-likelihood of a Poisson process at this span's own rate, less the terms that cancel in a
    /// ratio.
    fn log_likelihood(self) -> f64 {
        if self.requests > 0.0 { self.requests * (self.requests / self.seconds).ln() } else { 0.0 }
    }

    fn over(self, seconds: f64) -> Flow {
        Flow {
            accesses: self.accesses / seconds,
            bytes: self.bytes / seconds,
            requests: self.requests,
        }
    }

    fn scaled(self, factor: f64) -> Self {
        self.combine(self, |value, _| value * factor)
    }

    fn combine(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            seconds: operation(self.seconds, other.seconds),
            requests: operation(self.requests, other.requests),
            accesses: operation(self.accesses, other.accesses),
            bytes: operation(self.bytes, other.bytes),
        }
    }
}

impl Add for Span {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, f64::add)
    }
}

impl Sub for Span {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, f64::sub)
    }
}
