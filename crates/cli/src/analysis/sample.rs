//! What was measured of a network, in one run or in several, and the intervals that follow.

use straggler_models::pcs::Statistics;

use super::batches::Calendar;
use super::{CONFIDENCE, NORMAL};
use crate::analysis::measure::Measure;
use straggler_engine::unstable::scatter;
use straggler_engine::unstable::student_quantile;
use straggler_models::theory::crowding::Allowance;
use straggler_models::theory::ratio::{Period, Ratio, share};

const FEW_OCCURRENCES: u64 = 100;
/// A start-up bias is worth a warning if it is over this share of the figure, and over half its spread.
const NOTABLE_BIAS: f64 = 0.02;

/// How one cell's blocked calls, and its dropped ones, scattered from batch to batch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scatter {
    pub cell: usize,
    /// For each: the count, and its variance.
    pub counts: [(f64, f64); 2],
}

#[derive(Clone, Debug, Default)]
pub struct Sample {
    /// The totals of each run.
    pub runs: Vec<Period>,
    /// Each batch's middle, and its totals over the runs.
    pub batches: Vec<(f64, Period)>,
    pub cells: Vec<Statistics>,
    /// For the cells that were watched, in order.
    pub scatters: Vec<Scatter>,
}

/// The network's ratios, in the order of `Ratio::ALL`; `None` if there were too few batches, or no trials.
pub type Measures = [Option<Measure>; 4];

impl Sample {
    pub fn whole(&self) -> Period {
        self.runs.iter().copied().fold(Period::default(), Period::plus)
    }

    /// Pools in another run of the same network and length.
    pub fn add(&mut self, other: Self) {
        self.runs.extend(other.runs);
        self.batches
            .iter_mut()
            .zip(other.batches)
            .for_each(|(it, other)| it.1 = it.1.plus(other.1));
        self.cells.iter_mut().zip(other.cells).for_each(|(cell, other)| *cell = *cell + other);
        let counts = self.scatters.iter_mut().flat_map(|scatter| &mut scatter.counts);
        for (own, other) in counts.zip(other.scatters.iter().flat_map(|scatter| scatter.counts)) {
            *own = (own.0 + other.0, own.1 + other.1);
        }
    }

    /// Runs are independent, so where there are several their own scatter says all. Batches are not, and
    /// need the `allowance`.
    pub fn measures(&self, calendar: &Calendar, allowance: &Allowance) -> Measures {
        let is_replicated = self.runs.len() > 1;
        let batches = Vec::from_iter(self.batches.iter().map(|batch| batch.1));
        let periods = if is_replicated { &self.runs } else { &batches };
        // Calls that run over from one batch to the next make the two more alike than they would be.
        let overlap = 1.0
            + if is_replicated {
                0.0
            } else {
                (calendar.longest / self.batch_length(calendar)).min(3.0)
            };
        std::array::from_fn(|lane| {
            let (ratio, bias) = (Ratio::ALL[lane], allowance.bias[lane]);
            let (part, whole) = ratio.terms(&self.whole());
            if whole == 0.0 || !is_replicated && periods.len() < calendar.min_batches() {
                return None;
            }
            // A few counts can agree by chance, but they are no surer than independent trials.
            let least = if ratio == Ratio::Utilization { 0.0 } else { part * (1.0 - part / whole) };
            let seen = scatter(periods.iter().map(|period| ratio.terms(period))).max(least);
            let seen = student_quantile(periods.len() as u64, CONFIDENCE)?
                * share((overlap * seen).sqrt(), part);
            let unseen = if is_replicated { 0.0 } else { NORMAL * allowance.variance[lane].sqrt() };
            Some(Measure { part, whole, spread: seen.hypot(unseen), bias })
        })
    }

    /// Whether the batches are enough, and long enough, for their scatter to mean something.
    pub fn has_trusted_batches(&self, calendar: &Calendar) -> bool {
        self.batches.len() >= calendar.min_batches()
            && self.batch_length(calendar) >= 5.0 * calendar.longest
    }

    fn batch_length(&self, calendar: &Calendar) -> f64 {
        self.batches.first().map_or(0.0, |batch| 2.0 * (batch.0 - calendar.warmup))
    }

    /// Reasons to distrust the intervals.
    pub fn warnings(&self, calendar: &Calendar, measures: &Measures) -> Vec<String> {
        let (mut warnings, blocked) = (Vec::new(), self.whole().statistics.blocked);
        if self.runs.len() == 1 && !self.has_trusted_batches(calendar) {
            let needed = calendar.trusted_length();
            warnings.push(format!("the run is too short for trustworthy intervals; measure for {needed:.0} s or more after the warm-up (see --end)"));
        } else if blocked < FEW_OCCURRENCES {
            warnings.push(format!("the run is too short for a trustworthy blocking interval: only {blocked} {} blocked (see --end)", if blocked == 1 { "call was" } else { "calls were" }));
        }
        let bias = [Ratio::Blocking, Ratio::Utilization].into_iter().find_map(|ratio| {
            let measure = measures[ratio as usize].filter(|measure| measure.part > 0.0)?;
            let (name, spread) = (ratio.name().replace('_', " "), measure.spread);
            let late = self.batches[self.batches.len() / 2..].iter().map(|batch| batch.1);
            let change =
                ratio.of(&late.fold(Period::default(), Period::plus)) / measure.estimate() - 1.0;
            if measure.bias.abs() > (spread / 2.0).max(NOTABLE_BIAS) {
                let (side, size) = if measure.bias < 0.0 {
                    ("low", -measure.bias)
                } else {
                    ("high", measure.bias)
                };
                Some(format!(
                    "the network had not settled, so {name} may be about {:.0}% too {side}",
                    100.0 * size.min(0.99)
                ))
            } else {
                (change.abs() > (2.0 * spread + measure.bias.abs()).max(NOTABLE_BIAS))
                    .then(|| format!("{name} differs between the whole run and its second half"))
            }
        });
        warnings
            .extend(bias.map(|sign| format!("start-up bias shows: {sign}; use a longer --warmup")));
        warnings
    }
}
