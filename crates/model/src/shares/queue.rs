//! The delay curve of one node.
//!
//! The M/M/1 delay is the T_i of section 4. The paper allows for M/G/1 queues (section 5.4) and for
//! an approximation under overload (section 4), but gives neither. We use the Pollaczek-Khinchine
//! formula for the first, and a parabola of our own for the second.

/// The utilisation past which a running node continues its delay curve as a parabola.
const KNEE: f64 = 0.98;

/// Models a node as a single-server queue with Poisson arrivals.
#[derive(Clone, Copy, Debug)]
pub struct Queue {
    service_rate: f64,
    /// The Pollaczek-Khinchine factor: 1 for exponential service times, 1/2 for constant ones.
    variability: f64,
    knee: f64,
}

impl Queue {
    /// An M/M/1 queue whose curve stays finite, smooth and convex under any load, because a
    /// running node must still announce a price when it is overloaded.
    pub fn new(service_rate: f64) -> Self {
        Self::general(service_rate, 1.0, KNEE)
    }

    /// An M/G/1 queue, exact up to the utilisation `knee`. `service_variation` is the service
    /// time's standard deviation over its mean.
    pub(super) fn general(service_rate: f64, service_variation: f64, knee: f64) -> Self {
        Self { service_rate, variability: (1.0 + service_variation.powi(2)) / 2.0, knee }
    }

    pub(super) fn keeps_up_with(&self, load: f64) -> bool {
        load < self.service_rate
    }

    /// The load times the mean delay, which is the mean number of requests at the node.
    pub fn waiting(&self, load: f64) -> f64 {
        let (busy, excess) = self.split(load);
        let exact = busy + self.variability * busy * busy / (1.0 - busy);
        exact + excess * (self.slope(busy) + excess * self.bend(busy) / 2.0)
    }

    /// The first derivative of [`waiting`](Self::waiting) with respect to load. For M/M/1 it is
    /// μ / (μ − load)², the delay term in the derivative of equation 1.
    pub fn marginal(&self, load: f64) -> f64 {
        let (busy, excess) = self.split(load);
        (self.slope(busy) + excess * self.bend(busy)) / self.service_rate
    }

    /// The second derivative of [`waiting`](Self::waiting) with respect to load.
    pub fn curvature(&self, load: f64) -> f64 {
        self.bend(self.split(load).0) / self.service_rate / self.service_rate
    }

    /// The further load that one round may add before the node's quadratic model misleads.
    /// Past the knee that model is exact, so there is no limit. This rule is ours.
    pub fn headroom(&self, load: f64) -> f64 {
        if load / self.service_rate < self.knee {
            (self.service_rate - load) / 2.0
        } else {
            f64::INFINITY
        }
    }

    /// The utilisation up to the knee, and what lies beyond it.
    fn split(&self, load: f64) -> (f64, f64) {
        let utilisation = load / self.service_rate;
        (utilisation.min(self.knee), (utilisation - self.knee).max(0.0))
    }

    fn slope(&self, busy: f64) -> f64 {
        1.0 + self.variability * busy * (2.0 - busy) / (1.0 - busy).powi(2)
    }

    fn bend(&self, busy: f64) -> f64 {
        2.0 * self.variability / (1.0 - busy).powi(3)
    }
}
