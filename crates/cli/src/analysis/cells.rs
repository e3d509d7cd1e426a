//! Tells the cells that really differ, or miss a target, from those that chance made look so.

use straggler_models::pcs::Statistics;

use super::sample::{Measures, Sample};
use super::{NORMAL, widening};
use crate::analysis::measure::Measure;
use straggler_models::theory::crowding::Allowance;
use straggler_models::theory::kinds::Kinds;
use straggler_models::theory::ratio::{Period, Ratio, share};

/// Blocked calls come in bursts, so one cell strays far more often than a normal tail says: up to this many times.
const SKEW: usize = 5;
/// A kind with fewer cells is too few to stand in for each of them.
const MIN_ALIKE: usize = 8;
/// Handoffs for each new call.
const PASSING_THROUGH: f64 = 10.0;

#[derive(Clone, Copy, Debug)]
pub struct Targets {
    pub blocking: f64,
    pub dropped: Option<f64>,
}

impl Targets {
    pub fn each(&self) -> impl Iterator<Item = (Ratio, f64)> + use<> {
        [(Ratio::Blocking, self.blocking)]
            .into_iter()
            .chain(self.dropped.map(|it| (Ratio::Dropping, it)))
    }
}

/// What is known of a cell's ratio, from the cell itself or from all of its kind.
#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    pub measure: Measure,
    /// For an interval that holds along with all the others.
    pub widening: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Judgement {
    /// The best figure for its blocking: its own, its kind's or the network's, as far as they can be told apart.
    pub blocking: f64,
    pub is_higher: bool,
    pub misses: bool,
}

impl Judgement {
    pub fn verdict(&self) -> Option<&'static str> {
        match self {
            Self { misses: true, .. } => Some("misses the target"),
            Self { is_higher: true, .. } => Some("above average"),
            _ => None,
        }
    }
}

pub struct Cells {
    pub kinds: Kinds,
    allowances: Vec<Allowance>,
    network: Measures,
    /// The variance of a count over the count, for blocked calls and for dropped ones.
    dispersions: [f64; 2],
    /// For each kind: its counts, and the sums of their variances.
    totals: Vec<(Statistics, [f64; 2])>,
    has_trusted_batches: bool,
    /// For comparing every cell, and every kind.
    widenings: [f64; 2],
}

/// The place of a ratio's count in a `Scatter`.
fn count_of(ratio: Ratio) -> usize {
    usize::from(ratio != Ratio::Blocking)
}

fn terms(ratio: Ratio, statistics: Statistics) -> (f64, f64) {
    ratio.terms(&Period { statistics, ..Period::default() })
}

/// What a target on `ratio` is held against, in a cell with these new calls and handoffs. One that calls mostly
/// pass through has too few of its own to divide by.
pub fn applicable(ratio: Ratio, [attempts, handoffs]: [f64; 2]) -> Ratio {
    let least = if ratio == Ratio::Dropping { handoffs / PASSING_THROUGH } else { 0.0 };
    if attempts <= least && handoffs > 0.0 { Ratio::HandoffFailure } else { ratio }
}

