//! A measured rate, with the weight of the evidence for it.

/// Fewer requests than this are no rate. One download, however large, predicts no other.
pub(crate) const ENOUGH_REQUESTS: f64 = 8.0;

/// A flow is a rate of accesses and bytes, with the number of requests that it was measured from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Flow {
    /// Chunks touched per second.
    pub accesses: f64,
    /// Bytes per second.
    pub bytes: f64,
    /// How many requests the rates were measured from.
    pub requests: f64,
}

impl Flow {
    /// The standard error as a fraction of the rate, for requests that arrive independently.
    pub(crate) fn relative_error(self) -> f64 {
        self.requests.max(1.0).sqrt().recip()
    }

    pub(crate) fn scaled(self, factor: f64) -> Self {
        Self { accesses: self.accesses * factor, bytes: self.bytes * factor, ..self }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            accesses: self.accesses + other.accesses,
            bytes: self.bytes + other.bytes,
            requests: self.requests + other.requests,
        }
    }

    /// Whether this estimate contradicts `held`, or rests on twice the evidence.
    pub(super) fn displaces(self, held: Self) -> bool {
        self.requests >= 2.0 * held.requests || self.contradicts(held)
    }

    pub(super) fn contradicts(self, held: Self) -> bool {
        self.differs_from(held, 3.0)
    }

    pub(super) fn differs_from(self, held: Self, standard_errors: f64) -> bool {
        let allowed = standard_errors * self.relative_error().hypot(held.relative_error());
        (self.accesses - held.accesses).abs() > allowed * held.accesses || self.is_far_from(held)
    }

    pub(super) fn is_far_from(self, other: Self) -> bool {
        let far = |a: f64, b: f64| a > 2.0 * b || b > 2.0 * a;
        far(self.accesses, other.accesses) || far(self.bytes, other.bytes)
    }
}

/// Sets rates equal if chance alone explains their differences (a chi-squared test, at about one in
/// a thousand). Between equally distant readers the optimum is flat, and would follow every wobble.
pub(crate) fn pool(flows: &mut [Flow]) {
    let mut flows: Vec<&mut Flow> = flows.iter_mut().filter(|flow| flow.accesses > 0.0).collect();
    let exposure = |flow: &Flow| flow.requests / flow.accesses;
    let mean = flows.iter().map(|flow| flow.requests).sum::<f64>()
        / flows.iter().map(|flow| exposure(flow)).sum::<f64>();
    let statistic: f64 =
        flows.iter().map(|flow| (flow.accesses - mean).powi(2) * exposure(flow) / mean).sum();
    let freedom = flows.len() as f64 - 1.0;
    if freedom > 0.0 && statistic < freedom + 4.0 * (2.0 * freedom).sqrt() + 4.0 {
        for flow in &mut flows {
            **flow = Flow { requests: f64::INFINITY, ..flow.scaled(mean / flow.accesses) };
        }
    }
}
