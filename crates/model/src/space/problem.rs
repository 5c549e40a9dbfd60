//! The problem, its checks and its answer.

use super::rules::{self, Need};
use crate::check::Range::{NonNegative, Positive, Probability};
use crate::{Error, ErrorKind, check};

/// Describes files that grow with each transaction, until one outgrows its allotment.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    /// The space to share out.
    pub total: f64,
    /// How many transactions the allotment should last.
    pub transactions: f64,
    /// How each file grows.
    pub files: Vec<File>,
}

/// Holds the mean and variance of an amount, such as what one transaction adds to a file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Growth {
    /// The mean.
    pub mean: f64,
    /// The variance.
    pub variance: f64,
}

/// Says how a file grows.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum File {
    /// By the moments of what a transaction adds.
    Direct(Growth),
    /// Some transactions add a record (section 5.1, equations 15 and 17).
    Records {
        /// The chance that a transaction does.
        write_probability: f64,
        /// The size of a record.
        record: Growth,
    },
    /// Some transactions add a multiple of what they add to another file, as compiling does
    /// (section 5.2). The mean is equation 24; the variance is ours.
    Derived {
        /// The other file, which must come earlier in the list.
        source: usize,
        /// The chance that a transaction does.
        write_probability: f64,
        /// The multiple.
        ratio: Growth,
    },
}

/// Holds the space that one rule gives each file, and the chance that it lasts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Allotment {
    /// The space for each file.
    pub space: Vec<f64>,
    /// The chance of lasting the transactions, if files grow normally and independently
    /// (equation 6).
    pub probability: f64,
}

/// Holds the allotments of all three rules.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// What one transaction adds to each file.
    pub growth: Vec<Growth>,
    /// In proportion to the means, which lasts longest on average.
    pub proportional: Allotment,
    /// The paper's rule: mean needs, and the rest in proportion to standard deviations.
    pub reliable: Allotment,
    /// The allotment that is likeliest to last.
    pub exact: Allotment,
    /// How many transactions `proportional` lasts on average (equation 5); infinite if nothing
    /// grows.
    pub expected_transactions: f64,
}

impl Problem {
    /// Allots the space by each rule. No allotment is negative, and each uses the whole total.
    pub fn solve(&self) -> Result<Solution, Error> {
        Positive.number("total", self.total)?;
        Positive.number("transactions", self.transactions)?;
        check::not_empty("files", &self.files)?;
        let mut growth = Vec::new();
        for file in &self.files {
            growth.push(file.growth(&growth)?);
        }

        let need = |growth: &Growth| Need {
            mean: self.transactions * growth.mean,
            deviation: (self.transactions * growth.variance).sqrt(),
        };
        let needs: Vec<Need> = growth.iter().map(need).collect();
        let allot = |rule: fn(&[Need], f64) -> Vec<f64>| {
            let space = rule(&needs, self.total);
            let chances = needs.iter().zip(&space).map(|(need, &space)| need.chance(space));
            Allotment { probability: chances.product(), space }
        };
        Ok(Solution {
            proportional: allot(rules::proportional),
            reliable: allot(rules::reliable),
            exact: allot(rules::exact),
            expected_transactions: self.total / growth.iter().map(|file| file.mean).sum::<f64>(),
            growth,
        })
    }
}

impl File {
    /// What a transaction adds to this file, which comes next after the `earlier` ones.
    fn growth(&self, earlier: &[Growth]) -> Result<Growth, Error> {
        let field = |name: &str| format!("files[{}].{name}", earlier.len());
        let checked = |prefix: &str, growth: Growth| {
            NonNegative.number(field(&format!("{prefix}mean")), growth.mean)?;
            NonNegative.number(field(&format!("{prefix}variance")), growth.variance)?;
            Ok::<_, Error>(growth)
        };
        let (chance, amount) = match *self {
            Self::Direct(growth) => return checked("", growth),
            Self::Records { write_probability, record } => {
                (write_probability, checked("record_", record)?)
            }
            Self::Derived { source, write_probability, ratio } => {
                let unknown = || ErrorKind::Invalid.at(field("source"), "must be an earlier file");
                let source = earlier.get(source).ok_or_else(unknown)?;
                (write_probability, source.times(checked("ratio_", ratio)?))
            }
        };
        Probability.number(field("write_probability"), chance)?;
        checked("", amount.times(Growth { mean: chance, variance: chance * (1.0 - chance) }))
    }
}

impl Growth {
    /// The moments of a product of independent amounts. If one is a chance of writing, these are
    /// equations 15 and 17.
    fn times(self, other: Self) -> Self {
        let second_moment = self.variance + self.mean.powi(2);
        Self {
            mean: self.mean * other.mean,
            variance: second_moment * other.variance + self.variance * other.mean.powi(2),
        }
    }
}
