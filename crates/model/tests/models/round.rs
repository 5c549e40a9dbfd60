//! The pieces of a round that the daemons call.

use isobar_model::shares::{Offer, Queue, gradient_step, newton_step, spread};

use crate::problems::between;
use crate::support::{assert_close, for_seeds};

fn offer(share: f64, marginal: f64, curvature: f64) -> Offer {
    Offer { share, marginal, curvature, ceiling: f64::INFINITY }
}

#[track_caller]
fn check(got: Vec<f64>, want: &[f64]) {
    assert_eq!(got.len(), want.len());
    got.iter().zip(want).for_each(|(&got, &want)| assert_close(got, want, 1e-12));
}

#[test]
fn a_queue_is_exact_below_the_knee_and_smooth_past_it() {
    let queue = Queue::new(10.0);
    assert_close(queue.waiting(9.5), 19.0, 1e-12);
    assert_close(queue.headroom(4.0), 3.0, 1e-12);
    assert_eq!(queue.headroom(12.0), f64::INFINITY);
    for load in [0.1, 5.0, 9.7, 9.8, 9.9, 10.0, 50.0] {
        let slope = |curve: &dyn Fn(f64) -> f64| (curve(load + 1e-6) - curve(load - 1e-6)) / 2e-6;
        assert_close(slope(&|load| queue.waiting(load)), queue.marginal(load), 1e-5);
        assert_close(slope(&|load| queue.marginal(load)), queue.curvature(load), 1e-5);
    }
}

#[test]
fn a_newton_step_leaves_no_profitable_trade_at_any_scale() {
    for_seeds(2000, |rng| {
        let scale = 10_f64.powi(rng.i32(-15..15));
        let total = between(rng, 0.1, 2.0);
        let offers: Vec<_> = (0..rng.usize(1..8))
            .map(|_| Offer {
                share: [0.0, rng.f64()][rng.usize(..2)],
                marginal: scale * [1.0, rng.f64()][rng.usize(..2)],
                curvature: scale * [0.0, 1e-30, 1e-14, rng.f64(), 50.0][rng.usize(..5)],
                ceiling: [f64::INFINITY, rng.f64()][rng.usize(..2)],
            })
            .collect();
        let shares = newton_step(&offers, total);
        assert_close(shares.iter().sum(), total, 1e-12);

        let fits = offers.iter().map(|offer| offer.ceiling).sum::<f64>() >= total;
        let (mut dearest, mut cheapest) = (f64::NEG_INFINITY, f64::INFINITY);
        for (offer, &share) in offers.iter().zip(&shares) {
            let (least, most) = if fits { (0.0, offer.ceiling) } else { (offer.ceiling, total) };
            assert!((least..=most + 1e-15).contains(&share));
            let marginal = offer.marginal + offer.curvature * (share - offer.share);
            dearest = if share > least { dearest.max(marginal) } else { dearest };
            cheapest = if share < most { cheapest.min(marginal) } else { cheapest };
        }
        assert!(dearest - cheapest <= 1e-10 * scale);
    });
}

#[test]
fn flat_nodes_that_tie_keep_their_shares() {
    for curvature in [0.0, 1e-300] {
        let offers = [offer(0.7, 2.0, curvature), offer(0.3, 2.0, curvature), offer(0.0, 2.0, 0.0)];
        check(newton_step(&offers, 1.0), &[0.7, 0.3, 0.0]);
    }
}

#[test]
fn nothing_to_share_gives_nothing() {
    check(newton_step(&[], 1.0), &[]);
    check(newton_step(&[offer(0.5, 1.0, 1.0)], 0.0), &[0.0]);
    assert_eq!(spread(&[]), 0.0);
}

#[test]
fn a_gradient_step_empties_a_node_that_would_go_negative() {
    let offers = [offer(0.1, 4.0, 0.0), offer(0.4, 1.0, 0.0), offer(0.5, 1.0, 0.0)];
    check(gradient_step(&offers, 0.01, 1.0), &[0.08, 0.41, 0.51]);
    check(gradient_step(&offers, 0.5, 1.0), &[0.0, 0.45, 0.55]);
}

#[test]
fn a_dear_node_counts_towards_the_spread_only_if_it_holds_something() {
    assert_eq!(spread(&[offer(1.0, 3.0, 0.0), offer(0.0, 9.0, 0.0), offer(0.0, 1.0, 0.0)]), 2.0);
}
