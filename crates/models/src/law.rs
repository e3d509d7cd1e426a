//! The shapes of distribution that the bundled models offer for a time.

use std::fmt;

use rand::{Rng, RngExt};
use rand_distr::{Exp1, Gamma, StandardNormal};

use super::require;
use straggler_engine::Error;

/// The shape of a random time's distribution. The mean is given separately.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Law {
    /// Memoryless.
    #[default]
    Exponential,
    /// Gamma with this shape parameter, from 0.01 to 10,000. Shape 1 is exponential, and a greater
    /// one is more regular.
    Gamma(f64),
    /// Lognormal with this ratio of standard deviation to mean, from 0.01 to 100.
    Lognormal(f64),
    /// Always the mean.
    Constant,
}

impl Law {
    pub(super) fn validate(self, name: &str) -> Result<(), Error> {
        match self {
            Self::Gamma(shape) => require(
                (0.01..=1e4).contains(&shape),
                name,
                "the gamma shape must be from 0.01 to 10000",
            ),
            Self::Lognormal(cv) => require(
                (0.01..=100.0).contains(&cv),
                name,
                "the lognormal variation must be from 0.01 to 100",
            ),
            Self::Exponential | Self::Constant => Ok(()),
        }
    }

    /// Draws a time with this mean.
    #[inline(always)]
    pub(crate) fn draw(self, mean: f64, rng: &mut impl Rng) -> f64 {
        mean * if self == Self::Exponential { rng.sample(Exp1) } else { self.draw_unit(false, rng) }
    }

    /// Draws what is left, at a random moment, of a time that is `least` plus a draw with `mean`.
    pub(crate) fn draw_remainder(self, least: f64, mean: f64, rng: &mut impl Rng) -> f64 {
        if self == Self::Exponential && least == 0.0 {
            return self.draw(mean, rng);
        }
        // A random moment falls in a long time more often than in a short one.
        let is_length_biased = rng.random::<f64>() * (least + mean) >= least;
        rng.random::<f64>() * (least + mean * self.draw_unit(is_length_biased, rng))
    }

    /// Draws from the law with mean 1, or from its length-biased form.
    #[inline(never)]
    fn draw_unit(self, is_length_biased: bool, rng: &mut impl Rng) -> f64 {
        let bias = f64::from(u8::from(is_length_biased));
        let mut gamma =
            |shape: f64| rng.sample(Gamma::new(shape + bias, shape.recip()).expect("validated"));
        match self {
            Self::Exponential => gamma(1.0),
            Self::Gamma(shape) => gamma(shape),
            Self::Lognormal(cv) => {
                let variance = (cv * cv).ln_1p();
                ((bias - 0.5) * variance + variance.sqrt() * rng.sample::<f64, _>(StandardNormal))
                    .exp()
            }
            Self::Constant => 1.0,
        }
    }
}

impl fmt::Display for Law {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exponential => f.write_str("exponential"),
            Self::Gamma(shape) => write!(f, "gamma:{shape}"),
            Self::Lognormal(cv) => write!(f, "lognormal:{cv}"),
            Self::Constant => f.write_str("constant"),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use straggler_engine::stats::Summary;

    #[test]
    fn draws_and_remainders_have_the_moments_that_theory_gives() {
        let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for (law, squared_cv) in [
            (Law::Exponential, 1.0),
            (Law::Gamma(4.0), 0.25),
            (Law::Lognormal(0.5), 0.25),
            (Law::Constant, 0.0),
        ] {
            let draws: Summary = (0..100_000).map(|_| law.draw(3.0, &mut rng)).collect();
            assert!((draws.mean() - 3.0).abs() < 0.04, "{law}");
            assert!((draws.variance() - 9.0 * squared_cv).abs() < 0.3, "{law}");
            // The mean remainder of X is E[X²] / 2E[X].
            let remainders: Summary =
                (0..100_000).map(|_| law.draw_remainder(2.0, 3.0, &mut rng)).collect();
            assert!((remainders.mean() - (25.0 + 9.0 * squared_cv) / 10.0).abs() < 0.04, "{law}");
        }
    }
}
