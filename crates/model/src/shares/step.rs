//! One round for one file: from the nodes' offers to their new shares.

/// An offer is what one node announces for one file. Only `ceiling` may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Offer {
    /// The share that the node holds now.
    pub share: f64,
    /// The cost of one more unit of share.
    pub marginal: f64,
    /// How fast `marginal` rises with share. It may be zero.
    pub curvature: f64,
    /// The most share that the node accepts in this round.
    pub ceiling: f64,
}

/// The shares, summing to `total`, that minimise the sum of the nodes' quadratic models.
///
/// Shares stay within their ceilings unless the ceilings together cannot hold `total`.
/// Nodes that tie keep their present shares.
///
/// This step is ours. It aims at the optimality conditions of section 5.3.
pub fn newton_step(offers: &[Offer], total: f64) -> Vec<f64> {
    let room: f64 = offers.iter().map(|offer| offer.ceiling).sum();
    if room >= total {
        return fill(offers.iter().copied(), total);
    }
    let above_ceiling = |offer: &Offer| Offer {
        share: offer.share - offer.ceiling,
        ceiling: f64::INFINITY,
        ..*offer
    };
    let excess = fill(offers.iter().map(above_ceiling), total - room);
    offers.iter().zip(excess).map(|(offer, excess)| offer.ceiling + excess).collect()
}

/// The step of section 5.2, `step` × (mean marginal − own), projected onto the shares that sum to
/// `total`. It takes no notice of curvatures or ceilings.
///
/// The paper's set A leaves a node at its old share if the step would take it below zero. The
/// projection takes it to zero.
pub fn gradient_step(offers: &[Offer], step: f64, total: f64) -> Vec<f64> {
    let mean = offers.iter().map(|offer| offer.marginal).sum::<f64>() / offers.len() as f64;
    // Projecting is minimising the squared distance, a quadratic model of unit curvature.
    let distance = |offer: &Offer| Offer {
        share: offer.share,
        marginal: step * (offer.marginal - mean),
        curvature: 1.0,
        ceiling: f64::INFINITY,
    };
    fill(offers.iter().map(distance), total)
}

/// The dearest holder's marginal minus the cheapest node's. It is zero exactly where the optimality
/// conditions of section 5.3 hold.
pub fn spread(offers: &[Offer]) -> f64 {
    let holders = offers.iter().filter(|offer| offer.share > 0.0);
    let dearest = holders.map(|offer| offer.marginal).fold(f64::NEG_INFINITY, f64::max);
    let cheapest = offers.iter().map(|offer| offer.marginal).fold(f64::INFINITY, f64::min);
    (dearest - cheapest).max(0.0)
}

/// Water-filling: raises one price until the nodes together supply `total`.
///
/// Blending the allocations at two corners, where solving for the price would divide by
/// curvatures, keeps the sum right however flat the curves are.
fn fill(offers: impl Iterator<Item = Offer>, total: f64) -> Vec<f64> {
    let supplies: Vec<Supply> = offers.map(|offer| Supply::new(offer, total)).collect();
    let supplied = |price: f64| supplies.iter().map(|supply| supply.at(price)).sum::<f64>();
    let mut corners: Vec<f64> = supplies.iter().flat_map(Supply::corners).collect();
    corners.sort_unstable_by(f64::total_cmp);

    let enough = corners.partition_point(|&price| supplied(price) < total);
    let Some(&high) = corners.get(enough).or(corners.last()) else { return Vec::new() };
    let low = corners[enough.saturating_sub(1)];
    let (least, most) = (supplied(low), supplied(high));
    let weight = if most > least { (total - least) / (most - least) } else { 0.0 };
    supplies.iter().map(|supply| blend(supply.at(low), supply.at(high), weight)).collect()
}

/// Gives the share that a node wants as the price rises, in two straight pieces that meet at its
/// present share.
struct Supply {
    empty_price: f64,
    present_price: f64,
    full_price: f64,
    present: f64,
    full: f64,
}

impl Supply {
    fn new(offer: Offer, total: f64) -> Self {
        let full = offer.ceiling.min(total).max(0.0);
        let present = offer.share.min(full).max(0.0);
        let price = |share: f64| offer.marginal + offer.curvature * (share - offer.share);
        let present_price = price(present);
        Self {
            // A flat node still gets three distinct corners, so that a tie leaves it alone.
            empty_price: price(0.0).min(present_price.next_down()),
            present_price,
            full_price: price(full).max(present_price.next_up()),
            present,
            full,
        }
    }

    fn corners(&self) -> [f64; 3] {
        [self.empty_price, self.present_price, self.full_price]
    }

    fn at(&self, price: f64) -> f64 {
        let progress = |from: f64, to: f64| (price - from) / (to - from);
        if price < self.present_price {
            blend(0.0, self.present, progress(self.empty_price, self.present_price))
        } else {
            blend(self.present, self.full, progress(self.present_price, self.full_price))
        }
    }
}

/// The point `weight` of the way from `low` up to `high`, never outside them.
fn blend(low: f64, high: f64, weight: f64) -> f64 {
    if weight >= 1.0 { high } else { (low + (high - low) * weight.max(0.0)).min(high) }
}
