//! The running system's copy planner against plain recursion.

use std::cell::RefCell;
use std::collections::HashSet;

use isobar_model::copies::Fleet;

use crate::problems::row;
use crate::support::{assert_close, for_seeds};

fn targets(fleet: &Fleet, down: u32) -> Vec<u32> {
    let all = (1..1 << fleet.copy_cost.len()).filter(|target| target & down == 0);
    let allowed: Vec<u32> = all.clone().filter(|&target| (fleet.allowed)(target, down)).collect();
    if allowed.is_empty() { all.collect() } else { allowed }
}

fn value(fleet: &Fleet, holders: u32, down: u32, steps: usize) -> f64 {
    if steps == 0 {
        return if holders == 0 { fleet.loss_cost } else { 0.0 };
    }
    let costs = targets(fleet, down).into_iter().map(|to| cost(fleet, holders, down, to, steps));
    costs.reduce(f64::min).unwrap_or_else(|| future(fleet, 0, down, steps))
}

fn cost(fleet: &Fleet, holders: u32, down: u32, target: u32, steps: usize) -> f64 {
    let new = (0..fleet.copy_cost.len()).filter(|site| (target & !holders) >> site & 1 == 1);
    new.map(|site| fleet.copy_cost[site]).sum::<f64>()
        + value(fleet, holders, down, 0)
        + (fleet.running_cost)(target, down)
        + future(fleet, target, down, steps)
}

fn future(fleet: &Fleet, holders: u32, down: u32, steps: usize) -> f64 {
    let sites = fleet.copy_cost.len();
    let outcome = |flips: u32| {
        let chance = |site: usize| {
            let flip = if down >> site & 1 == 1 { fleet.recovery } else { fleet.failure }[site];
            if flips >> site & 1 == 1 { flip } else { 1.0 - flip }
        };
        (0..sites).map(chance).product::<f64>()
            * value(fleet, holders & !flips, down ^ flips, steps - 1)
    };
    (0..1 << sites).map(outcome).sum()
}

#[test]
fn choices_match_plain_recursion() {
    for_seeds(100, |rng| {
        let sites = rng.usize(1..=3);
        let (prices, bans) = (row(rng, 64, 0.0, 3.0), rng.u64(..));
        let fleet = Fleet {
            running_cost: &|holders, down| prices[(holders * 8 + down) as usize],
            allowed: &|holders, down| bans >> (holders * 8 + down) & 1 == 0,
            copy_cost: &row(rng, sites, 0.0, 2.0),
            failure: &row(rng, sites, 0.0, 0.4),
            recovery: &row(rng, sites, 0.0, 1.0),
            loss_cost: 20.0,
            steps: rng.usize(1..=3),
        };
        let down = rng.u32(..1 << sites) & rng.u32(..);
        let holders = rng.u32(..1 << sites) & !down;
        let choices = fleet.choices(holders, down);
        assert_eq!(choices.len(), targets(&fleet, down).len());
        assert!(choices.is_sorted_by_key(|choice| choice.cost));
        for choice in choices {
            let want = cost(&fleet, holders, down, choice.holders, fleet.steps);
            assert_close(choice.cost, want, 1e-12);
        }
    });
}

#[test]
fn ties_go_to_the_fewest_changes_and_each_state_is_priced_once() {
    let priced = RefCell::new(HashSet::new());
    let fleet = Fleet {
        running_cost: &|holders, down| {
            assert!(priced.borrow_mut().insert((holders, down)));
            1.0
        },
        allowed: &|_, _| true,
        copy_cost: &[0.0; 3],
        failure: &[0.0; 3],
        recovery: &[0.0; 3],
        loss_cost: f64::INFINITY,
        steps: 5,
    };
    let choices = fleet.choices(0b100, 0);
    let order: Vec<_> = choices.iter().map(|choice| choice.holders).collect();
    assert_eq!(order, [0b100, 0b101, 0b110, 0b001, 0b010, 0b111, 0b011]);
    assert_eq!(choices[0].cost, 5.0);
}
