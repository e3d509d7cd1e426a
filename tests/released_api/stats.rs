//! `straggler::stats`.

use std::fmt::Debug;
use std::iter::Sum;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use serde::Serialize;
use serde::de::DeserializeOwned;
use straggler::Journal;
use straggler::stats::{Counter, Histogram, Summary, TimeWeighted};

implements!(Counter: Clone, Copy, Debug, Default, DeserializeOwned, Eq, PartialEq, RefUnwindSafe, Send, Serialize, Sum, Sync, UnwindSafe);

fn sum_of_counters<'a>(parts: impl Iterator<Item = &'a Counter>) -> Counter {
    parts.sum()
}

const _: fn() -> Counter = Counter::new;
const _: fn(&mut Counter) = Counter::increment;
const _: fn(&mut Counter, u64) = Counter::add;
const _: fn(&Counter) -> u64 = Counter::get;
const _: fn(&mut Counter, &Counter) = Counter::merge;

implements!(Histogram: Clone, Debug, Default, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sum, Sync, UnwindSafe);

fn sum_of_histograms<'a>(parts: impl Iterator<Item = &'a Histogram>) -> Histogram {
    parts.sum()
}

const _: fn(f64, f64, usize) -> Histogram = Histogram::new;
const _: fn(&mut Histogram, f64) = Histogram::record;

fn histogram_record_in<S, F: Fn(&mut S) -> &mut Histogram + Copy + Send + 'static>(
    state: &mut Journal<'_, S>,
    select: F,
    value: f64,
) {
    Histogram::record_in(state, select, value)
}

const _: fn(&Histogram) -> Range<f64> = Histogram::range;
const _: fn(&Histogram) -> &[u64] = Histogram::bins;
const _: fn(&Histogram) -> u64 = Histogram::below;
const _: fn(&Histogram) -> u64 = Histogram::above;
const _: fn(&Histogram) -> u64 = Histogram::count;
const _: fn(&Histogram, f64) -> Option<f64> = Histogram::quantile;
const _: fn(&mut Histogram, &Histogram) = Histogram::merge;

implements!(Summary: Clone, Copy, Debug, Default, DeserializeOwned, FromIterator<f64>, PartialEq, RefUnwindSafe, Send, Serialize, Sum, Sync, UnwindSafe);

fn sum_of_summaries<'a>(parts: impl Iterator<Item = &'a Summary>) -> Summary {
    parts.sum()
}

const _: fn() -> Summary = Summary::new;
const _: fn(&mut Summary, f64) = Summary::record;
const _: fn(&mut Summary, &Summary) = Summary::merge;
const _: fn(&Summary) -> u64 = Summary::count;
const _: fn(&Summary) -> f64 = Summary::mean;
const _: fn(&Summary) -> f64 = Summary::variance;
const _: fn(&Summary) -> f64 = Summary::min;
const _: fn(&Summary) -> f64 = Summary::max;

implements!(TimeWeighted: Clone, Copy, Debug, Default, DeserializeOwned, PartialEq, RefUnwindSafe, Send, Serialize, Sum, Sync, UnwindSafe);

fn sum_of_time_averages<'a>(parts: impl Iterator<Item = &'a TimeWeighted>) -> TimeWeighted {
    parts.sum()
}

const _: fn(f64) -> TimeWeighted = TimeWeighted::new;
const _: fn(&mut TimeWeighted, f64, f64) = TimeWeighted::set;
const _: fn(&mut TimeWeighted, f64, f64) = TimeWeighted::add;
const _: fn(&TimeWeighted) -> f64 = TimeWeighted::level;
const _: fn(&TimeWeighted, f64) -> f64 = TimeWeighted::integral;
const _: fn(&TimeWeighted, f64) -> f64 = TimeWeighted::mean;
const _: fn(&mut TimeWeighted, &TimeWeighted) = TimeWeighted::merge;

mod ratio {
    use std::fmt::Debug;

    use straggler::models::pcs::{engset, erlang_b};
    use straggler::stats::{Interval, RatioEstimate};
    use straggler::{Counts, Replications};

    implements!(RatioEstimate: Clone, Copy, Debug, FromIterator<(f64, f64)>, PartialEq, Send, Sync);
    implements!(Counts: std::ops::AddAssign);

    const _: fn(&RatioEstimate) -> f64 = RatioEstimate::mean;
    const _: fn(&RatioEstimate, f64) -> Option<Interval> = RatioEstimate::interval;
    const _: fn(f64, u32) -> f64 = erlang_b;
    const _: fn(u32, f64, u32) -> f64 = engset;
    const _: fn(Replications, u64) -> Replications = Replications::seed_step;

    fn seeds(replications: &Replications) -> impl ExactSizeIterator<Item = u64> + use<> {
        replications.seeds()
    }
}
