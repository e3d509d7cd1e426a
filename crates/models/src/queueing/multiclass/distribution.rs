//! Distributions of times and batch sizes, given as people quote them.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};
use straggler_engine::Error;

use super::luck::{Luck, Purpose};
use crate::{Law, require, require_not_negative, require_positive};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shape {
    Law(Law),
    /// Of the logarithm: its mean, and its deviation.
    Lognormal([f64; 2]),
    /// Cut off at 0 and at twice the mean. It holds the deviation before the cut, over the mean.
    Normal(f64),
    Weibull {
        shape: f64,
        scale: f64,
    },
    Pareto {
        shape: f64,
        least: f64,
    },
    /// Two exponential phases that make up half the mean each. It holds the chance of the shorter.
    Hyperexponential(f64),
    Uniform([f64; 2]),
    Triangular([f64; 3]),
    Geometric,
    /// Each value, after the sum of its chance and those before it.
    Listed(Arc<[[f64; 2]]>),
}

/// The distribution of a time, or of the size of a batch. An `f64` converts to an exponential one with that mean.
///
/// Where a family is given by its mean and its standard deviation `sd`, the draws have just those.
#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    pub(crate) shape: Shape,
    pub(crate) mean: f64,
    sd: f64,
}

impl From<f64> for Distribution {
    fn from(mean: f64) -> Self {
        Self::exponential(mean)
    }
}

/// The `x` in `low..high` at which a rising function reaches `target`.
fn solve(target: f64, [mut low, mut high]: [f64; 2], function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..60 {
        let middle = low.midpoint(high);
        *(if function(middle) < target { &mut low } else { &mut high }) = middle;
    }
    high
}

impl Distribution {
    /// Memoryless.
    pub fn exponential(mean: f64) -> Self {
        Self { shape: Shape::Law(Law::Exponential), mean, sd: mean }
    }

    /// Always this.
    pub fn constant(value: f64) -> Self {
        Self { shape: Shape::Law(Law::Constant), mean: value, sd: 0.0 }
    }

    /// `shape` is given `sd / mean`, which must be within `limits` unless it is 0.
    fn by_variation(
        [mean, sd]: [f64; 2],
        limits: [f64; 2],
        shape: impl FnOnce(f64) -> Shape,
    ) -> Result<Self, Error> {
        require_positive("mean", mean)?;
        require_not_negative("sd", sd)?;
        if sd == 0.0 {
            return Ok(Self::constant(mean));
        }
        let [least, most] = limits;
        let reason = format!("must be from {least} to {most} times the mean for this law");
        require((least..=most).contains(&(sd / mean)), "sd", &reason)?;
        Ok(Self { shape: shape(sd / mean), mean, sd })
    }

    /// Gamma, which includes Erlang's. `sd` is from 0.01 to 10 times the mean.
    pub fn gamma(mean: f64, sd: f64) -> Result<Self, Error> {
        Self::by_variation([mean, sd], [0.01, 10.0], |cv| Shape::Law(Law::Gamma(cv.powi(-2))))
    }

    /// Lognormal. `sd` is up to 100 times the mean.
    pub fn lognormal(mean: f64, sd: f64) -> Result<Self, Error> {
        Self::by_variation([mean, sd], [0.0, 100.0], |cv| {
            let variance = (cv * cv).ln_1p();
            Shape::Lognormal([mean.ln() - variance / 2.0, variance.sqrt()])
        })
    }

    /// Normal, between 0 and twice the mean. `sd` is up to half the mean.
    pub fn normal(mean: f64, sd: f64) -> Result<Self, Error> {
        let after_cut = |sd: f64| {
            let lost = (-0.5 / (sd * sd)).exp() * (2.0 / std::f64::consts::PI).sqrt() / sd;
            sd * (1.0 - lost / libm::erf(std::f64::consts::FRAC_1_SQRT_2 / sd)).sqrt()
        };
        let shape = |cv| Shape::Normal(solve(cv, [cv, 1.0], after_cut));
        Self::by_variation([mean, sd], [0.0, 0.5], shape)
    }

