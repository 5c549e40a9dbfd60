//! Small versions of the generated workloads.

#[path = "../examples/workloads/compare.rs"]
mod compare;
#[path = "../examples/workloads/generate.rs"]
mod generate;

use std::error::Error;

use clap::ValueEnum;
use generate::Workload;

fn check(storage_price: f64) -> Result<(), Box<dyn Error>> {
    let options =
        format!("--pin america --min-copies 1 --delay-price 0 --storage-price {storage_price}");
    let mut totals = [0.0; 5];
    for workload in Workload::value_variants() {
        let costs = compare::costs(&workload.trace(1200, 1), &options)?;
        assert!(compare::ratio_to_best(&costs) <= 1.05, "{workload:?}: {costs:?}");
        totals.iter_mut().zip(costs).for_each(|(total, cost)| *total += cost);
    }
    assert!(compare::ratio_to_best(&totals) < 1.0, "{totals:?}");
    Ok(())
}

#[test]
fn with_cheap_storage_isobar_is_near_the_best_on_each_and_best_over_all() {
    check(0.023).unwrap();
}

#[test]
fn with_dear_storage_isobar_is_near_the_best_on_each_and_best_over_all() {
    check(0.5).unwrap();
}
