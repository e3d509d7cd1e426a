//! How many jobs each node had as a run went on, and over the day.

use serde::{Deserialize, Serialize};

use crate::packed::Packed;

const MAX_SAMPLES: usize = 256;
/// The parts of a period, and how many periods are averaged.
const PHASES: usize = 48;
const MAX_PERIODS: usize = 64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    start: f64,
    /// It doubles whenever there would be too many samples.
    step: f64,
    /// At each step from the start, the integral of each node's jobs.
    samples: Vec<Packed<f64>>,
    pub period: Option<f64>,
    /// How many ends of phases have been seen, the integrals at the last, and the sums of each phase.
    phases_seen: usize,
    last: Vec<f64>,
    phases: Vec<Vec<f64>>,
}

impl History {
    pub fn new(start: f64, expected_end: f64, period: Option<f64>) -> Self {
        let step = ((expected_end - start) / MAX_SAMPLES as f64).max(1e-9 * start).max(1e-12);
        // Once a step is longer than a period, it is whole periods, or the two would beat.
        let step = period.filter(|&it| step > it / 8.0).map_or(step, |it| it * (step / it).ceil());
        Self { start, step, period, ..Self::default() }
    }

    fn next_sample(&self) -> f64 {
        self.start + self.samples.len() as f64 * self.step
    }

    fn next_phase(&self) -> f64 {
        let time = |period: f64| {
            period * ((self.start / period).ceil() + self.phases_seen as f64 / PHASES as f64)
        };
        self.period
            .filter(|_| self.phases_seen <= PHASES * MAX_PERIODS)
            .map_or(f64::INFINITY, time)
            .max(self.start)
    }

    /// When it next needs the integrals.
    pub fn next(&self) -> f64 {
        self.next_sample().min(self.next_phase())
    }

    /// Takes each node's integral at that time.
    pub fn push(&mut self, integrals: Vec<f64>) {
        let time = self.next();
        if time == self.next_sample() {
            self.samples.push(integrals.iter().copied().collect());
            if self.samples.len() > 2 * MAX_SAMPLES {
                (self.samples, self.step) =
                    (self.samples.drain(..).step_by(2).collect(), 2.0 * self.step);
            }
        }
        if time == self.next_phase() {
            self.phases.resize(PHASES, vec![0.0; integrals.len()]);
            let sums = &mut self.phases[(self.phases_seen + PHASES - 1) % PHASES];
            sums.iter_mut()
                .zip(&integrals)
                .zip(&self.last)
                .for_each(|((sum, now), last)| *sum += now - last);
            (self.last, self.phases_seen) = (integrals, self.phases_seen + 1);
        }
    }

    /// The middle of each step, and a node's mean jobs in it.
    pub fn over_time(&self, node: usize) -> Vec<[f64; 2]> {
        let integrals = Vec::from_iter(self.samples.iter().filter_map(|it| it.padded().nth(node)));
        let point = |(at, pair): (usize, &[f64])| {
            [self.start + (at as f64 + 0.5) * self.step, (pair[1] - pair[0]) / self.step]
        };
        integrals.windows(2).enumerate().map(point).collect()
    }

    /// The same for each part of the period.
    pub fn over_period(&self, node: usize) -> Vec<[f64; 2]> {
        let length = self.period.unwrap_or_default() / PHASES as f64;
        let point = |(at, sums): (usize, &Vec<f64>)| {
            let seen = self.phases_seen.saturating_sub(1 + at).div_ceil(PHASES);
            (seen > 0).then(|| [(at as f64 + 0.5) * length, sums[node] / (seen as f64 * length)])
        };
        self.phases.iter().enumerate().filter_map(point).collect()
    }
}
