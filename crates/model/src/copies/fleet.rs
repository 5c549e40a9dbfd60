//! The running system's variant of the process: copies are made for certain, at a price.
//!
//! The recursion is equation 3.7, with the failures of section IV.2. We differ in that a new copy
//! does not wait for a request (equation 2.10a), the target pays the step's running cost, and a
//! loss is charged even in the last step.

use super::table::{Layout, expect_failures, members, pass, subsets};

/// Describes the sites that may hold one group. Sets of sites are bit masks, with site 0 the lowest
/// bit.
///
/// In a step the planner picks a target among the working sites, pays for its new copies and
/// its running cost, and then sites fail and recover (empty) independently. The three slices
/// have one entry per site. Time and memory grow as 3^sites.
pub struct Fleet<'a> {
    /// The cost of one step, given the holders and the sites that are down.
    pub running_cost: &'a dyn Fn(u32, u32) -> f64,
    /// Whether a target is allowed, given the sites that are down. If none is, all are.
    pub allowed: &'a dyn Fn(u32, u32) -> bool,
    /// The cost of making a copy at each site. Erasing is free.
    pub copy_cost: &'a [f64],
    /// The chance that a working site fails in one step.
    pub failure: &'a [f64],
    /// The chance that a failed site comes back in one step.
    pub recovery: &'a [f64],
    /// Paid on starting a step with no holder while some site works, and on ending with none.
    pub loss_cost: f64,
    /// How many steps to look ahead. The first is always taken.
    pub steps: usize,
}

/// Pairs a first target with the expected total cost of taking it and then acting at best.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    /// The sites that hold a copy.
    pub holders: u32,
    /// The expected cost over all the steps.
    pub cost: f64,
}

impl Fleet<'_> {
    /// Every allowed first target, cheapest first; ties go to the fewest changes, then to the
    /// lowest mask. There are none if every site is down.
    pub fn choices(&self, holders: u32, down: u32) -> Vec<Choice> {
        let layout = Layout::new(self.copy_cost.len());
        let down = down & layout.everyone();
        let working = layout.everyone() & !down;
        let holders = holders & working;

        let running = self.running_costs(&layout);
        let mut values = vec![0.0; layout.states()];
        self.charge_losses(&layout, &mut values);
        values[layout.index(0, layout.everyone())] = self.loss_cost;
        for _ in 1..self.steps {
            self.price_targets(&running, &mut values);
            self.choose_targets(&mut values);
            self.charge_losses(&layout, &mut values);
        }
        self.price_targets(&running, &mut values);

        let loss = if holders == 0 { self.loss_cost } else { 0.0 };
        let choice = |target: u32| {
            let copying: f64 = members(target & !holders).map(|site| self.copy_cost[site]).sum();
            Choice { holders: target, cost: loss + copying + values[layout.index(target, down)] }
        };
        let is_allowed = |&target: &u32| running[layout.index(target, down)].is_some();
        let mut choices: Vec<_> = subsets(working).skip(1).filter(is_allowed).map(choice).collect();
        let changes = |choice: &Choice| ((choice.holders ^ holders).count_ones(), choice.holders);
        choices.sort_by(|a, b| a.cost.total_cmp(&b.cost).then(changes(a).cmp(&changes(b))));
        choices
    }

    /// The running cost of each state that may be a target.
    fn running_costs(&self, layout: &Layout) -> Vec<Option<f64>> {
        let mut costs = vec![None; layout.states()];
        for down in 0..layout.everyone() {
            let candidates = || subsets(layout.everyone() & !down).skip(1);
            let mut targets: Vec<_> = candidates().filter(|&to| (self.allowed)(to, down)).collect();
            if targets.is_empty() {
                targets.extend(candidates());
            }
            for target in targets {
                costs[layout.index(target, down)] = Some((self.running_cost)(target, down));
            }
        }
        costs[layout.index(0, layout.everyone())] = Some(0.0);
        costs
    }

    /// From the values of the next step's states to the cost of having each state as the target.
    fn price_targets(&self, running: &[Option<f64>], values: &mut [f64]) {
        expect_failures(values, self.failure, self.recovery);
        for (value, running) in values.iter_mut().zip(running) {
            *value = running.map_or(f64::INFINITY, |running| running + *value);
        }
    }

    /// Copy costs add up site by site, so the minimum over targets can be taken that way too.
    fn choose_targets(&self, values: &mut [f64]) {
        for (site, &copy_cost) in self.copy_cost.iter().enumerate() {
            pass(values, site, |[empty, holder, down]| {
                [empty.min(holder + copy_cost), holder.min(empty), down]
            });
        }
    }

    fn charge_losses(&self, layout: &Layout, values: &mut [f64]) {
        for down in 0..layout.everyone() {
            values[layout.index(0, down)] += self.loss_cost;
        }
    }
}
