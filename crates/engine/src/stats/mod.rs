//! Statistics to keep in an LP's state.
//!
//! They roll back with the rest of the state. To merge them across LPs, [`sum`](Iterator::sum) them
//! over [`Simulation::states`](crate::Simulation::states): that is in LP order, so even the rounding
//! is the same in every run. Each has a `reset`, for the end of a [warm-up](../index.html#warming-up).
//!
//! ```
//! # use straggler_engine as straggler;
//! use straggler::stats::Summary;
//!
//! let (mut first, mut second) = (Summary::new(), Summary::new());
//! first.record(1.0);
//! second.record(3.0);
//! let all: Summary = [&first, &second].into_iter().sum();
//! assert_eq!((all.count(), all.mean(), all.variance()), (2, 2.0, 2.0));
//! ```

mod batch_means;
mod counter;
mod histogram;
pub(crate) mod interval;
mod percentiles;
pub(crate) mod ratio;
mod series;
mod summary;
mod time_weighted;

use std::iter::Sum;

pub use batch_means::BatchMeans;
pub use counter::Counter;
pub use histogram::Histogram;
pub use interval::Interval;
pub use percentiles::Percentiles;
pub use ratio::RatioEstimate;
pub use series::Series;
pub use summary::Summary;
pub use time_weighted::TimeWeighted;

macro_rules! sum_by_merging {
    ($($statistic:ty),*) => {$(
        impl<'a> Sum<&'a $statistic> for $statistic {
            fn sum<I: Iterator<Item = &'a Self>>(parts: I) -> Self {
                let mut total = Self::default();
                parts.for_each(|part| total.merge(part));
                total
            }
        }

        impl Sum for $statistic {
            fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
                let mut total = Self::default();
                parts.for_each(|part| total.merge(&part));
                total
            }
        }
    )*};
}

sum_by_merging!(Counter, Summary, TimeWeighted, Histogram, Percentiles, Series);