    /// Weibull. `sd` is from 0.01 to 10 times the mean.
    pub fn weibull(mean: f64, sd: f64) -> Result<Self, Error> {
        Self::by_variation([mean, sd], [0.01, 10.0], |cv| {
            let spread = |power| libm::lgamma(1.0 + 2.0 * power) - 2.0 * libm::lgamma(1.0 + power);
            let power = solve((cv * cv).ln_1p(), [0.0, 10.0], spread);
            Shape::Weibull { shape: power.recip(), scale: mean / libm::tgamma(1.0 + power) }
        })
    }

    /// Pareto. `sd` is from 0.01 to 100 times the mean.
    pub fn pareto(mean: f64, sd: f64) -> Result<Self, Error> {
        Self::by_variation([mean, sd], [0.01, 100.0], |cv| {
            let shape = 1.0 + cv.recip().hypot(1.0);
            Shape::Pareto { shape, least: mean * (shape - 1.0) / shape }
        })
    }

    /// A mix of two exponentials with balanced means. `sd` is from 1 to 100 times the mean.
    pub fn hyperexponential(mean: f64, sd: f64) -> Result<Self, Error> {
        let chance = |cv: f64| 0.5 + 0.5 * ((cv * cv - 1.0) / (cv * cv + 1.0)).sqrt();
        Self::by_variation([mean, sd], [1.0, 100.0], |cv| Shape::Hyperexponential(chance(cv)))
    }

    /// Even between two bounds.
    pub fn uniform(min: f64, max: f64) -> Result<Self, Error> {
        require_not_negative("min", min)?;
        require(max >= min && max.is_finite(), "max", "must be finite, and no less than min")?;
        let sd = (max - min) / 12f64.sqrt();
        Ok(Self { shape: Shape::Uniform([min, max]), mean: min.midpoint(max), sd })
    }

    /// From the least, the likeliest and the greatest.
    pub fn triangular(min: f64, mode: f64, max: f64) -> Result<Self, Error> {
        Self::uniform(min, max)?;
        require((min..=max).contains(&mode), "mode", "must be from min to max")?;
        let sd =
            (((max - min).powi(2) + (mode - min).powi(2) + (max - mode).powi(2)) / 36.0).sqrt();
        Ok(Self { shape: Shape::Triangular([min, mode, max]), mean: (min + mode + max) / 3.0, sd })
    }

    /// Whole numbers from 1 up, for batches. The mean is from 1 to 1,000.
    pub fn geometric(mean: f64) -> Result<Self, Error> {
        require((1.0..=1e3).contains(&mean), "mean", "must be from 1 to 1000")?;
        Ok(Self { shape: Shape::Geometric, mean, sd: (mean * (mean - 1.0)).sqrt() })
    }

