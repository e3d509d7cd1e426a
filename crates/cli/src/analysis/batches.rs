//! Where a run is cut into batches.
//!
//! It is cut at multiples of a power of two seconds, or days, after the warm-up. A longer run's cuts are
//! thus among a shorter one's, and a run can be extended, or resumed, without changing its intervals.

use serde::{Deserialize, Serialize};

const MAX_BATCHES: f64 = 32.0;

#[derive(Clone, Copy, Debug)]
pub struct Calendar {
    pub warmup: f64,
    /// The mean length of a call in the usual cell.
    pub holding: f64,
    /// How long a call is remembered where calls are longest.
    pub longest: f64,
    /// No batch is shorter.
    pub least: f64,
    /// If the load repeats: batches are whole periods.
    pub period: Option<f64>,
}

impl Calendar {
    /// For a model with no calls. Its first batches are a little over `first` long.
    pub fn evenly_cut(warmup: f64, period: Option<f64>, first: f64) -> Self {
        let least = period.unwrap_or(f64::MIN_POSITIVE);
        Self { warmup, holding: first / 5.0, longest: first / 5.0, least, period }
    }

    pub fn is_daily(&self) -> bool {
        self.period.is_some()
    }

    /// The next power of two, in seconds or periods.
    fn round_up(&self, length: f64) -> f64 {
        let unit = self.period.unwrap_or(1.0);
        (unit * (length / unit).log2().ceil().exp2()).max(self.least)
    }

    /// The length of a batch in a run that stops at `end`.
    pub fn batch_length(&self, end: f64) -> f64 {
        self.round_up((end - self.warmup) / MAX_BATCHES)
    }

    /// The shortest batch that is long beside the usual call.
    fn trusted_batch_length(&self) -> f64 {
        self.round_up(5.0 * self.holding)
    }

    /// With fewer there is no interval. Whole days are expensive, and differ little from a normal distribution.
    pub fn min_batches(&self) -> usize {
        if self.is_daily() { 3 } else { 8 }
    }

    /// How long to measure for a good set of trusted batches.
    pub fn trusted_length(&self) -> f64 {
        self.round_up(5.0 * self.longest) * if self.is_daily() { 8.0 } else { MAX_BATCHES }
    }

    fn is_multiple(&self, time: f64, length: f64) -> bool {
        self.warmup + ((time - self.warmup) / length).round() * length == time
    }
}

/// Some running totals at each cut so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cuts<T>(Vec<(f64, T)>);

impl<T> Cuts<T> {
    /// The next cut from `now` on, or `end`. The first is the end of the warm-up.
    ///
    /// Until the run is long enough for its own batches, it is cut as a shorter one would be, down
    /// to the shortest trusted batches. So it has intervals wherever it stops.
    pub fn next(&self, calendar: &Calendar, now: f64, end: f64) -> f64 {
        let Some((last, _)) = self.0.last() else { return calendar.warmup };
        let so_far = calendar.round_up((now - calendar.warmup).next_up() / MAX_BATCHES);
        let length = calendar.batch_length(end).min(so_far.max(calendar.trusted_batch_length()));
        let cuts = (1..=MAX_BATCHES as u32 + 1).map(|it| calendar.warmup + f64::from(it) * length);
        cuts.filter(|&cut| cut >= now && cut > *last).fold(end, f64::min)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Also forgets the cuts that no run this long or longer will use.
    pub fn push(&mut self, calendar: &Calendar, time: f64, totals: T) {
        let length = calendar.batch_length(time);
        self.0.retain(|cut| cut.0 == calendar.warmup || calendar.is_multiple(cut.0, length));
        self.0.push((time, totals));
    }

    /// Where each batch starts in a run that has reached `now`. A short last one joins its neighbour.
    pub fn starts(
        &self,
        calendar: &Calendar,
        now: f64,
    ) -> impl Iterator<Item = (f64, &T)> + use<'_, T> {
        let (calendar, length) = (*calendar, calendar.batch_length(now));
        // Part of a day is no sample of the whole.
        let shortest = if Some(length) == calendar.period { length } else { length / 2.0 };
        let is_kept = move |time: f64| {
            time == calendar.warmup || calendar.is_multiple(time, length) && time + shortest <= now
        };
        self.0.iter().filter(move |cut| is_kept(cut.0)).map(|(time, totals)| (*time, totals))
    }

    /// The same, and then `now`, when the totals are `last`.
    pub fn bounds<'a>(&'a self, calendar: &Calendar, now: f64, last: &'a T) -> Vec<(f64, &'a T)> {
        self.starts(calendar, now).chain([(now, last)]).collect()
    }
}
