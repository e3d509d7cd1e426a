//! A queueing network's figures, and their intervals, from its totals at each cut of a run.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use straggler_engine::unstable::{scatter, skewed_interval, student_quantile};
use straggler_models::queueing::multiclass::{Durations, Totals};

use super::CONFIDENCE;
use crate::parameters::Object;

pub const PERCENTILES: [u32; 4] = [50, 90, 95, 99];
/// An interval needs this many occurrences, in three batches of every four.
const MIN_OCCURRENCES: u64 = 100;
const MIN_BATCHES: usize = 8;
/// Queues' batch means are skewed, which Student's interval does not allow for.
const MARGIN: f64 = 1.2;
/// Long times come in a few long spells. A percentile has an interval only if the time above it is this many spells long.
const MIN_SPELLS: f64 = 50.0;
/// The width of a histogram's bin, which a percentile's interval is no narrower than.
const RESOLUTION: f64 = 1.0 / 64.0;

/// What has been measured of some classes at some nodes. The histograms may be left empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub totals: Totals,
    pub waits: Durations,
    /// At the nodes; or for the whole network, in it.
    pub sojourns: Durations,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.totals = self.totals + other.totals;
        self.waits.merge(&other.waits);
        self.sojourns.merge(&other.sojourns);
    }

    pub fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut sum = Self::default();
        parts.into_iter().for_each(|part| sum.add(part));
        sum
    }
}

/// A tally at one moment, with the time and the servers' time that had passed.
pub struct Cut {
    pub tally: Tally,
    pub time: f64,
    pub capacity: Option<f64>,
}

#[derive(Clone, Copy)]
struct Batch {
    totals: Totals,
    seconds: f64,
    capacity: f64,
}

/// What the scatter of batches does not show.
#[derive(Clone, Copy, Default)]
pub struct Memory {
    /// About how long the network takes to forget its past.
    pub relaxation: f64,
    /// The same, shared among the nodes of an array.
    pub spell: f64,
    /// The share by which its start may have shifted a figure.
    pub bias: f64,
}

/// A figure's name, its part and its whole, and the occurrences that it rests on.
type Ratio = (&'static str, fn(&Batch) -> (f64, f64, u64));

const OF_NODE: [Ratio; 11] = [
    ("throughput", |it| (it.totals.served as f64, it.seconds, it.totals.served)),
    ("utilization", |it| (it.totals.busy_seconds, it.capacity, it.totals.served)),
    ("mean_jobs", |it| (it.totals.job_seconds, it.seconds, it.totals.served)),
    ("mean_waiting_jobs", |Batch { totals: it, seconds, .. }| {
        let waiting = it.job_seconds - it.busy_seconds - it.blocked_seconds;
        (
            if waiting > 1e-9 * it.job_seconds { waiting } else { 0.0 },
            *seconds,
            it.delayed + it.reneged,
        )
    }),
    ("mean_blocked_jobs", |it| (it.totals.blocked_seconds, it.seconds, it.totals.served)),
    ("mean_sojourn_seconds", |it| {
        (it.totals.sojourn_seconds, it.totals.served as f64, it.totals.served)
    }),
    ("mean_wait_seconds", |it| {
        (it.totals.wait_seconds, it.totals.served as f64, it.totals.delayed)
    }),
    ("wait_probability", |it| share(it.totals.delayed, it.totals.served)),
    ("loss_probability", |it| share(it.totals.lost, it.totals.arrivals)),
    ("baulk_probability", |it| share(it.totals.baulked, it.totals.arrivals)),
    ("renege_probability", |it| share(it.totals.reneged, it.totals.arrivals)),
];
const OF_TRIPS: [Ratio; 3] = [
    ("throughput", |it| (it.totals.trips as f64, it.seconds, it.totals.trips)),
    ("mean_sojourn_seconds", |it| {
        (it.totals.trip_seconds, it.totals.trips as f64, it.totals.trips)
    }),
    ("loss_probability", |it| {
        share(it.totals.failed_trips, it.totals.failed_trips + it.totals.trips)
    }),
];

fn share(part: u64, whole: u64) -> (f64, f64, u64) {
    (part as f64, whole as f64, part)
}

/// Results by name, and for each that can have one, its interval or null.
#[derive(Default)]
pub struct Figures {
    pub results: Object,
    pub intervals: Object,
}

impl Figures {
    /// Puts those of some parts under `key`, each by its name.
    pub fn nest(&mut self, key: &str, parts: impl Iterator<Item = (String, Self)>) {
        let split = |(name, it): (String, Self)| {
            ((name.clone(), Value::Object(it.results)), (name, Value::Object(it.intervals)))
        };
        let (results, intervals): (Object, Object) = parts.map(split).unzip();
        self.results.insert(key.into(), results.into());
        self.intervals.insert(key.into(), intervals.into());
    }
}

/// The cuts of one run, from the end of the warm-up to its own.
pub struct Series<'a> {
    cuts: &'a [Cut],
    memory: Memory,
    /// How many standard errors an interval reaches; `None` if there are too few batches.
    reach: Option<f64>,
}

fn between(first: &Cut, last: &Cut) -> Batch {
    let capacity = last.capacity.zip(first.capacity).map_or(0.0, |(last, first)| last - first);
    Batch {
        totals: last.tally.totals - first.tally.totals,
        seconds: last.time - first.time,
        capacity,
    }
}

