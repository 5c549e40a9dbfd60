//! Tables with one value for each of the 3^N states, and passes over them node by node.
//!
//! A state's index has one ternary digit per node, node 0 lowest: 0 empty, 1 holder, 2 down.
//! The digits are those of section IV.2.

/// Finds a state's place in a table from its two bit masks.
pub(super) struct Layout {
    /// Each mask's bits, read as ternary digits.
    ternary: Vec<usize>,
}

impl Layout {
    pub(super) fn new(nodes: usize) -> Self {
        let mut ternary = vec![0; 1 << nodes];
        for mask in 1..ternary.len() {
            ternary[mask] = 3 * ternary[mask >> 1] + (mask & 1);
        }
        Self { ternary }
    }

    pub(super) fn everyone(&self) -> u32 {
        (self.ternary.len() - 1) as u32
    }

    pub(super) fn states(&self) -> usize {
        self.index(0, self.everyone()) + 1
    }

    pub(super) fn index(&self, holders: u32, down: u32) -> usize {
        self.ternary[holders as usize] + 2 * self.ternary[down as usize]
    }
}

/// Every subset of `set`, in ascending order.
pub(super) fn subsets(set: u32) -> impl Iterator<Item = u32> {
    std::iter::successors(Some(0), move |&subset: &u32| {
        (subset != set).then(|| subset.wrapping_sub(set) & set)
    })
}

/// The nodes in `set`, in ascending order.
pub fn members(mut set: u32) -> impl Iterator<Item = usize> + Clone {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}

/// Rewrites each three values whose states differ only in the digit of `node`.
pub(super) fn pass<T: Copy>(table: &mut [T], node: usize, rewrite: impl Fn([T; 3]) -> [T; 3]) {
    let stride = 3_usize.pow(node as u32);
    for block in table.chunks_exact_mut(3 * stride) {
        let (zeros, rest) = block.split_at_mut(stride);
        let (ones, twos) = rest.split_at_mut(stride);
        for ((zero, one), two) in zeros.iter_mut().zip(ones).zip(twos) {
            [*zero, *one, *two] = rewrite([*zero, *one, *two]);
        }
    }
}

/// Turns the values of states into their expectations before failures and recoveries are drawn.
///
/// The chances are those of equation 4.3. The thesis gives all nodes the same ones; we need not.
pub(super) fn expect_failures(values: &mut [f64], failure: &[f64], recovery: &[f64]) {
    for (node, (&failure, &recovery)) in failure.iter().zip(recovery).enumerate() {
        pass(values, node, |[empty, holder, down]| {
            [mix(empty, down, failure), mix(holder, down, failure), mix(down, empty, recovery)]
        });
    }
}

/// The expectation of `usual` giving way to `other` by `chance`. An outcome that cannot happen
/// counts for nothing, even if its cost is infinite.
pub(super) fn mix(usual: f64, other: f64, chance: f64) -> f64 {
    if chance <= 0.0 {
        usual
    } else if chance >= 1.0 {
        other
    } else {
        (1.0 - chance) * usual + chance * other
    }
}