impl Cells {
    pub fn new(
        sample: &Sample,
        kinds: Kinds,
        allowances: Vec<Allowance>,
        network: Measures,
        has_trusted_batches: bool,
    ) -> Self {
        let dispersions = [Ratio::Blocking, Ratio::Dropping].map(|ratio| {
            let watched = sample.scatters.iter().map(|scatter| scatter.counts[count_of(ratio)]);
            let (counts, variances) =
                watched.fold((0.0, 0.0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
            let overall =
                network[ratio as usize].map_or(1.0, |it| it.part * (it.spread / NORMAL).powi(2));
            (if counts > 0.0 { variances / counts } else { overall }).max(1.0)
        });
        let widenings = [SKEW * sample.cells.len(), kinds.list.len()].map(widening);
        let mut totals = vec![(Statistics::default(), [0.0; 2]); kinds.list.len()];
        let mut cells = Self {
            kinds,
            allowances,
            network,
            dispersions,
            totals: Vec::new(),
            has_trusted_batches,
            widenings,
        };
        for (cell, &statistics) in sample.cells.iter().enumerate() {
            let (sum, [blocked, dropped]) = &mut totals[cells.kinds.of(cell)];
            *sum = *sum + statistics;
            *blocked += cells.variance(sample, cell, Ratio::Blocking).0;
            *dropped += cells.variance(sample, cell, Ratio::Dropping).0;
        }
        cells.totals = totals;
        cells
    }

    /// The variance of a cell's count that batches show, and whether the cell was watched.
    fn variance(&self, sample: &Sample, cell: usize, ratio: Ratio) -> (f64, bool) {
        let watched = sample.scatters.binary_search_by_key(&cell, |scatter| scatter.cell).ok();
        let own = watched.map(|at| sample.scatters[at].counts[count_of(ratio)]);
        let own = own.map_or(0.0, |(count, variance)| share(variance, count));
        let dispersion = own.max(self.dispersions[count_of(ratio)]);
        (dispersion * terms(ratio, sample.cells[cell]).0, watched.is_some())
    }

    /// For a cell of this kind with these counts. `None` if the network has no interval either.
    fn measure(
        &self,
        sample: &Sample,
        kind: usize,
        ratio: Ratio,
        (part, whole): (f64, f64),
        variance: f64,
    ) -> Option<Measure> {
        let (network, lane) = (self.network[ratio as usize]?, ratio as usize);
        let Allowance { variance: unseen, bias } = &self.allowances[kind];
        let spread = NORMAL
            * (share(variance, part * part) + unseen[lane] / sample.runs.len() as f64).sqrt();
        let bias = if bias[lane].abs() > network.bias.abs() { bias[lane] } else { network.bias };
        (whole > 0.0).then_some(Measure { part, whole, spread, bias })
    }

    /// One cell's own blocking, handoff failure or dropping.
    pub fn own(&self, sample: &Sample, cell: usize, ratio: Ratio) -> Option<Measure> {
        if sample.cells.len() == 1 {
            return self.network[ratio as usize];
        }
        let (counts, variance) =
            (terms(ratio, sample.cells[cell]), self.variance(sample, cell, ratio).0);
        self.measure(sample, self.kinds.of(cell), ratio, counts, variance)
    }

    /// The sum of the counts of a kind's cells.
    pub fn total(&self, kind: usize) -> Statistics {
        self.totals[kind].0
    }

    /// What a target on `ratio` is held against in this cell.
    pub fn judged_by(&self, cell: usize, ratio: Ratio) -> Ratio {
        let total = self.total(self.kinds.of(cell));
        applicable(ratio, [total.call_attempts as f64, total.handoffs as f64])
    }

    /// The figure of a kind's average cell, with the spread of one such cell.
    pub fn typical(&self, sample: &Sample, kind: usize, ratio: Ratio) -> Option<Measure> {
        let ((statistics, variances), cells) =
            (self.totals[kind], self.kinds.list[kind].cells as f64);
        let variance = variances[count_of(ratio)] * cells;
        self.measure(sample, kind, ratio, terms(ratio, statistics), variance)
    }

    /// The figure of the cell's kind, unless the cell's own shows that it stands apart.
    pub fn evidence(&self, sample: &Sample, cell: usize, ratio: Ratio) -> Option<Evidence> {
        let (kind, kinds) = (self.kinds.of(cell), self.kinds.list.len());
        let (network, mut alike) =
            (self.network[ratio as usize]?, self.typical(sample, kind, ratio)?);
        // Cells of a kind are often neighbours and share their crowds, so they count as fewer.
        let independent = (self.kinds.list[kind].cells as f64).sqrt();
        alike.spread = if kinds == 1 {
            network.spread
        } else {
            (alike.spread / independent.sqrt()).max(network.spread)
        };
        let stands_apart = |own: &Evidence| {
            // Without batches of its own, one burst of blocked calls would look like many.
            let least = if self.variance(sample, cell, ratio).1 { 0.0 } else { NORMAL / 4.0 };
            let interval =
                Measure { spread: own.measure.spread.max(least), bias: 0.0, ..own.measure }
                    .interval(own.widening);
            self.has_trusted_batches && !(interval.low..=interval.high).contains(&alike.estimate())
        };
        let own = self
            .own(sample, cell, ratio)
            .map(|measure| Evidence { measure, widening: self.widenings[0] });
        Some(
            own.filter(stands_apart)
                .unwrap_or(Evidence { measure: alike, widening: self.widenings[1] }),
        )
    }

    pub fn judge(&self, sample: &Sample, cell: usize, targets: Targets) -> Judgement {
        let interval = |ratio: Ratio| {
            let evidence = self.evidence(sample, cell, self.judged_by(cell, ratio))?;
            Some(evidence.measure.interval(evidence.widening))
        };
        let misses =
            targets.each().any(|(ratio, target)| interval(ratio).is_some_and(|it| it.low > target));
        let Some((blocking, network)) = interval(Ratio::Blocking).zip(self.network[0]) else {
            let blocking = self.totals[self.kinds.of(cell)].0.blocking_probability();
            return Judgement { blocking, is_higher: false, misses };
        };
        let average = network.estimate();
        // A cell that looks sound does not take on the failing of an average that others have raised.
        let is_distinct = !(blocking.low..=blocking.high).contains(&average)
            || blocking.low > targets.blocking
            || blocking.mean <= targets.blocking && targets.blocking < average;
        // Where cells are unlike, the average says little of any, and chance is no reason to set a cell's own figure aside.
        let is_unlike =
            self.kinds.list.len() > 1 && self.kinds.list[self.kinds.of(cell)].cells < MIN_ALIKE;
        let own =
            self.own(sample, cell, self.judged_by(cell, Ratio::Blocking)).filter(|_| is_unlike);
        Judgement {
            blocking: own
                .map_or(if is_distinct { blocking.mean } else { average }, |it| it.estimate()),
            is_higher: blocking.low > average,
            misses,
        }
    }
}
