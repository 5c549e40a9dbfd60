//! The order of the faults.

use fastrand::Rng;

use crate::fault::Fault;

/// Goes through the faults in a random order, so that all come up, and then starts again.
pub(crate) struct Schedule {
    faults: Vec<Fault>,
    in_pairs: bool,
    random: Rng,
    remaining: Vec<Fault>,
    has_covered_all: bool,
}

impl Schedule {
    pub(crate) fn new(faults: &[Fault], in_pairs: bool, random: Rng) -> Self {
        Self { faults: faults.into(), in_pairs, random, remaining: vec![], has_covered_all: false }
    }

    pub(crate) fn has_covered_all(&self) -> bool {
        self.has_covered_all
    }

    /// Returns the faults to inject together. One that can overlap with no other comes alone.
    pub(crate) fn next_group(&mut self) -> Vec<Fault> {
        if self.remaining.is_empty() {
            self.remaining.clone_from(&self.faults);
            self.random.shuffle(&mut self.remaining);
        }
        let first = self.remaining.remove(0);
        let second = if self.in_pairs { self.partner(first) } else { None };
        self.has_covered_all |= self.remaining.is_empty();
        let mut faults: Vec<Fault> = std::iter::once(first).chain(second).collect();
        faults.sort_by_key(|fault| fault.scope());
        faults
    }

    /// Prefers a fault that has yet to come up.
    fn partner(&mut self, first: Fault) -> Option<Fault> {
        let fits = |&other: &Fault| first.can_overlap(other);
        match self.remaining.iter().position(fits) {
            Some(index) => Some(self.remaining.remove(index)),
            None => {
                self.random.choice(self.faults.iter().copied().filter(fits).collect::<Vec<_>>())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;

    use super::*;
    use crate::{fault::Scope, host::COORDINATORS};

    #[test]
    fn every_fault_comes_up_and_the_two_of_a_pair_affect_different_hosts() {
        let all = Fault::value_variants();
        for seed in 0..200 {
            let mut random = Rng::with_seed(seed);
            let mut schedule = Schedule::new(all, true, random.fork());
            let mut seen = Vec::new();
            while !schedule.has_covered_all() {
                let faults = schedule.next_group();
                if let [first, second] = faults[..] {
                    let leader = COORDINATORS[random.usize(..COORDINATORS.len())];
                    let taken = first.hosts(leader, &[], &mut random);
                    let hosts = second.hosts(leader, &taken, &mut random);
                    assert!(first.can_overlap(second), "{faults:?}");
                    assert!(hosts.len() == 1 && !taken.contains(&hosts[0]), "{faults:?}");
                } else {
                    assert!(faults[0].scope() == Scope::Everyone, "{faults:?}");
                }
                seen.extend(faults);
            }
            assert!(all.iter().all(|fault| seen.contains(fault)), "seed {seed}");
        }
    }
}
