//! A network's ratio as it was measured, and how sure it is.

use straggler_engine::stats::Interval;
use straggler_engine::unstable::skewed_interval;
use straggler_models::theory::ratio::share;

/// An interval reaches at least this many occurrences above those seen. Independent trials would give 3;
/// blocked calls come in clusters.
const UNSEEN: f64 = 10.0;

/// A ratio as it was measured.
#[derive(Clone, Copy, Debug)]
pub struct Measure {
    pub part: f64,
    pub whole: f64,
    /// Half the width of its 95% interval, as a share of the ratio.
    pub spread: f64,
    /// The share by which the start of the run is expected to have raised it; mostly negative.
    pub bias: f64,
}

impl Measure {
    pub fn estimate(&self) -> f64 {
        share(self.part, self.whole)
    }

    /// With a `widening` of 1, the 95% interval. The bias stretches the side where the truth would lie.
    pub fn interval(&self, widening: f64) -> Interval {
        let (mut interval, bias) =
            (skewed_interval(self.estimate(), self.spread * widening), self.bias.max(-0.9));
        let min_high = (self.part + UNSEEN * widening * widening) / self.whole;
        let high = (interval.high / (1.0 + bias.min(0.0))).max(min_high);
        interval.high = high.min(interval.mean.max(1.0));
        interval.low /= 1.0 + bias.max(0.0);
        interval
    }
}