    /// One of these values, in proportion to the weight that follows it. Give measured values a weight of 1 each.
    pub fn listed(values: impl IntoIterator<Item = (f64, f64)>) -> Result<Self, Error> {
        let values = Vec::from_iter(values);
        let mut numbers = values.iter().flat_map(|it| [it.0, it.1]);
        numbers.try_for_each(|number| require_not_negative("values", number))?;
        let total: f64 = values.iter().map(|it| it.1).sum();
        require(total > 0.0 && total.is_finite(), "values", "there must be some")?;
        let mean: f64 = values.iter().map(|it| it.0 * it.1 / total).sum();
        let variance: f64 = values.iter().map(|it| (it.0 - mean).powi(2) * it.1 / total).sum();
        let listed = values.iter().filter(|it| it.1 > 0.0).scan(0.0, |sum, &(value, weight)| {
            *sum += weight;
            Some([*sum / total, value])
        });
        Ok(Self { shape: Shape::Listed(listed.collect()), mean, sd: variance.sqrt() })
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The standard deviation.
    pub fn sd(&self) -> f64 {
        self.sd
    }

    pub(crate) fn is_exponential(&self) -> bool {
        matches!(self.shape, Shape::Law(Law::Exponential | Law::Gamma(1.0)))
    }

    /// No draw is less.
    pub(super) fn least(&self) -> f64 {
        match &self.shape {
            Shape::Law(Law::Constant) => self.mean,
            Shape::Pareto { least, .. }
            | Shape::Uniform([least, _])
            | Shape::Triangular([least, ..]) => *least,
            Shape::Listed(values) => values.iter().map(|it| it[1]).fold(f64::INFINITY, f64::min),
            _ => 0.0,
        }
    }

    /// Whether every draw is a whole number, and as a rule no more than `most`.
    pub(super) fn is_count(&self, most: f64) -> bool {
        let is_count = |value: f64| value.fract() == 0.0 && (0.0..=most).contains(&value);
        match &self.shape {
            Shape::Law(Law::Constant) => is_count(self.mean),
            Shape::Listed(values) => values.iter().all(|it| is_count(it[1])),
            shape => *shape == Shape::Geometric,
        }
    }

    #[inline(always)]
    pub(super) fn draw(&self, mut luck: Luck) -> f64 {
        match self.shape {
            // `luck.sample` is not inlined, and so would hash for a next draw that is seldom made.
            Shape::Law(Law::Exponential) => {
                self.mean * rand_distr::Distribution::<f64>::sample(&Exp1, &mut luck)
            }
            _ => self.draw_other(luck),
        }
    }

    #[inline(never)]
    fn draw_other(&self, mut luck: Luck) -> f64 {
        let (mean, even) = (self.mean, luck.uniform());
        let exponential = || luck.of(Purpose::Next).sample::<f64, _>(Exp1);
        match self.shape {
            Shape::Law(law) => law.draw(mean, &mut luck),
            Shape::Lognormal([middle, sd]) => {
                (middle + sd * luck.sample::<f64, _>(StandardNormal)).exp()
            }
            Shape::Normal(cv) => loop {
                let offset = cv * luck.sample::<f64, _>(StandardNormal);
                if offset.abs() < 1.0 {
                    break mean * (1.0 + offset);
                }
            },
            Shape::Weibull { shape, scale } => scale * exponential().powf(shape.recip()),
            Shape::Pareto { shape, least } => least * (exponential() / shape).exp(),
            Shape::Hyperexponential(short) => {
                mean * exponential() / (2.0 * if even < short { short } else { 1.0 - short })
            }
            Shape::Uniform([min, max]) => min + even * (max - min),
            Shape::Triangular([min, mode, max]) if even * (max - min) < mode - min => {
                min + (even * (max - min) * (mode - min)).sqrt()
            }
            Shape::Triangular([min, mode, max]) => {
                (max - ((1.0 - even) * (max - min) * (max - mode)).sqrt()).max(min)
            }
            Shape::Geometric => 1.0 + (exponential() / -(-mean.recip()).ln_1p()).floor(),
            Shape::Listed(ref values) => {
                values[values.partition_point(|it| it[0] <= even).min(values.len() - 1)][1]
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use straggler_engine::stats::Summary;

    use super::*;

    #[test]
    fn draws_have_the_mean_and_the_deviation_that_were_asked_for() {
        for (distribution, mean, sd) in [
            (Distribution::gamma(3.0, 2.0), 3.0, 2.0),
            (Distribution::lognormal(3.0, 1.5), 3.0, 1.5),
            (Distribution::normal(3.0, 1.5), 3.0, 1.5),
            (Distribution::normal(3.0, 0.1), 3.0, 0.1),
            (Distribution::weibull(3.0, 1.0), 3.0, 1.0),
            (Distribution::weibull(3.0, 4.0), 3.0, 4.0),
            (Distribution::pareto(3.0, 0.5), 3.0, 0.5),
            (Distribution::hyperexponential(3.0, 6.0), 3.0, 6.0),
            (Distribution::uniform(1.0, 7.0), 4.0, 3f64.sqrt()),
            (Distribution::triangular(0.0, 3.0, 9.0), 4.0, 3.5f64.sqrt()),
            (Distribution::geometric(3.0), 3.0, 6f64.sqrt()),
            (Distribution::listed([(1.0, 3.0), (9.0, 0.0), (5.0, 1.0)]), 2.0, 3f64.sqrt()),
        ] {
            let it = distribution.unwrap();
            let draws: Summary = (0..400_000).map(|index| it.draw(Luck(7).nth(index))).collect();
            assert!((it.mean() - mean).abs() + (it.sd() - sd).abs() < 1e-12, "{it:?}");
            assert!((draws.mean() / mean - 1.0).abs() < 0.01, "{it:?}: {draws:?}");
            assert!((draws.variance().sqrt() / sd - 1.0).abs() < 0.02, "{it:?}: {draws:?}");
            assert!(draws.min() >= it.least(), "{it:?}");
        }
    }
}
