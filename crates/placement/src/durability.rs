//! How long a file should last.
//!
//! Section and theorem numbers refer to Li, Ma and Ma, *A Stochastic Model for File Lifetime and
//! Security in Data Center Networks* (2018).

use isobar_model::lifetime::Problem;
use isobar_types::YEAR_SECONDS;

/// The model lets nodes run out at random. An operator replaces them, which is counted in the time to
/// repair instead, so the model is given plenty.
const PLENTY_OF_NODES: usize = 64;

/// Holds what the lifetime of one bucket's files depends on.
#[derive(Clone, Copy, Debug)]
pub struct Durability {
    /// The rate at which one node loses its data.
    pub losses_per_second: f64,
    /// The time to notice a lost node and fetch all that it held.
    pub repair_seconds: f64,
    /// This is added to a repair when every node already has a copy.
    pub replace_seconds: f64,
    /// How many nodes the bucket may use.
    pub nodes: usize,
    /// The most chunks in any one file.
    pub most_chunks: u32,
}

impl Durability {
    /// A file is lost with any of its chunks, so each set of nodes that holds one is a further way to lose it.
    pub fn holder_sets(&self, copies: usize) -> f64 {
        let combinations: f64 = (0..copies)
            .map(|taken| self.nodes.saturating_sub(taken) as f64 / (taken + 1) as f64)
            .product();
        combinations.round().min(self.most_chunks.into()).max(1.0)
    }

    /// The mean of theorem 3, divided by the number of holder sets.
    ///
    /// The paper's files are whole, so that division is ours. Its copy rate grows with the number of
    /// copies (section 2), so we scale μ to make the repair of one lost copy take `repair_seconds`.
    pub fn lifetime_years(&self, copies: usize) -> f64 {
        let repair_seconds =
            self.repair_seconds + if copies < self.nodes { 0.0 } else { self.replace_seconds };
        let problem = Problem {
            failure_rate: 1.0,
            join_rate: PLENTY_OF_NODES as f64,
            // In the model every copy repairs at this rate. Here more survivors do not make it quicker.
            copy_rate: (repair_seconds * self.losses_per_second * (copies.max(2) - 1) as f64)
                .recip(),
            max_copies: copies,
            nodes: PLENTY_OF_NODES,
            copies,
        };
        // The only inputs that it refuses here are those with a lifetime too long for a float.
        let lives = problem.solve().map_or(1e300, |solution| solution.mean);
        lives / self.losses_per_second / YEAR_SECONDS / self.holder_sets(copies)
    }

    /// The fewest copies that last `years`, or the number up to `maximum` that lasts longest. It goes
    /// below `present` only with a margin, so that a wavering estimate does not move data.
    pub fn copies_for(&self, years: f64, maximum: usize, present: usize) -> usize {
        let lifetimes: Vec<_> = (1..=maximum.min(self.nodes))
            .map(|copies| (copies, self.lifetime_years(copies)))
            .collect();
        let enough = lifetimes.iter().find(|&&(copies, lifetime)| {
            lifetime >= if copies < present { 2.0 * years } else { years }
        });
        enough
            .or(lifetimes.iter().max_by(|a, b| a.1.total_cmp(&b.1)))
            .map_or(1, |&(copies, _)| copies)
    }
}

/// The chance of loss in a year. We take a lifetime to be exponential, since losses are rare and
/// repairs quick.
pub fn loss_in_a_year(lifetime_years: f64) -> f64 {
    -(-lifetime_years.recip()).exp_m1()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A node lasts ten years, a repair takes a thousandth of a year, and a replacement nine.
    const FIVE_NODES: Durability = Durability {
        losses_per_second: 0.1 / YEAR_SECONDS,
        repair_seconds: 1e-3 * YEAR_SECONDS,
        replace_seconds: 9e-3 * YEAR_SECONDS,
        nodes: 5,
        most_chunks: 1,
    };

    #[test]
    fn lifetimes_match_the_closed_forms() {
        let is_near = |years: f64, expected: f64| (years / expected - 1.0).abs() < 1e-6;
        // A mirror lasts (3λ + μ) / 2λ².
        assert!(is_near(FIVE_NODES.lifetime_years(1), 10.0));
        assert!(is_near(FIVE_NODES.lifetime_years(2), 50_015.0));
        assert!(is_near(Durability { nodes: 2, ..FIVE_NODES }.lifetime_years(2), 5015.0));
        assert!(is_near(Durability { most_chunks: 32, ..FIVE_NODES }.lifetime_years(2), 5001.5));
    }

    #[test]
    fn copies_rise_with_the_target_and_fall_only_with_a_margin() {
        assert_eq!(
            [5.0, 40_000.0, 60_000.0, 1e99].map(|years| FIVE_NODES.copies_for(years, 4, 0)),
            [1, 2, 3, 4]
        );
        assert_eq!([40_000.0, 20_000.0].map(|years| FIVE_NODES.copies_for(years, 4, 3)), [3, 2]);
    }
}