/// What each series of one run has in common. Student's quantile is slow to find.
pub fn reach(batches: usize, seconds: f64, memory: Memory) -> Option<f64> {
    let overlap = 1.0 + (2.0 * memory.relaxation * batches as f64 / seconds).min(3.0);
    Some(student_quantile(batches as u64, CONFIDENCE)? * MARGIN * overlap.sqrt())
        .filter(|_| batches >= MIN_BATCHES)
}

impl<'a> Series<'a> {
    pub fn new(cuts: &'a [Cut], memory: Memory, reach: Option<f64>) -> Self {
        Self { cuts, memory, reach }
    }

    fn last(&self) -> &'a Tally {
        &self.cuts[self.cuts.len() - 1].tally
    }

    fn batches(&self) -> impl Iterator<Item = Batch> + Clone {
        self.cuts.windows(2).map(|pair| between(&pair[0], &pair[1]))
    }

    /// The ends of the interval of a ratio, over the ratio.
    fn factors(
        &self,
        pairs: impl Iterator<Item = (f64, f64)> + Clone,
        occurrences: u64,
    ) -> Option<[f64; 2]> {
        let (part, seen) = (
            pairs.clone().map(|it| it.0).sum::<f64>(),
            pairs.clone().filter(|it| it.0 > 0.0).count(),
        );
        let is_common = occurrences >= MIN_OCCURRENCES && 4 * seen >= 3 * (self.cuts.len() - 1);
        let reach = self.reach.filter(|_| is_common)? * scatter(pairs).sqrt() / part;
        Some(super::bounds(skewed_interval(1.0, reach + self.memory.bias)))
    }

    fn add_ratios(&self, figures: &mut Figures, ratios: &[Ratio]) {
        let whole = between(&self.cuts[0], &self.cuts[self.cuts.len() - 1]);
        for &(name, terms) in ratios {
            let (part, whole, occurrences) = terms(&whole);
            let (value, most) =
                (part / whole, if name.ends_with("probability") { 1.0 } else { f64::INFINITY });
            let factors = self
                .factors(self.batches().map(|it| terms(&it)).map(|it| (it.0, it.1)), occurrences);
            let bounds = factors
                .filter(|_| whole > 0.0)
                .map(|it| it.map(|factor| (factor * value).min(most)));
            figures.results.insert(name.into(), json!((whole > 0.0).then_some(value)));
            figures.intervals.insert(name.into(), json!(bounds));
        }
    }

    /// Woodruff's: the interval of the share above a percentile, read back through the histogram.
    fn add_percentiles(&self, figures: &mut Figures, name: &str, times: fn(&Tally) -> &Durations) {
        let all = times(self.last());
        let counts = Vec::from_iter(self.cuts.iter().map(|cut| times(&cut.tally).count()));
        for percent in PERCENTILES {
            let tail = 1.0 - f64::from(percent) / 100.0;
            let value = all.quantile(1.0 - tail);
            let seconds = self.cuts[self.cuts.len() - 1].time - self.cuts[0].time;
            let is_seen = tail * seconds >= MIN_SPELLS * self.memory.spell;
            let bounds = value.filter(|&it| it > 0.0 && is_seen).and_then(|value| {
                let over =
                    Vec::from_iter(self.cuts.iter().map(|cut| times(&cut.tally).count_over(value)));
                let steps = over.windows(2).zip(counts.windows(2));
                let pairs = steps.map(|(over, all)| {
                    (over[1].saturating_sub(over[0]) as f64, all[1].saturating_sub(all[0]) as f64)
                });
                let [low, high] = self
                    .factors(pairs, over[over.len() - 1])?
                    .map(|it| all.quantile((1.0 - tail / it).max(0.0)));
                Some([low?.min(value * (1.0 - RESOLUTION)), high?.max(value * (1.0 + RESOLUTION))])
            });
            figures.results.insert(format!("p{percent}_{name}_seconds"), json!(value));
            figures.intervals.insert(format!("p{percent}_{name}_seconds"), json!(bounds));
        }
    }

    pub fn of_node(&self) -> Figures {
        let (mut figures, totals) = (Figures::default(), &self.last().totals);
        figures.results.extend([
            ("arrivals".into(), totals.arrivals.into()),
            ("served".into(), totals.served.into()),
        ]);
        self.add_ratios(&mut figures, &OF_NODE);
        self.add_percentiles(&mut figures, "sojourn", |it| &it.sojourns);
        self.add_percentiles(&mut figures, "wait", |it| &it.waits);
        figures
    }

    pub fn of_trips(&self) -> Figures {
        let mut figures = Figures::default();
        figures.results.insert("served".into(), self.last().totals.trips.into());
        self.add_ratios(&mut figures, &OF_TRIPS);
        self.add_percentiles(&mut figures, "sojourn", |it| &it.sojourns);
        figures
    }

    /// Whether the jobs in one batch are too like those in the next for chance, among this many series.
    pub fn drifts(&self, series: usize) -> bool {
        let levels = Vec::from_iter(self.batches().map(|it| it.totals.job_seconds / it.seconds));
        let mean = levels.iter().sum::<f64>() / levels.len() as f64;
        let together: f64 = levels.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum();
        let apart: f64 = levels.iter().map(|level| (level - mean).powi(2)).sum();
        let by_chance = super::NORMAL * super::widening(series) / (levels.len() as f64).sqrt();
        self.reach.is_some()
            && apart > 1e-12 * mean * mean
            && together / apart > by_chance.min(0.78)
    }
}
